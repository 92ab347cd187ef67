"""The steps of a fit to fields, in order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common import Progress, clock
from .._inputs import Resolved, Settings, check_sizes, resolve
from .._report import Fit, Leftover, Misses, percent, with_verdicts
from .._search import Terms
from .._structure import Products, make_prices, read_products
from .axes import along, stencils
from .denoise import cosines
from .library import Columns, Derivative
from .patch import Patch, Record, Variable, make_patch
from .refit import Equation, Estimate
from .result import (
    SMALL_KICKS,
    as_matrix,
    contest,
    decided,
    equation_fit,
    linked,
    look_alikes,
    solver_terms,
    variances,
)
from .search import noise_ratio, search
from .weak import WeakForm

N_SAMPLED_POINTS = 200
# Added to the price of a term, for the slight bias that linearising leaves in the columns.
PRICE_MARGIN = 4.0
# Smooth noise is fitted in so many more searches, and must then be spread this evenly.
NOISE_ROUNDS = 2
EVEN = 0.6
MAX_TOO_FINE = 0.5


class Task(NamedTuple):
    """`grids` are the user's, and `names` those of the variables and `terms` of the columns."""

    records: list[Record]
    grids: list[list[np.ndarray]]
    measurements: list[np.ndarray]
    library: Columns
    orders: list[int]
    settings: Settings
    names: list[str]
    terms: list[str]


class _Twins(NamedTuple):
    first_copies: list[int]
    alike: list[dict[int, list[int]]]

    def multiples(self, column: int, among: np.ndarray) -> list[int]:
        others = sorted({k for own in self.alike for k in own.get(column, ()) if among[k]})
        return [k for k in others if self.first_copies[k] != self.first_copies[column]]


def _products(forms: list[WeakForm], library: Columns) -> Products:
    """With a derivative counted as one more factor for each of its orders."""
    rng, parts = np.random.default_rng(0), []
    for form in forms:
        at = rng.integers(form.smooth[0].size, size=N_SAMPLED_POINTS // len(forms) + 1)
        parts.append(
            [
                np.prod([np.ones(len(at))] + [form.value(f).flat[at] for f in own], axis=0)
                for own in library.columns
            ]
        )
    products = read_products(np.hstack(parts).T)
    pairs = enumerate(zip(products.factors, library.columns, strict=True))
    factors = [
        own + (j,) * sum(sum(f.orders) for f in column if isinstance(f, Derivative))
        for j, (own, column) in pairs
    ]
    return replace(products, factors=factors)


def _usable(task: Task, forms: list[WeakForm]) -> np.ndarray:
    """The columns that are not zero, nor a derivative along an axis on which nothing changes."""
    usable = np.any([np.abs(form.measured).max(axis=0) > 0 for form in forms], axis=0)
    for j, column in enumerate(task.library.columns):
        for factor in column:
            if isinstance(factor, Derivative):
                usable[j] &= any(form.varies(factor) for form in forms)
            elif (share := min(form.finite_shares[factor] for form in forms)) < 0.6:
                raise ValueError(
                    f"The library's column {task.terms[j]!r} is not finite on {percent(1 - share)} "
                    "of the denoised fields."
                )
    return usable


def _state(estimate: Estimate, record: int, grid: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """On the user's grid. Where the working grid is too coarse, it follows the measurements."""
    k, patch = estimate.equation.target.variable, estimate.equation.forms[record].patch
    own, pairs = patch.variables[k], zip(patch.axes, grid, strict=True)
    back = [None if np.array_equal(p, at) else stencils(p, at.clip(p[0], p[-1])) for p, at in pairs]
    state = along(back, own.smooth + estimate.shifts[record][k])
    if (unresolved := np.maximum(own.unresolved, 0)).any():
        left = np.nan_to_num(x - state, copy=False)
        left *= along(back, unresolved / (unresolved + own.level**2 + 1e-300)).clip(0, 1)
        left[np.abs(left) > np.ptp(own.smooth)] = 0  # Spikes.
        state += left
    return state


def _misses(task: Task, estimate: Estimate, states: list[np.ndarray]) -> tuple[Misses, float]:
    """With the share of the measurements' variance that the denoised fields hold."""
    k = estimate.equation.target.variable
    own = [form.patch.variables[k] for form in estimate.equation.forms]
    level = float(np.sqrt(np.mean([v.level**2 for v in own])))
    parts = tuple(np.mean([v.parts for v in own], axis=0).tolist())
    pairs = [(x[..., k], state[..., k]) for x, state in zip(task.measurements, states, strict=True)]
    left = sum(np.nanmean(np.square(x - state)) for x, state in pairs)
    r2 = 1 - left / (sum(np.nanvar(x) for x, _ in pairs) or np.inf)
    if left / len(pairs) > (2 * level) ** 2 < 0.01 * own[0].in_all:  # Smooth noise.
        level, parts = float(np.sqrt(left / len(pairs))), ()
    return Misses(level, "white", estimate.kick_share, np.nan, parts), float(r2)


def _too_fine(field: Variable, n_tests: np.ndarray) -> float:
    """The share of the variance that the test functions do not see."""
    power = cosines(field.smooth - field.smooth.mean()) ** 2 / field.smooth.size
    seen, unresolved = power[tuple(map(slice, n_tests + 3))].sum(), max(field.unresolved.mean(), 0)
    return float(
        (power.sum() + unresolved - seen) / (power.sum() + unresolved + 1e-3 * field.spread**2)
    )


def _remarks(task: Task, patches: list[Patch]) -> Iterator[str]:
    for k, name in enumerate(task.names[: len(task.orders)]):
        if (
            share := max(_too_fine(own.variables[k], own.n_tests) for own in patches)
        ) > MAX_TOO_FINE:
            yield (
                f"{percent(share)} of the variance of {name} is too fine for the fit, so terms may "
                "be lost or false. Sample more finely or, if the grid is large, crop it."
            )


def _equations(
    task: Task, forms: list[WeakForm], known: Resolved, progress: Progress, deadline: float
) -> Iterator[Equation]:
    settings, space = task.settings, (0,) * (len(task.grids[0]) - 1)
    count, products = sum(form.tests.count for form in forms), _products(forms, task.library)
    prices = make_prices(products, settings.term_costs, len(task.orders), count)
    for k, (order, size) in enumerate(zip(task.orders, settings.sizes, strict=True)):
        bounds = known.required[k], known.lower[k], known.upper[k]
        most = min(settings.max_terms, count // 2)
        terms = Terms(prices.extra[k], *bounds, prices.base + PRICE_MARGIN, size, most, False)
        yield Equation(forms, Derivative(k, (*space, order)), terms, progress, deadline)


def _forms(task: Task, noise: np.ndarray) -> list[WeakForm]:
    share, d = 1 / len(task.records), len(task.orders)
    patches = (make_patch(own, d, share, noise) for own in task.records)
    return [WeakForm(patch, task.library, max(task.orders)) for patch in patches]


def _searched(
    task: Task, forms: list[WeakForm], known: Resolved, *effort: Any
) -> list[list[Estimate]]:
    pairs = zip(_equations(task, forms, known, *effort), known.allowed, strict=True)
    return [search(equation, np.flatnonzero(allowed)) for equation, allowed in pairs]


def _under_smooth_noise(
    task: Task, first: list[list[Estimate]], known: Resolved, *effort: Any
) -> list[list[Estimate]]:
    """Fine scales do not show smooth noise, so its level is taken from the residuals."""
    summits = first
    for _ in range(NOISE_ROUNDS):
        noise, forms = np.zeros(len(task.names)), summits[0][0].equation.forms
        for k, (best, *_) in enumerate(summits):
            level = np.mean([form.patch.variables[k].in_all for form in forms])
            noise[k] = level * noise_ratio(best, np.flatnonzero(known.allowed[k]))
        summits = _searched(task, _forms(task, noise), known, *effort)
        if any(best.evenness < EVEN for best, *_ in summits):
            return first
    return summits if all(best.support for best, *_ in summits) else first


def fit_fields(task: Task, progress: Progress) -> tuple[Fit, list[np.ndarray]]:
    """With the denoised fields of each record."""
    settings, deadline = task.settings, clock() + task.settings.time_limit
    forms = _forms(task, np.zeros(len(task.names)))
    known = resolve(settings.constraints, len(task.orders), _usable(task, forms))
    check_sizes(settings, known)
    summits = first = _searched(task, forms, known, progress, deadline)
    if any(best.kick_share > SMALL_KICKS for best, *_ in first) and clock() < deadline:
        summits = _under_smooth_noise(task, first, known, progress, deadline)
    allowed = [np.flatnonzero(own) for own in known.allowed]
    contests = [
        decided(own[0], columns, settings) for own, columns in zip(summits, allowed, strict=True)
    ]
    estimates = [own.estimate for own in contests]
    squares = [variances(own) for own in estimates]
    if known.linear is not None:
        estimates, squares = linked(estimates, known)
        contests = [contest(*own, settings) for own in zip(estimates, allowed, strict=True)]

    states = [
        np.stack([_state(own, r, grid, x[..., k]) for k, own in enumerate(estimates)], axis=-1)
        for r, (grid, x) in enumerate(zip(task.grids, task.measurements, strict=True))
    ]
    fits, remarks = [], list(_remarks(task, [form.patch for form in forms]))
    for found, others, name in zip(contests, summits, task.names, strict=False):
        misses, r2 = _misses(task, found.estimate, states)
        fits.append(equation_fit(found, others[1:], misses=misses, r2=r2))
        if summits is not first:
            misses = misses._replace(noise_kind="correlated")
            fits[-1] = replace(
                fits[-1], leftover=Leftover.SMOOTH_NOISE, noise="correlated", misses=misses
            )
        if doubted := solver_terms(found):
            fits[-1] = replace(fits[-1], leftover=Leftover.SOLVER_ERROR)
            remarks.append(
                f"In the equation of {name}, a solver's own error on this grid could be nearly as "
                f"large as {', '.join(f'[{task.terms[j]}]' for j in doubted)}. If the fields were "
                "simulated, try a finer grid."
            )
    coef = as_matrix(estimates, [own.coef for own in estimates])
    errors = np.sqrt(as_matrix(estimates, squares)) * (coef != 0)
    is_late = clock() > deadline
    fit = Fit(coef, errors, tuple(fits), None, timed_out=is_late, remarks=tuple(remarks))
    twins = _Twins(
        _products(forms, task.library).first_copies, [look_alikes(own) for own in contests]
    )
    return with_verdicts(fit, twins, known), states
