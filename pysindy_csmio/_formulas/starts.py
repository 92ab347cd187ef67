"""Values of the constants that suit the data, from where each stands in its formula.

A constant matters where its part of the formula meets another part in a sum, or reaches the
size at which a function bends. That gives starts in whatever units the data have.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import Declared
from .tree import CONSTANT, NUMBER, VARIABLE, Node, evaluate

SUMS, WAVES = ("+", "-", "min", "max"), ("sin", "cos", "tan")
GROWTHS, BENDS = ("exp", "sinh", "cosh"), ("tanh", "atan", "erf", "asin", "acos")
LOGS = ("log", "log10", "log2")
# Starts lie this far apart in the logarithm, and the prior's deviation is this wide.
SCALE_STEP = 0.9
SCALE_WIDTH = 1.6
# The likeliest first, since a column with several constants tries few of each.
STEPS = np.array([0, -1, 1, -2, 2, -3, 3])
QUANTILES = (0.5, 0.25, 0.75, 0.1, 0.9)
# A wave is sought from half a cycle over the data up to this many, a quarter cycle apart.
MAX_CYCLES = 250


class Suited(NamedTuple):
    """`starts` are values. The prior is normal in the coordinate: the value or, if it `is_log`,
    the logarithm of its size. A wave's starts are a scan, of which the best must be chosen.
    `plain_width` is the width before any bounds narrowed it.
    """

    starts: np.ndarray
    centre: float
    width: float
    is_log: bool
    is_wave: bool = False
    lower: float = -np.inf
    upper: float = np.inf
    plain_width: float = np.nan


FREE_POWER = Suited(np.array([1.5, 0.5, 2.5, -0.7, 3.5]), 1.0, 1.5, False)
HILL_POWER = Suited(np.array([2.0, 4.0, 1.2]), np.log(2.2), 0.7, True)
PHASE = Suited(np.array([0, 1, 2]) * np.pi / 3, 1.0, 2.0, False)
FACTOR = Suited(np.array([1.0, 0.05, 20.0]), 0.0, 5.0, True)


def _routes(node: Node, name: Any, above: tuple[tuple[Node, int], ...] = ()) -> Iterator[tuple]:
    """For each place of the constant, its ancestors, nearest first, and which part it is in."""
    if node.kind == CONSTANT and node.key == name:
        yield above
    for side, part in enumerate(node.parts):
        yield from _routes(part, name, ((node, side), *above))


def _of_either_sign(suited: Suited, node: Node) -> Suited:
    """Without a minus in it, a part of a formula leaves the sign of its constant open."""
    if any(own.kind == "negative" or (own.kind == NUMBER and own.key < 0) for own in node.walk()):
        return suited
    return suited._replace(starts=np.outer(suited.starts, [1, -1]).ravel())


def _rms(values: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def _geometric_mean(values: Any) -> float:
    return float(np.exp(np.nanmean(np.log(np.where(values > 0, values, np.nan)))))


class _Reader(NamedTuple):
    """`values` has the constants that have been placed."""

    name: Any
    points: np.ndarray
    values: dict[Any, float]

    def at(self, node: Node, value: float = 1.0) -> np.ndarray:
        constants = defaultdict(lambda: np.float64(1), self.values | {self.name: np.float64(value)})
        result = evaluate(node, self.points, constants) + np.zeros(self.points.shape[1])
        return np.where(np.isfinite(result), result, np.nan)

    def solved(
        self, node: Node, size: Callable[[np.ndarray], Any], goal: float
    ) -> tuple[float, float]:
        """The log of the value at which `node` has that size, and the power it enters with."""
        one, more = np.log([size(self.at(node)), size(self.at(node, np.e))])
        return (np.log(goal) - one) / (more - one), more - one

    def scale(self, node: Node, goal: float, size: Callable[[np.ndarray], Any] = _rms) -> Suited:
        centre, power = self.solved(node, size, goal)
        if not abs(centre) < 300:
            return FACTOR
        steep = max(abs(power), 1)
        return Suited(
            np.exp(centre + STEPS * SCALE_STEP / steep), centre, SCALE_WIDTH / np.sqrt(steep), True
        )

    def growth(self, node: Node) -> Suited:
        return _of_either_sign(self.scale(node, 1.0, np.nanstd), node)

    def wave(self, node: Node) -> Suited:
        centre, power = self.solved(node, lambda own: np.nanmax(own) - np.nanmin(own), 2 * np.pi)
        if not abs(centre) < 300:
            return FACTOR
        cycles = np.append(2.0, np.arange(0.5, min(self.points.shape[1] / 2.5, MAX_CYCLES), 0.25))
        return Suited(
            np.exp(centre + np.log(cycles) / power), centre + np.log(5) / power, 2.0, True, True
        )

    def place(self, other: np.ndarray) -> Suited:
        width = 1.5 * np.nanstd(other)
        return (
            Suited(np.nanquantile(other, QUANTILES), float(np.nanmean(other)), float(width), False)
            if width > 0
            else FACTOR
        )

    def in_sum(self, own: Node, route: tuple) -> Suited | None:
        """`own` is a part of the sum that `route` starts with. None if the other gives no size."""
        (parent, side), above = route[0], route[1:]
        other, varies = parent.parts[1 - side], bool(own.leaves(VARIABLE))
        function = next((node.kind for node, _ in above if node.kind not in ("+", "-")), "")
        if not varies and function in WAVES:
            return PHASE
        is_unplaced = set(other.leaves(CONSTANT)) - {self.name, *self.values}
        if is_unplaced or (varies and function in WAVES + GROWTHS):
            return None
        keeps_positive = parent.kind == "+" and any(
            node.kind in ("log", "sqrt") or (node.kind, at) == ("/", 1) for node, at in above
        )
        if not own.parts and other.leaves(VARIABLE) and not keeps_positive:
            return self.place(self.at(other) * (-1 if parent.kind == "+" else 1))
        if own.kind in LOGS and not varies:  # As in log(K) - log(S).
            base = np.exp(1 / evaluate(Node(own.kind, (Node(NUMBER, key=np.e),)), (), ()))
            level = np.nanmean(self.at(other)) * (-1 if parent.kind == "+" else 1)
            return self.scale(own.parts[0], base**level)
        suited = self.scale(own, _rms(self.at(other)))
        is_odd = np.allclose(self.at(own, -1.0), -self.at(own), atol=0, equal_nan=True)
        is_open = parent.kind == "+" and is_odd and not keeps_positive
        return _of_either_sign(suited, own) if is_open else suited

    def in_exponent(self, own: Node, above: tuple) -> Suited:
        if own.leaves(VARIABLE):
            return self.growth(own)
        return HILL_POWER if any(node.kind in SUMS for node, _ in above) else FREE_POWER

    def along(self, route: tuple) -> Suited | None:
        """By the first ancestor that gives the constant a size. None if there is none yet."""
        own, is_summand = Node(CONSTANT, key=self.name), False
        for depth, (parent, side) in enumerate(route):
            if parent.kind == "power" and side == 1:
                return self.in_exponent(own, route[depth + 1 :])
            if parent.kind in WAVES:
                return self.wave(own)
            if parent.kind in GROWTHS:
                return self.growth(own)
            if parent.kind in LOGS and own.leaves(VARIABLE):
                return self.scale(own, 1.0, _geometric_mean)
            if parent.kind in BENDS:
                return self.scale(own, 1.0)
            if parent.kind in SUMS:
                if suited := self.in_sum(own, route[depth:]):
                    return suited
                is_summand = True
            own = own if is_summand else parent
        return None


def _as_declared(suited: Suited, declared: Declared) -> Suited:
    start, lower, upper = declared
    if lower == upper:
        return Suited(np.array([lower]), lower, 1.0, False, False, lower, upper, 1.0)
    starts, suited = suited.starts, suited._replace(plain_width=suited.width)
    if suited.is_log and (upper <= 0 or (start or 0) < 0):
        starts = -np.abs(starts)
    elif suited.is_log and -np.inf < lower < 0:
        starts = np.outer(np.abs(starts), [1, -1]).ravel()
    starts = starts[(lower <= starts) & (starts <= upper)]
    ends = np.sort(np.log(np.abs([lower, upper])) if suited.is_log else [lower, upper])
    if np.isfinite(ends).all() and (not suited.is_log or lower * upper > 0):
        spaced = ends[0] + np.ptp(ends) * np.array(QUANTILES)
        spaced = np.sign(upper) * np.exp(spaced) if suited.is_log else spaced
        starts = starts if len(starts) >= len(QUANTILES) else np.append(spaced, starts)
        if np.ptp(ends) < 2 * suited.width or not ends[0] < suited.centre < ends[1]:
            suited = suited._replace(centre=float(ends.mean()), width=float(np.ptp(ends)) / 2)
    elif not len(starts):
        edge = lower if abs(suited.starts[0] - lower) < abs(suited.starts[0] - upper) else upper
        inward = (1 if edge == lower else -1) * np.array([0.5, 0.1, 0.9])
        starts = edge + inward * (abs(edge) if suited.is_log else suited.width)
        suited = suited._replace(centre=np.log(abs(starts[0])) if suited.is_log else starts[0])
    if start is not None and (start or not suited.is_log):
        starts = np.append(start, starts)
        suited = suited._replace(centre=np.log(abs(start)) if suited.is_log else start)
    return suited._replace(starts=starts, lower=lower, upper=upper)


@np.errstate(all="ignore")
def suit(
    nodes: Sequence[Node], declared: Mapping[Any, Declared], points: np.ndarray
) -> dict[Any, Suited]:
    """`points` has a row for each variable."""
    routes: dict[Any, list[tuple]] = {name: [] for name in declared}
    for node in nodes:
        for name in node.leaves(CONSTANT):
            routes[name] += _routes(node, name)
    found, values = dict[Any, Suited](), dict[Any, float]()
    # A constant's size may rest on others, so each pass starts from what the last has placed.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for is_last in (False, False, True):
            for name, own in routes.items():
                beside = {key for route in own if route for key in route[-1][0].leaves(CONSTANT)}
                reader = _Reader(name, points, {key: values[key] for key in beside & set(values)})
                suited = next(filter(None, map(reader.along, own)), FACTOR if is_last else None)
                if suited is not None:
                    found[name] = _as_declared(suited, declared[name])
                    values[name] = found[name].starts[0]
    return found
