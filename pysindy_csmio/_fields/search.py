"""From a few starts to terms that are the best subset of their own linear model."""

import numpy as np

from .._common import clock
from .._search import Evidence, Support, Terms, eliminated, quick_choice, swap_search
from .refit import STRONG_TERM, Equation, Estimate, linearise, refit
from .starts import Law, Starts, law_of

MAX_ROUNDS = 6
# The ratio of signal to noise from which other starts are screened, and by what chi-square, in
# units of the noise's.
CLEAR_SIGNAL = 300.0
NEAR_FIT = 4.0


def best_subset(evidence: Evidence, terms: Terms, present: Support) -> Support:
    """Without proof, but no worse than the `present` one."""
    seeds = present, eliminated(evidence.problem, terms.max_size)
    return quick_choice(evidence, terms._replace(seeds=seeds), is_hasty=False)


def _climb(
    equation: Equation, candidates: np.ndarray, law: Law, seen: set[Support]
) -> Estimate | None:
    """None if it runs into an earlier climb."""
    path, terms = list[Estimate](), equation.of_columns(candidates)
    for _ in range(MAX_ROUNDS):
        if law.support in seen or (seen and clock() > equation.deadline):
            break
        seen.add(law.support)
        estimate = refit(equation, *law)
        if len(law.support) <= terms.max_size:
            path.append(estimate)
        evidence = estimate.evidence(candidates, estimate.columns(candidates))
        places = tuple(np.searchsorted(candidates, law.support).tolist())
        law = law_of(candidates, evidence, best_subset(evidence, terms, places))
    supports = [estimate.support for estimate in path]
    if not path or (law.support in seen and law.support not in supports):
        return None
    cycle = path[supports.index(law.support) :] if law.support in supports else path
    return min(cycle, key=lambda estimate: estimate.score)


def _pruned(estimate: Estimate) -> Estimate:
    """A law's covariance moves with it, so the linear model may overrate a weak term."""
    equation, terms = estimate.equation, np.array(estimate.support, dtype=int)
    earned = np.where(equation.terms.required[terms], np.inf, estimate.earnings)
    if equation.terms.size is not None or earned.min(initial=np.inf) > STRONG_TERM:
        return estimate
    kept = tuple(np.delete(np.arange(len(terms)), earned.argmin()).tolist())
    shorter = refit(equation, *law_of(terms, estimate.evidence(terms, estimate.own), kept))
    return _pruned(shorter) if shorter.score < estimate.score else estimate


def _without_solver_errors(estimate: Estimate) -> Estimate:
    """Drop the terms that a solver's truncation explains as well."""
    equation, terms = estimate.equation, np.array(estimate.support, dtype=int)
    evidence = estimate.wary_evidence(terms, estimate.own, estimate.level)
    places = tuple(range(len(terms)))
    kept = best_subset(evidence, equation.of_columns(terms), places) if places else ()
    if kept == places:
        return estimate
    return refit(equation, *law_of(terms, evidence, kept))


def noise_ratio(estimate: Estimate, candidates: np.ndarray) -> float:
    """The variance that even a few more terms would leave, over that of the noise."""
    evidence = estimate.evidence(candidates, estimate.columns(candidates))
    by_size = swap_search(evidence.problem, len(estimate.support) + 3)
    richer = law_of(candidates, evidence, by_size[max(by_size)].support)
    least = min(refit(estimate.equation, *richer).chi_square, estimate.chi_square)
    return least / estimate.equation.count


def _leaves_noise(estimate: Estimate) -> bool:
    count = estimate.equation.count
    return estimate.chi_square < count + 2 * np.sqrt(2 * count)


def _may_beat(law: Law, best: Estimate) -> bool:
    """Against a clear law that leaves only noise, a start must be another kind, and nearly fit."""
    if not _leaves_noise(best) or best.signal_to_noise < CLEAR_SIGNAL:
        return True
    if set(law.support) <= set(best.support) or set(law.support) >= set(best.support):
        return False
    trial = linearise(best.equation, *law)
    left = trial.response - trial.own @ trial.stepped
    return bool(left @ left < NEAR_FIT * best.equation.bound)


def with_hint(optima: list[Estimate], candidates: np.ndarray, hint: Estimate) -> list[Estimate]:
    """After one more climb, from a law that was found under other noise."""
    best, law = optima[0], Law(hint.support, hint.coef)
    found = _climb(best.equation, candidates, law, {estimate.support for estimate in optima})
    if found is None or found.score >= best.score:
        return optima
    return [_without_solver_errors(_pruned(found)), *optima]


def search(equation: Equation, candidates: np.ndarray) -> list[Estimate]:
    """Where the climbs end, the best first."""
    starts, seen, optima = Starts(equation, candidates), set[Support](), list[Estimate]()
    first, *others = starts.sparse()

    def climb(law: Law) -> None:
        if found := _climb(equation, candidates, law, seen):
            optima.append(found)
            optima.sort(key=lambda estimate: estimate.score)

    climb(first)
    if not _leaves_noise(optima[0]) and equation.terms.size is None:
        climb(starts.dense())
    for law in others:
        if law.support not in seen and _may_beat(law, optima[0]):
            climb(law)
    return [_without_solver_errors(_pruned(optima[0])), *optima[1:]]
