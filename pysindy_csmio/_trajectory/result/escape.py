"""Whether a law blows up when it is run through its records, and then on for as long again.

Fixed steps find a suspect quickly. They also blow up where a law is merely stiff, so an implicit
solver has the last word.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import Radau

from ..._result import Escape
from ..data import piece_bounds
from ..estimate import run_forward
from ..model import Budget, KnownLibrary, Law, Library

# A run has blown up once it is this many ranges outside the data. If those grow, the error of its
# start does too, and it gets that much more room. Any record's range may grow a little by chance.
BLOW_UP, PLAIN_GROWTH = 100.0, 10.0
# Records have stayed where they were if their last quarter widens no range by this factor.
STAYED = 1.1
# The implicit solver needs some tens of steps to follow a blow-up.
MAX_IMPLICIT_STEPS = 400


@dataclass(frozen=True)
class Course:
    """A law, and the nodes along which it is run. A step of zero ends a piece of a record.

    For each node, `records` has the number of its record, and `times` the time since that began.
    `inputs` has those of four stages for each substep. Each state's range is at least its spread.
    """

    law_at: Callable[[np.ndarray], tuple[Library, Law]]
    path: np.ndarray
    steps: np.ndarray
    inputs: np.ndarray
    records: np.ndarray
    times: np.ndarray
    spreads: np.ndarray
    is_constrained: bool
    budget: Budget | None = None

    @cached_property
    def _first_law(self) -> tuple[Library, Law]:
        """All nodes have the same terms, though their values may differ."""
        return self.law_at(np.zeros(1, dtype=int))

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        return piece_bounds(self.steps == 0)

    @cached_property
    def _box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        least, most = self.path.min(axis=1, keepdims=True), self.path.max(axis=1, keepdims=True)
        return least, most, np.maximum(most - least, self.spreads[:, None])

    def _outside(self, run: np.ndarray) -> np.ndarray:
        """By how many ranges each state lies outside the data. An output counts as inside."""
        (least, most, ranges), law = self._box, self._first_law[1]
        outside = np.maximum(least - run, run - most) / ranges
        outside[np.isnan(outside)] = np.inf
        if len(law.is_output):
            outside[law.equations[law.is_output]] = 0.0
        return outside

    @cached_property
    def _late_widening(self) -> float:
        """The most by which the last quarter of the records multiplies a state's range."""
        is_early = self.times <= 0.75 * self.times[self._pieces[1]]
        early = self.path.compress(is_early, axis=1) if is_early.any() else self.path
        return float(
            np.max(np.ptp(self.path, axis=1) / (np.ptp(early, axis=1) + 1e-12 * self.spreads))
        )

    @property
    def _growth(self) -> float:
        """The factor by which the data would grow in another record's time, if they plainly do."""
        growth = self._late_widening**4
        return growth if growth > PLAIN_GROWTH else 1.0

    @property
    def has_stayed(self) -> bool:
        """Whether the last quarter of the records keeps within the range of the rest."""
        return self._late_widening < STAYED

    def _is_quadratic(self) -> bool:
        library, law = self._first_law
        if not isinstance(library, KnownLibrary) or library.formulas.waves or len(self.path) < 2:
            return False
        factors = library.formulas.factors[law.columns]
        return bool(((factors >= 0) & (factors < len(self.path))).sum(axis=1).max() == 2)

    def runs(self, starts: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each start is a path, of which the first node of each piece is read."""
        count, n = len(starts), len(self.steps)
        ends = run_forward(
            lambda nodes: self.law_at(nodes % n),
            np.hstack(starts),
            np.tile(self.steps, count),
            np.tile(self.inputs, count),
            self.budget,
        )
        return np.hsplit(ends, count)

    def _followed(self, node: int, start: np.ndarray, reach: float) -> tuple[int, float] | None:
        """The state that passes `reach` before the end of the piece, and when."""
        library, law = self.law_at(np.array([node]))
        law = law.only(~law.is_output) if len(law.is_output) else law
        matrix, nodes = law.matrix(len(start)), slice(node, self._pieces[1][node] + 1)
        times, inputs = self.times[nodes], self.inputs[1, :, nodes]

        def slopes(time: float, x: np.ndarray) -> np.ndarray:
            point = np.append(x, inputs[:, np.searchsorted(times[1:], time)])[:, None]
            values = matrix @ law.scaled(library.values(point, law.columns))
            return np.clip(np.nan_to_num(values[:, 0]), -1e100, 1e100)

        longest = self.steps[nodes].max() if len(inputs) else np.inf
        solver = Radau(slopes, times[0], start, times[-1], longest, 1e-4, 1e-6 * self.spreads)
        for _ in range(MAX_IMPLICIT_STEPS):
            if solver.status == "finished":
                break
            solver.step()
            outside = self._outside(solver.y[:, None])[:, 0]
            if solver.status == "failed" or outside.max() > reach:
                return int(outside.argmax()), float(solver.t)
        return None

    def escape(self, run: np.ndarray, reach: float, is_later: bool = False) -> Escape | None:
        """The first time that a `run` is more than `reach` ranges outside the data."""
        if self._outside(np.c_[run.min(axis=1), run.max(axis=1)]).max() <= reach:
            return None
        outside, (firsts, lasts) = self._outside(run).max(axis=0), self._pieces
        far = np.flatnonzero((outside > reach) & np.isfinite(run[:, firsts]).all(axis=0))
        if not len(far) or firsts[far[0]] == lasts[far[0]]:
            return None
        first, last = firsts[far[0]], lasts[far[0]]
        near = first + np.flatnonzero(outside[first : far[0]] < 1).max(initial=0)
        near = max(near, far[0] - MAX_IMPLICIT_STEPS // 8)  # A slow growth would take too long.
        if (found := self._followed(near, run[:, near], reach)) is None:
            return None
        time = found[1] + (self.times[last] - self.times[first]) * is_later
        may_conserve = self._is_quadratic() and not self.is_constrained
        return Escape(found[0], int(self.records[first]), float(time), is_later, may_conserve)

    def blow_up(self, run: np.ndarray, least_growth: float = 1.0) -> Escape | None:
        """Of a `run` through the records, or on from its end through the same inputs again."""
        growth = max(self._growth, least_growth)
        if escape := self.escape(run, BLOW_UP * growth):
            return escape
        (later,) = self.runs([run.take(self._pieces[1], axis=1)])
        return self.escape(later, BLOW_UP * growth**2, is_later=True)
