"""Where a formula is finite, and its values just outside, where noise and integrators stray."""

from typing import Any

import numpy as np

from .tree import VARIABLE, Node, evaluate

# A point may leave a formula's domain by this share of the data's range.
STRAY_REACH = 0.25


@np.errstate(all="ignore")
def _strict(node: Node, points: np.ndarray, constants: Any) -> np.ndarray:
    return evaluate(node, points, constants, is_lenient=False) + np.zeros(points.shape[1])


def is_defined(node: Node, points: np.ndarray, constants: Any) -> np.ndarray:
    return np.isfinite(_strict(node, points, constants))


def is_past_pole(node: Node, points: np.ndarray, constants: Any) -> np.ndarray:
    """Where a denominator has the other sign than it has at the sizes of the variables."""
    is_past = np.zeros(points.shape[1], dtype=bool)
    for bottom in (own.parts[1] for own in node.walk() if own.kind == "/"):
        here, there = (_strict(bottom, own, constants) for own in (points, np.abs(points)))
        is_past |= np.sign(here) == -np.sign(there)
    return is_past


def domain_of(node: Node, points: np.ndarray, constants: Any) -> np.ndarray:
    """The least and the most of each variable at which the formula is finite, plus the reach."""
    if not (finite := is_defined(node, points, constants)).any():
        return np.full((2, len(points)), np.nan)
    least, most = points[:, finite].min(axis=1), points[:, finite].max(axis=1)
    return np.array([least, most]) + np.outer([-STRAY_REACH, STRAY_REACH], most - least)


@np.errstate(all="ignore")
def lenient_values(
    node: Node, points: np.ndarray, constants: Any, domain: np.ndarray
) -> np.ndarray:
    """Finite within the `domain`, and within reach of any point at which the formula is."""
    result = _strict(node, points, constants)
    if not len(strays := np.flatnonzero(~np.isfinite(result))):
        return result
    own, used = points[:, strays], node.leaves(VARIABLE)
    least, most = domain[:, used, None]
    is_near = ((least <= own[used]) & (own[used] <= most)).all(axis=0)
    # The edge may lie far from the data, as an empty tank does from a record of a full one.
    reaches = (domain[1] - domain[0]) * STRAY_REACH / (1 + 2 * STRAY_REACH)
    for step in [*np.diag(reaches)[used], reaches]:
        for sign in (-1, 1):
            is_near |= is_defined(node, own + sign * step[:, None], constants)
    result[strays[is_near]] = evaluate(node, own[:, is_near], constants)
    return result
