"""Smoothing one series by a penalty on the changes of its slope, with banded solves.

Time is in units of the mean step. Both penalties act on `D s`, the change in slope from each
interval to the next, and both are solved through their duals, whose matrix `D D'` has five bands.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solveh_banded

# Past this, the banded systems lose all their digits.
MAX_QUADRATIC_WEIGHT = 1e13
MAX_NEWTON_STEPS = 100


class SlopeChanges:
    """The operator D for one time grid."""

    def __init__(self, steps: np.ndarray) -> None:
        before, after = 1 / steps[:-1], 1 / steps[1:]
        shape = (len(before), len(before) + 2)
        diagonals = [before, -before - after, after]
        self.matrix = sparse.diags_array(diagonals, offsets=[0, 1, 2], shape=shape, format="csr")
        self.transpose = self.matrix.T.tocsr()
        self.widths = (steps[:-1] + steps[1:]) / 2
        square = self.matrix @ self.transpose
        self._bands = np.zeros((3, shape[0]), order="F")
        for offset in range(min(3, shape[0])):
            self._bands[offset, : shape[0] - offset] = square.diagonal(offset)

    def bands_plus(self, diagonal: np.ndarray) -> np.ndarray:
        bands = self._bands.copy(order="F")
        # The constant keeps a long straight stretch, where D D' is singular to rounding, solvable.
        bands[0] += diagonal + 1e-15 * bands[0]
        return bands


def smooth_quadratic(x: np.ndarray, d: SlopeChanges, weight: float) -> np.ndarray:
    """Minimise `|s - x|^2 + weight * sum((D s)^2 / width)`."""
    bands = d.bands_plus(d.widths / min(weight, MAX_QUADRATIC_WEIGHT))
    return x - d.transpose @ solveh_banded(bands, d.matrix @ x, lower=True)


def _longest_step(values: np.ndarray, changes: np.ndarray) -> float:
    return 1 / max(1.0, float((-changes / values).max()) / 0.99)


def smooth_total_variation(
    x: np.ndarray, d: SlopeChanges, weight: float, tolerance: float = 1e-7
) -> tuple[np.ndarray, int, bool]:
    """Minimise `|s - x|^2 + weight * sum(|D s|)` by a predictor-corrector interior-point method.

    Returns `s`, its number of kinks, and whether the duality gap fell below `tolerance`.
    """
    # Scaled so that the dual variable lies in [-1, 1]. Row 0 is its upper wall, row 1 its lower.
    scale, sign = weight / 2, np.array([[1.0], [-1.0]])
    pull = d.matrix @ x / scale
    dual, room = np.zeros(len(pull)), np.ones((2, len(pull)))
    force = np.maximum(sign * pull, 0) + np.abs(pull).mean() + 1e-300
    for _ in range(MAX_NEWTON_STEPS):
        removed = d.transpose @ dual
        kinks = pull - d.matrix @ removed
        gap = float(np.sum(force * room))
        converged = gap <= tolerance * (removed @ removed / 2 + np.abs(kinks).sum()) + 1e-290
        if converged:
            break
        factor = cholesky_banded(d.bands_plus((force / room).sum(axis=0)), lower=True)
        aim = np.zeros_like(room)
        for is_predictor in (True, False):
            right = kinks - (sign * aim / room).sum(axis=0)
            move = cho_solve_banded((factor, True), right, check_finite=False)
            room_move = -sign * move
            force_move = (aim - force * room_move) / room - force
            step = min(_longest_step(room, room_move), _longest_step(force, force_move))
            if is_predictor:
                reached = np.sum((force + step * force_move) * (room + step * room_move))
                aim = (reached / gap) ** 3 * gap / room.size - force_move * room_move
        dual += step * move
        room += step * room_move
        force += step * force_move
    n_kinks = np.count_nonzero(force.max(axis=0) > 10 * force.min(axis=0) + gap / room.size * 1e3)
    return x - scale * (d.transpose @ dual), int(n_kinks), bool(converged)


def choose_quadratic_weight(x: np.ndarray, d: SlopeChanges) -> tuple[float, float]:
    """The weight by generalised cross-validation, and the noise variance that it implies."""
    # The eigenvalues of D D' on an even grid, nearly. They give the degrees of freedom.
    roughness = (2 * np.sin(np.pi / 2 * (np.arange(len(x) - 2) + 1.5) / len(x))) ** 4

    def fit(weight: float) -> tuple[float, float, float]:
        rss = np.sum((smooth_quadratic(x, d, weight) - x) ** 2)
        spare = np.sum(1 - 1 / (1 + weight * roughness))
        return float(rss / spare**2), float(weight), float(rss / spare)

    best = min(map(fit, np.geomspace(1e-2, min(len(x) ** 4 / 100, MAX_QUADRATIC_WEIGHT), 9)))
    for factor in (8.0, 3.0, 1.7):
        best = min(best, fit(best[1] / factor), fit(min(best[1] * factor, MAX_QUADRATIC_WEIGHT)))
    return best[1:]


def choose_total_variation_weight(x: np.ndarray, d: SlopeChanges) -> float:
    """The weight with the least Stein risk estimate, among powers of two around a first guess."""
    quadratic, variance = choose_quadratic_weight(x, d)
    # The dual variable sums the noise twice over a window of the quadratic smoother's width.
    guess = 2 * np.sqrt(variance) * quadratic**0.375
    if guess == 0:
        return 0.0

    def risk(power: int) -> float:
        smooth, n_kinks, _ = smooth_total_variation(x, d, guess * 2.0**power, tolerance=1e-5)
        return float(np.sum((smooth - x) ** 2) + 2 * variance * n_kinks)

    risks = {0: risk(0), 1: risk(1)}
    best, direction = (1, 1) if risks[1] < risks[0] else (0, -1)
    while abs(best) < 8 and (further := risk(best + direction)) < risks[best]:
        best += direction
        risks[best] = further
    return float(guess * 2.0**best)
