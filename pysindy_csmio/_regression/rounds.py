"""Solving equations on their candidates, and screening again until the models stay the same."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._common import run_all
from .._inputs import plain_moments, split_rows
from .._search import Fold
from .candidates import needs_screening, rescreen
from .diagnosis import Error
from .equation import EquationTask, Outcome, solve_equation
from .spectrum import BandMoments
from .study import Study


class Draft(NamedTuple):
    """One equation between rounds. `screened` has the models that were screened around."""

    columns: np.ndarray
    error: Error = Error.WHITE
    gram: np.ndarray | None = None
    screened: frozenset[tuple] = frozenset()


class Round(NamedTuple):
    """By target. `unsettled` lists those whose last model was not screened around."""

    drafts: dict[int, Draft]
    outcomes: dict[int, Outcome]
    unsettled: list[int]


def with_columns(
    drafts: Mapping[int, Draft], columns: Mapping[int, np.ndarray]
) -> dict[int, Draft]:
    """New drafts for the targets whose candidates differ from `columns`."""
    return {
        target: drafts[target]._replace(columns=new, gram=None)
        for target, new in columns.items()
        if not np.array_equal(new, drafts[target].columns)
    }


def _folds(study: Study, columns: dict[int, np.ndarray]) -> dict[int, list[Fold]]:
    data, settings, plan = study.data, study.settings, study.plan
    if plan.alphas is not None and len(plan.alphas) == 1:
        columns = {t: own for t, own in columns.items() if settings.sizes[t] is None}
    if not plan.by_cv or not columns:
        return {}
    folds = [
        [plain_moments(data.subset(rows), columns) for rows in split]
        for split in split_rows(settings.cv, data)
    ]
    return {t: [(train[t], test[t]) for train, test in folds] for t in columns}


def _tasks(study: Study, drafts: Mapping[int, Draft]) -> Iterator[EquationTask]:
    banded = {t: draft.columns for t, draft in drafts.items() if draft.error is Error.CORRELATED}
    plain = {t: draft.columns for t, draft in drafts.items() if t not in banded}
    folds = _folds(study, plain)
    moments: Iterator[tuple[int, np.ndarray | BandMoments]] = chain(
        ((t, gram) for t in plain if (gram := drafts[t].gram) is not None),
        study.spectrum.moments(banded) if study.spectrum and banded else (),
    )
    for target, own in moments:
        columns, error = drafts[target].columns, drafts[target].error
        yield EquationTask(
            target,
            columns,
            study.terms(target, columns),
            own,
            error,
            study.structure.origin(target),
            folds.get(target, []),
            study.plan,
        )


def solve(study: Study, drafts: Mapping[int, Draft], stage: str) -> Round:
    grams = study.inputs.plain_moments(
        {
            target: draft.columns
            for target, draft in drafts.items()
            if draft.gram is None and draft.error is not Error.CORRELATED
        }
    )
    drafts = {t: draft._replace(gram=grams.get(t, draft.gram)) for t, draft in drafts.items()}
    results = run_all(solve_equation, _tasks(study, drafts), study.settings.n_jobs)
    with closing(results):
        outcomes = {o.target: o for o in study.progress.counted(stage, results, len(drafts))}
    return Round(drafts, outcomes, [])


def _model(outcome: Outcome) -> tuple:
    return (outcome.is_white, *outcome.chosen_columns)


def settle(study: Study, drafts: Mapping[int, Draft], stage: str, max_rounds: int) -> Round:
    drafts, waiting = dict(drafts), drafts
    outcomes: dict[int, Outcome] = {}
    for rounds_left in reversed(range(max_rounds)):
        solved = solve(study, waiting, stage)
        drafts, outcomes = drafts | solved.drafts, outcomes | solved.outcomes
        fresh = [
            target
            for target in waiting
            if study.settings.rescreen and needs_screening(study, target)
            if _model(outcomes[target]) not in drafts[target].screened
        ]
        if not fresh or not rounds_left:
            break
        for target in fresh:
            screened = drafts[target].screened | {_model(outcomes[target])}
            drafts[target] = drafts[target]._replace(screened=screened)
        waiting = with_columns(drafts, dict(rescreen(study, [outcomes[t] for t in fresh])))
    return Round(drafts, outcomes, fresh)
