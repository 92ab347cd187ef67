"""Which columns each equation gets to search: the first screen, and those that follow it."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._inputs import library_products, residuals
from .equation import Outcome
from .screening import (
    MAX_LARS_STEPS,
    correlate,
    correlation_matrix,
    first_distinct,
    lasso_ranking,
    unspanned_shares,
    working_set,
)
from .study import Study

# With many equations the first lists are short, and re-screening grows them where needed.
TOTAL_FIRST_CANDIDATES = 1000
MIN_FIRST_CANDIDATES = 16
ADMITTED_PER_ROUND = 12


def needs_screening(study: Study, target: int) -> bool:
    return bool(study.constraints.allowed[target].sum() > study.settings.max_candidates)


def _shortlist(
    study: Study, target: int, count: int, kept: np.ndarray, *rankings: np.ndarray
) -> np.ndarray:
    """`count` allowed columns: the required, those `kept`, the constant, then the rankings."""
    allowed, required = study.constraints.allowed[target], study.constraints.required[target]
    ranked = np.concatenate(rankings)
    # A twin brings along its earlier copy, which wins a tie.
    ranked = np.column_stack([study.products.original[ranked], ranked]).ravel()
    constant = np.flatnonzero(study.products.constant & allowed)[: int(count > 1)]
    return first_distinct(count, np.flatnonzero(required), kept, constant, ranked[allowed[ranked]])


def first_candidates(study: Study) -> Iterator[tuple[int, np.ndarray]]:
    """Every allowed column or, where those are too many, what the L1 screen leaves."""
    data, settings, allowed = study.data, study.settings, study.constraints.allowed
    wide = [target for target in range(data.n_targets) if needs_screening(study, target)]
    for target in sorted(set(range(data.n_targets)) - set(wide)):
        yield target, np.flatnonzero(allowed[target])
    if not wide:
        return
    correlations = correlate(data, wide, study.inputs.sums_of_squares)
    strengths = np.abs(correlations.with_targets)
    shared = np.flatnonzero(allowed[wide].any(axis=0))
    if settings.rescreen:
        merits = data.n_rows * strengths**2 - study.structure.prices.extra[wide]
        shared = shared[working_set(np.where(allowed[wide], merits, -np.inf)[:, shared])]
    gram = correlation_matrix(data, shared, correlations)

    for target, cross, strength in zip(wide, correlations.with_targets, strengths, strict=True):
        count, steps, from_lasso = settings.max_candidates, MAX_LARS_STEPS, None
        if settings.rescreen:
            least = 2 * max(settings.sizes[target] or 0, study.constraints.required[target].sum())
            share = max(TOTAL_FIRST_CANDIDATES // len(wide), MIN_FIRST_CANDIDATES, least)
            count = steps = min(count, share)
            from_lasso = (count + 1) // 2
        open_ = allowed[target, shared]
        own_gram = gram if open_.all() else gram[np.ix_(open_, open_)]
        order = lasso_ranking(own_gram, cross[shared[open_]], settings.screening_alpha, steps)
        cheapest = np.lexsort((-strength, study.structure.prices.extra[target]))
        none = np.empty(0, dtype=int)
        yield (
            target,
            _shortlist(study, target, count, none, shared[open_][order[:from_lasso]], cheapest),
        )


def rescreen(study: Study, outcomes: Sequence[Outcome]) -> Iterator[tuple[int, np.ndarray]]:
    """New candidates: the columns that would add most to each model, less their price."""
    data = study.data
    coef = np.array([o.library_coef(o.scaled_coef(), data.n_columns) for o in outcomes])
    vectors = residuals(data, coef, [outcome.target for outcome in outcomes])
    for i, outcome in enumerate(outcomes):
        if study.spectrum and (weights := outcome.weighing.band_weights) is not None:
            vectors[:, i] = study.spectrum.apply_weights(vectors[:, i], weights)
    products = library_products(data, vectors)
    shares = unspanned_shares(data, {o.target: o.chosen_columns for o in outcomes})

    for outcome, product, (target, share) in zip(outcomes, products, shares, strict=True):
        evidence, old = outcome.evidence, outcome.columns
        # Band weights stretch every column about as they stretch the candidates.
        stretch = np.median(
            (evidence.target_norm / evidence.units) ** 2 / study.inputs.sums_of_squares[old]
        )
        lengths = stretch * study.inputs.sums_of_squares * share
        gain = np.divide(
            product**2, lengths, out=np.zeros(len(share)), where=lengths * (share - 1e-12) > 0
        )
        rss = evidence.rss(outcome.selection.chosen) * evidence.target_norm**2
        ranking = np.argsort(
            study.structure.prices.extra[target] - evidence.worth * gain / rss, kind="stable"
        )
        is_old = np.isin(ranking, old)
        new = ranking[~is_old & study.constraints.allowed[target, ranking]][:ADMITTED_PER_ROUND]
        count = min(len(old) + len(new), study.settings.max_candidates)
        rivals = [old[list(s.support)] for s in outcome.selection.by_size.values()]
        yield (
            target,
            _shortlist(study, target, count, outcome.chosen_columns, new, *rivals, ranking[is_old]),
        )
