"""Other values of the same terms that fit as well: along an open direction, or at a second peak."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, combinations

import numpy as np

from ..._result import CLOSE_RIVAL, Alternative
from ..estimate import Estimate, refit, run_forward, with_enough_substeps
from ..model import Guess, Model
from ..search import LOOSE

# A loose unknown is probed at this many times its value.
PROBE = 2.5
# A change by less than this, in the logarithm, is not named.
MOVED = 0.2
MAX_EXCHANGED = 6


def _misfit(estimate: Estimate) -> float:
    """Without the priors, which would make a difference where the data make none."""
    variances = estimate.linearised.variances
    return float(
        np.square(estimate.innovations).sum()
        + np.log((variances.fitted + variances.rest)[estimate.trusted]).sum()
    )


def _differences(old: Estimate, new: Estimate, names: list[str], is_open: bool) -> Alternative:
    prior, before, after = old.model.prior, old.guess, new.guess
    is_moved = ~(np.abs(np.log(after.coef / before.coef)) < MOVED) & (after.coef != before.coef)
    values = prior.terms.as_matrix(before.terms[is_moved], after.coef[is_moved] + 1e-300)
    active = prior.constants.active(old.model.law(before)[1].columns)
    was = prior.constants.deviations(active, before.constants[active])
    now = prior.constants.deviations(active, after.constants[active])
    moved = active[np.abs(now - was) > MOVED * prior.constants.units[active]]
    sizes = np.linalg.norm(after.path, axis=1) / np.linalg.norm(before.path, axis=1)
    return Alternative(
        is_open,
        max(new.score - old.score, 0.0),
        tuple((e, j, float(values[e, j])) for e, j in np.argwhere(values).tolist()),
        tuple((names[k], float(after.constants[k])) for k in moved.tolist()),
        tuple(a for a in old.model.grid.records.hidden if abs(np.log(sizes[a])) > MOVED),
    )


def _held(model: Model, guess: Guess, place: int, active: np.ndarray) -> Model:
    """With one unknown fixed where `guess` has it."""
    prior, k = model.prior, len(guess.terms)
    if place < k:
        return replace(model, prior=prior.holding(guess.terms[place], guess.coef[place]))
    is_held = np.arange(len(guess.constants)) == active[place - k]
    return replace(model, prior=prior.holding_constants(np.where(is_held, guess.constants, np.nan)))


def _along_open_direction(estimate: Estimate) -> Estimate | None:
    """The information matrix shows the loosest direction, and a refit whether it is flat."""
    model, guess = estimate.model, estimate.guess
    prior, k = model.prior, len(guess.terms)
    active = prior.constants.active(model.law(guess)[1].columns)
    units = np.append(guess.coef, prior.constants.units[active])
    covariance = np.nan_to_num(estimate.covariance / units / units[:, None], posinf=0, neginf=0)
    if covariance.diagonal().max(initial=0) < LOOSE**2:
        return None
    lead = int(covariance.diagonal().argmax())
    move = np.clip(covariance[lead] / covariance[lead, lead], -1, 1) * np.log(PROBE)
    constants, bounds = guess.constants.copy(), (prior.lower[guess.terms], prior.upper[guess.terms])
    constants[active] = prior.constants.moved(active, constants[active], move[k:] * units[k:])
    coef = np.clip(guess.coef * np.exp(move[:k]), *bounds)
    guess = replace(guess, coef=coef, constants=constants)
    if (probe := refit(_held(model, guess, lead, active), guess)) is None:
        return None
    probe = with_enough_substeps(probe)
    needs_kicks = (probe.kicked & ~estimate.kicked).any()
    return probe if not needs_kicks and _misfit(probe) < _misfit(estimate) + CLOSE_RIVAL else None


def _doubled(estimate: Estimate, state: int) -> Estimate | None:
    """The same law with a state twice as large, if its terms allow that.

    Kicks hide this from the information matrix, which takes their size as known.
    """
    model, guess, points = estimate.model, estimate.guess, estimate.linearised.points[0]
    (library, law), owners = model.law(guess), model.prior.terms.entries(guess.terms).owners
    units = np.where(np.arange(len(points)) == state, 2.0, 1.0)[:, None]
    before, after = library.values(points, law.columns), library.values(units * points, law.columns)
    growths = np.vecdot(after, before) / np.vecdot(before, before)
    factors, needed = np.ones(len(guess.terms)), units[law.equations, 0] / growths
    factors[owners] = needed
    is_free = np.allclose(after, growths[:, None] * before, 1e-6, 0)
    is_free &= np.allclose(factors[owners], needed) and model.prior.linear is None
    is_free &= np.allclose(factors[model.prior.fixed[guess.terms]], 1)
    if not is_free or np.nan_to_num(model.grid.records.x[:, state]).any() or (factors == 1).all():
        return None
    path = guess.path * units[: len(guess.path)]
    return replace(estimate, guess=replace(guess, coef=guess.coef * factors, path=path))


def _is_renamed(old: Estimate, new: Estimate) -> bool:
    """Whether two unmeasured states have only changed places."""
    before, after = old.guess.path, new.guess.path
    return any(
        np.linalg.norm(after[[b, a]] - before[[a, b]])
        < MOVED * np.linalg.norm(before[a] - before[b])
        for a, b in combinations(old.model.grid.records.hidden, 2)
    )


def _with_exchanged(guess: Guess, first: np.ndarray, second: np.ndarray, ratio: float) -> Guess:
    """Two sets of terms trade their rates, and their deviations in each record."""
    deviations = dict(guess.deviations)
    for own, other in ((first, second), (second, first)):
        if traded := guess.deviations.get(int(guess.terms[other][0])):
            deviations |= {key: traded for key in guess.terms[own].tolist() if key in deviations}
    return replace(guess, coef=guess.coef * ratio ** (1.0 * first - second), deviations=deviations)


def _exchanged(estimate: Estimate) -> Iterator[Estimate]:
    """What unmeasured states pass on may be the same with two rates exchanged."""
    model, guess, grid = estimate.model, estimate.guess, estimate.model.grid
    columns, is_free = model.prior.terms.columns(guess.terms), ~model.prior.fixed[guess.terms]
    is_rate = is_free & (model.prior.degrees[guess.terms] == 1) & (guess.coef != 0)
    groups = [is_rate & (columns == j) for j in np.unique(columns[is_rate])][:MAX_EXCHANGED]
    goal, inputs = estimate.score + CLOSE_RIVAL, grid.inputs(guess.substeps)
    for first, second in combinations(groups, 2):
        ratio = np.abs(guess.coef[second]).max() / np.abs(guess.coef[first]).max()
        other = _with_exchanged(guess, first, second, ratio)
        run = run_forward(partial(model.law, other), guess.path, grid.steps, inputs, model.budget)
        if abs(np.log(ratio)) < MOVED or not np.isfinite(run).all():
            continue
        other = replace(other, path=run)
        # A gain that makes up for the exchange may have to differ between records in a new way.
        if model.varying and (free := refit(replace(model, has_free_records=True), other)):
            other = free.guess
        trial = refit(model, other, goal)
        if trial and trial.score < goal and not _is_renamed(estimate, trial):
            yield trial


def _is_worth_telling(other: Alternative) -> bool:
    """A single loose constant or weak term shows in its own error."""
    n_moved = len({column for _, column, _ in other.cells}) + len(other.constants)
    return n_moved > 1 or bool(other.states and other.is_open)


def alternatives(estimate: Estimate, names: list[str]) -> list[tuple[Alternative, Estimate]]:
    """At most one, with its fit. `names` are those of all constants.

    Where all states are measured, errors tell enough.
    """
    model = estimate.model
    has_hidden = bool(model.grid.records.hidden)
    if model.is_wide or model.budget.is_late or not (has_hidden or model.prior.has_joint_terms):
        return []
    doubled = (_doubled(estimate, state) for state in model.grid.records.hidden)
    probe = next(filter(None, doubled), None) or _along_open_direction(estimate)
    peaks = _exchanged(estimate) if has_hidden else ()
    for other in chain([probe] if probe else [], peaks):
        if _is_worth_telling(found := _differences(estimate, other, names, other is probe)):
            return [(found, other)]
    return []
