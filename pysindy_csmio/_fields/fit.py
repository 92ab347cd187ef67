"""The steps of a fit to fields, in order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._common import Progress, clock
from .._inputs import Resolved
from .._result import EquationFit, Fit, Leftover, with_close_rivals
from .._search import Terms
from .._structure import Products, make_prices
from .doubts import Twins, field_doubts, grid_doubts, look_alikes
from .library import Derivative
from .patch import make_patch
from .refit import Equation, Estimate
from .result import as_matrix, contest, decided, equation_fit, linked, variances
from .search import noise_ratio, search, with_hint
from .states import misses_of, states_of
from .task import FieldTask, constraints_of, products_of
from .weak import WeakForm

# Added to the price of a term, for the slight bias that linearising leaves in the columns.
PRICE_MARGIN = 4.0
# Smooth noise is fitted in so many more searches, and must then be spread this evenly.
NOISE_ROUNDS = 2
EVEN = 0.6

# For each equation, where its climbs ended, the best first.
Optima = list[list[Estimate]]


def _forms(task: FieldTask, noise: np.ndarray) -> list[WeakForm]:
    share, d = 1 / len(task.records), len(task.orders)
    patches = (make_patch(own, d, share, noise) for own in task.records)
    return [WeakForm(patch, task.library, max(task.orders)) for patch in patches]


def _searched(
    task: FieldTask,
    known: Resolved,
    products: Products,
    progress: Progress,
    deadline: float,
    forms: list[WeakForm],
) -> Optima:
    settings, space, optima = task.settings, (0,) * (len(task.grids[0]) - 1), []
    count = sum(form.tests.count for form in forms)
    prices = make_prices(products, settings.term_costs, len(task.orders), count)
    for k, (order, size) in enumerate(zip(task.orders, settings.sizes, strict=True)):
        bounds = known.required[k], known.lower[k], known.upper[k]
        most = min(settings.max_terms, count // 2)
        terms = Terms(prices.extra[k], *bounds, prices.base + PRICE_MARGIN, size, most, False)
        equation = Equation(forms, Derivative(k, (*space, order)), terms, progress, deadline)
        optima.append(search(equation, np.flatnonzero(known.allowed[k])))
    return optima


def _is_rough(optima: Optima) -> bool:
    return any(best.is_rough for best, *_ in optima)


def _under_smooth_noise(
    task: FieldTask, white: Optima, allowed: list[np.ndarray], searched: Callable[..., Optima]
) -> tuple[Optima, bool]:
    """Fine scales do not show smooth noise, so its level is taken from the residuals.

    More noise also eases the search, so its laws are tried under `white` noise. The flag says
    whether the noise is smooth.
    """
    optima = white
    for _ in range(NOISE_ROUNDS):
        noise = np.zeros(len(task.names))
        for k, (best, *_) in enumerate(optima):
            level = np.mean([form.patch.variables[k].in_all for form in best.equation.forms])
            noise[k] = level * noise_ratio(best, allowed[k])
        optima = searched(_forms(task, noise))
        white = list(map(with_hint, white, allowed, (best for best, *_ in optima)))
        if not _is_rough(white) or any(best.evenness < EVEN for best, *_ in optima):
            return white, False
    return (optima, True) if all(best.support for best, *_ in optima) else (white, False)


def _with_smooth_noise(equation: EquationFit) -> EquationFit:
    misses = equation.misses and equation.misses._replace(noise_kind="correlated")
    return replace(equation, leftover=Leftover.SMOOTH_NOISE, noise="correlated", misses=misses)


def fit_fields(task: FieldTask, progress: Progress) -> tuple[Fit, list[np.ndarray]]:
    """With the denoised fields of each record."""
    settings, deadline = task.settings, clock() + task.settings.time_limit
    forms, products = _forms(task, np.zeros(len(task.names))), products_of(task)
    known = constraints_of(task, forms, products)
    allowed = [np.flatnonzero(own) for own in known.allowed]
    searched = partial(_searched, task, known, products, progress, deadline)
    optima, is_smooth = searched(forms), False
    is_rough = _is_rough(optima)
    # Each round takes as long as the first search did.
    is_cut = is_rough and clock() + NOISE_ROUNDS * progress.seconds > deadline
    if is_rough and not is_cut:
        optima, is_smooth = _under_smooth_noise(task, optima, allowed, searched)
    contests = [decided(own[0], allowed[k], settings) for k, own in enumerate(optima)]
    estimates = [own.estimate for own in contests]
    squares = [variances(own) for own in estimates]
    if known.linear is not None:
        estimates, squares = linked(estimates, known)
        contests = [contest(own, allowed[k], settings) for k, own in enumerate(estimates)]

    states, fits = states_of(task, estimates), []
    for found, (_, *others) in zip(contests, optima, strict=True):
        own = equation_fit(found, others, *misses_of(task, found.estimate, states))
        if known.linear is not None:  # The rivals that were found would break the constraints.
            own = replace(own, rival_sizes=range(0), by_size={own.size: own.chosen}, refitted={})
        fits.append(_with_smooth_noise(own) if is_smooth else own)
    coef = as_matrix(estimates, [own.coef for own in estimates])
    errors = np.sqrt(as_matrix(estimates, squares)) * (coef != 0)
    doubts = [doubt for found in contests for doubt in grid_doubts(found, task)]
    doubts += field_doubts(task, [form.patch for form in forms])
    timed_out = is_cut or clock() > deadline
    fit = Fit(coef, errors, tuple(fits), None, timed_out=timed_out, doubts=tuple(doubts))
    twins = Twins(products.first_copies, list(map(look_alikes, contests)))
    return with_close_rivals(fit, twins, known), states
