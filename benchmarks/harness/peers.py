"""Other optimizers, at their defaults or at the settings that the truth says are best."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pysindy as ps
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..problems.noise import Problem, Recorder
from ..problems.systems import System
from .scoring import coefficient_error, recovered

THRESHOLDS = np.geomspace(1e-3, 10, 17)
# For unit-length columns and targets.
RELATIVE_THRESHOLDS = np.geomspace(1e-3, 0.5, 12)
# A threshold that leaves this many terms in an equation is far from the best one, and slow.
MAX_SURVIVORS = 500
# Savitzky-Golay windows in samples, and weak-form windows as shares of a run.
SMOOTHING_WINDOWS = (7, 15, 41)
WEAK_WINDOWS = (0.08, 0.25)


def best_by_truth(fits: Iterable[np.ndarray], truth: np.ndarray) -> np.ndarray:
    return max(fits, key=lambda coef: (recovered(coef, truth), -coefficient_error(coef, truth)))


def _ridge(gram: np.ndarray, cross: np.ndarray, alpha: float) -> np.ndarray:
    if not len(gram):
        return cross
    scale = np.sqrt(np.diag(gram) + alpha)[:, None]
    system = (gram + alpha * np.eye(len(gram))) / scale / scale.T
    try:
        return cho_solve(cho_factor(system), cross / scale) / scale
    except LinAlgError:
        return np.linalg.lstsq(system, cross / scale)[0] / scale


class GramSTLSQ:
    """`ps.STLSQ`'s iteration on a Gram matrix, so that scanning thresholds rereads no rows.

    A test holds it equal to `ps.STLSQ`.
    """

    def __init__(self, gram: np.ndarray, cross: np.ndarray, alpha: float = 0.05) -> None:
        self.gram, self.cross, self.alpha = gram, cross, alpha
        self.first_pass = _ridge(gram, cross, alpha).T

    def fit(self, threshold: float) -> np.ndarray:
        coef = np.zeros_like(self.first_pass)
        for row, start, cross in zip(coef, self.first_pass, self.cross.T, strict=True):
            keep = np.flatnonzero(np.abs(start) >= threshold)
            for _ in range(19):
                values = _ridge(self.gram[np.ix_(keep, keep)], cross[keep, None], self.alpha)
                if (large := np.abs(values[:, 0]) >= threshold).all():
                    break
                keep = keep[large]
            row[keep] = _ridge(self.gram[np.ix_(keep, keep)], cross[keep, None], 0)[:, 0]
        return coef

    def scan(self, thresholds: np.ndarray) -> Iterator[np.ndarray]:
        for threshold in thresholds:
            if (np.abs(self.first_pass) >= threshold).sum(axis=1).mean() <= MAX_SURVIVORS:
                yield self.fit(threshold)


def stlsq_scan(
    library: np.ndarray, targets: np.ndarray, gram: np.ndarray | None = None
) -> list[np.ndarray]:
    """STLSQ at its default, and then at each threshold, without and with scaled columns."""
    gram = library.T @ library if gram is None else gram
    cross = library.T @ targets
    raw = GramSTLSQ(gram, cross)
    norms, lengths = np.sqrt(np.diag(gram))[:, None], np.linalg.norm(targets, axis=0)
    scaled = GramSTLSQ(gram / norms / norms.T, cross / norms / lengths, alpha=1e-10)
    rescaled = (coef * (lengths / norms).T for coef in scaled.scan(RELATIVE_THRESHOLDS))
    return [raw.fit(0.1), *raw.scan(THRESHOLDS), *rescaled]


def stlsq(
    library: np.ndarray, targets: np.ndarray, truth: np.ndarray, gram: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """STLSQ at its default, and at its best threshold."""
    fits = stlsq_scan(library, targets, gram)
    return fits[0], best_by_truth(fits, truth)


def ensemble_stlsq(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """The median of 20 bootstrap fits, as in `ps.EnsembleOptimizer`, at its best threshold."""
    n_rows, fits = len(problem.library), []
    for _ in range(20):
        rows = rng.integers(n_rows, size=n_rows)
        library = problem.library[rows]
        bag = GramSTLSQ(library.T @ library, library.T @ problem.targets[rows])
        fits.append(list(bag.scan(THRESHOLDS[::2])))
    return best_by_truth(np.median(fits, axis=0), problem.system.coef)


def weak_stlsq(system: System, x: np.ndarray, seed: int) -> np.ndarray:
    """STLSQ at its best threshold on PySINDy's weak form, with 300 windows of 80 samples."""
    np.random.seed(seed)  # noqa: NPY002 (PySINDy draws the windows from the global generator)
    t = np.arange(len(x)) * system.dt
    library = ps.WeakPDELibrary(system.library(), spatiotemporal_grid=t, K=300, H_xt=40 * system.dt)
    columns, targets = np.asarray(library.fit_transform(x)), library.convert_u_dot_integral(x)
    # Window integrals are small, and the default ridge would swamp them.
    scale = 1 / np.abs(columns[:, 0]).mean()
    return stlsq(scale * columns, scale * np.asarray(targets), system.coef)[1]


def ssr(problem: Problem) -> np.ndarray:
    """`ps.SSR`, with each equation taken from the best point of its path."""
    # The triangular factor poses the same least-squares problem in far fewer rows.
    p = problem.library.shape[1]
    root = np.asarray(np.linalg.qr(np.hstack([problem.library, problem.targets]), mode="r"))
    path = []
    for scaled in (False, True):
        optimizer = ps.SSR(alpha=1e-10, max_iter=p, normalize_columns=scaled)
        path += optimizer.fit(root[:, :p], root[:, p:]).history_
    truth = problem.system.coef
    return np.vstack([best_by_truth((c[[i]] for c in path), truth[[i]]) for i in range(len(truth))])


def miosr(problem: Problem, **settings: object) -> np.ndarray:
    sizes = tuple(problem.system.sizes)
    optimizer = ps.MIOSR(target_sparsity=None, group_sparsity=sizes, **settings)
    return optimizer.fit(problem.library, problem.targets).coef_


def abess(problem: Problem, sizes_given: bool) -> np.ndarray:
    """abess, with its own intercept in place of the constant column, which it is told about."""
    from abess.linear import LinearRegression

    coef = np.zeros_like(problem.system.coef)
    for row, y, truth in zip(coef, problem.targets.T, problem.system.coef, strict=True):
        sizes = [np.count_nonzero(truth[1:])] if sizes_given else list(range(10))
        fit = LinearRegression(support_size=sizes).fit(problem.library[:, 1:], y)
        row[0], row[1:] = fit.intercept_ if truth[0] else 0.0, fit.coef_
    return coef


def _posed(model: ps.SINDy, x: list[np.ndarray], t: list[np.ndarray], u: list | None) -> tuple:
    posed = model.fit(x, t=t, u=u).optimizer
    return posed.library, posed.targets


def evenly_filled(x: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Straight lines across gaps, on as many even steps."""
    even = np.linspace(t[0], t[-1], len(t))
    return np.column_stack(
        [np.interp(even, t[np.isfinite(own)], own[np.isfinite(own)]) for own in x.T]
    ), even


def smoothed_problems(
    x: list[np.ndarray], t: list[np.ndarray], u: list | None, library: Any
) -> Iterator[tuple]:
    """Library rows and targets on even steps: as they are, and smoothed by each window."""
    x, t = map(list, zip(*map(evenly_filled, x, t), strict=True))
    methods = [ps.FiniteDifference(axis=-2)] + [
        ps.SmoothedFiniteDifference(smoother_kws={"window_length": length})
        for length in SMOOTHING_WINDOWS
        if length < min(map(len, t))
    ]
    return (_posed(ps.SINDy(Recorder(), library, method), x, t, u) for method in methods)


def smoothed_stlsq(
    x: list[np.ndarray], t: list[np.ndarray], u: list | None, library: Any, truth: np.ndarray
) -> np.ndarray:
    """The usual practice: interpolate, smooth and threshold, with the best window and threshold."""
    problems = smoothed_problems(x, t, u, library)
    return best_by_truth((stlsq(rows, y, truth)[1] for rows, y in problems), truth)


def windowed_stlsq(
    x: list[np.ndarray], t: np.ndarray, u: list | None, library: Any, truth: np.ndarray
) -> np.ndarray:
    """STLSQ on PySINDy's weak form, with the best window and threshold."""
    fits = []
    for share in WEAK_WINDOWS:
        np.random.seed(0)  # noqa: NPY002 (PySINDy draws the windows from the global generator)
        weak = ps.WeakPDELibrary(library, spatiotemporal_grid=t, K=100, H_xt=share * np.ptp(t) / 2)
        columns, targets = _posed(ps.SINDy(Recorder(), weak), x, [t] * len(x), u)
        scale = 1 / np.abs(columns[:, 0]).mean()
        fits.append(stlsq(scale * columns, scale * targets, truth)[1])
    return best_by_truth(fits, truth)
