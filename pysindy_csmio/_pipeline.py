"""The steps of a fit, in order."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from tqdm import tqdm

from ._candidates import first_candidates, needs_screening, rescreen
from ._cplex import require_cplex, solve_cplex
from ._cross_validation import Fold
from ._diagnosis import (
    MAX_NEIGHBOUR_DIMENSIONS,
    MAX_NEIGHBOUR_ROWS,
    Error,
    has_memory,
    has_noisy_columns,
    is_correlated,
    is_systematic,
)
from ._equation import Outcome, Plan, Task, solve_equation
from ._linked import LinkedFit, linked_targets, shortlists, solve_linked
from ._moments import plain_moments, residuals
from ._native import log_objective, solve_native
from ._parallel import run_all
from ._problem import Limits, SubsetProblem, SubsetSolution, Support
from ._records import make_records
from ._refit import settle_near_perfect
from ._selection import Search
from ._spectrum import BandMoments
from ._study import Study

# Models settle in two or three rounds. Those that do not are fitting noise.
MAX_PILOT_ROUNDS = 3
MAX_ROUNDS = 10


def _keep_start(problem: SubsetProblem, start: Support, limits: Limits) -> SubsetSolution:
    return SubsetSolution(start, log_objective(problem, start), -np.inf, "unproven")


def _make_plan(study: Study) -> Plan:
    settings = study.settings
    if study.constraints.linear is not None:
        if settings.solver == "native":
            raise ValueError(
                'solver="native" cannot meet constraints that link coefficients; use '
                'solver="auto" or "cplex".'
            )
        require_cplex("A constraint that links coefficients")
    elif settings.solver == "cplex":
        require_cplex('solver="cplex"')
    # Under linking constraints, the separate searches only shortlist terms for CPLEX.
    use_cplex = settings.solver == "cplex" and len(linked_targets(study.constraints)) < len(
        settings.sizes
    )
    search = Search(
        solve_cplex if use_cplex else solve_native,
        Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_choosing),
        Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_given),
    )
    by_cv = settings.selection == "cv"
    return Plan(
        search,
        by_cv,
        settings.alphas or (None if by_cv else (0.0,)),
        settings.n_alphas,
        study.data.n_rows,
        study.data.n_columns,
    )


def _progress_bar(total: int, verbose: bool) -> tqdm:
    if not verbose:
        return tqdm(total=total, disable=True)
    # In a notebook without ipywidgets this import warns, so it waits until a bar is wanted.
    from tqdm import auto

    return auto.tqdm(total=total, unit="equation")


class _Run:
    """The state that changes from round to round: each equation's candidates and noise."""

    def __init__(self, study: Study, plan: Plan, progress: tqdm) -> None:
        self.study, self.plan, self.progress = study, plan, progress
        self.columns: dict[int, np.ndarray] = {}
        self.errors = dict.fromkeys(range(study.data.n_targets), Error.WHITE)
        self.outcomes: dict[int, Outcome] = {}
        self._grams: dict[int, np.ndarray] = {}
        self._screened: set[tuple] = set()

    def _counted(self, stage: str, items: Iterator, total: int) -> Iterator:
        self.progress.reset(total)
        self.progress.set_description(stage)
        for item in items:
            self.progress.update()
            yield item

    def screen(self) -> None:
        found = first_candidates(self.study)
        self.columns = dict(self._counted("screening", found, self.study.data.n_targets))

    def set_columns(self, columns: Mapping[int, np.ndarray]) -> list[int]:
        """Returns the targets whose candidates have changed."""
        changed = [t for t, new in columns.items() if not np.array_equal(new, self.columns[t])]
        for target in changed:
            self.columns[target] = columns[target]
            self._grams.pop(target, None)
        return changed

    def _folds(self, columns: dict[int, np.ndarray], plan: Plan) -> dict[int, list[Fold]]:
        data, settings = self.study.data, self.study.settings
        if plan.alphas is not None and len(plan.alphas) == 1:
            columns = {t: own for t, own in columns.items() if settings.sizes[t] is None}
        if not plan.by_cv or not columns:
            return {}
        folds = [
            [plain_moments(data.subset(np.asarray(rows)), columns) for rows in split]
            for split in check_cv(settings.cv).split(data.targets)
        ]
        return {t: [(train[t], test[t]) for train, test in folds] for t in columns}

    def _tasks(self, targets: list[int], plan: Plan) -> Iterator[Task]:
        study = self.study
        plain = {t: self.columns[t] for t in targets if self.errors[t] is not Error.CORRELATED}
        banded = {t: self.columns[t] for t in targets if t not in plain}
        self._grams |= study.plain_moments({t: plain[t] for t in plain if t not in self._grams})
        folds = self._folds(plain, plan)
        moments: Iterator[tuple[int, np.ndarray | BandMoments]] = chain(
            ((t, self._grams[t]) for t in plain), study.spectrum.moments(banded) if banded else ()
        )
        for t, own in moments:
            columns = self.columns[t]
            from_states = t in banded and (
                t in study.differencing or t in study.spectrum.differenced
            )
            terms = study.terms(t, columns)
            is_step = t in banded and study.is_next_state(t)
            yield Task(
                t, columns, terms, own, self.errors[t], from_states, is_step, folds.get(t, []), plan
            )

    def solve(self, stage: str, targets: list[int], plan: Plan) -> None:
        results = run_all(solve_equation, self._tasks(targets, plan), self.study.settings.n_jobs)
        with closing(results):
            for outcome in self._counted(stage, results, len(targets)):
                self.outcomes[outcome.target] = outcome

    def settle(self, stage: str, targets: list[int], plan: Plan, max_rounds: int) -> list[int]:
        """Solve and re-screen until the models stay the same. Returns those that do not."""
        for rounds_left in reversed(range(max_rounds)):
            self.solve(stage, targets, plan)
            fresh = {
                key: outcome
                for outcome in (self.outcomes[target] for target in targets)
                if self.study.settings.rescreen and needs_screening(self.study, outcome.target)
                if (key := (outcome.target, outcome.is_white, *outcome.chosen_columns))
                not in self._screened
            }
            if not fresh or not rounds_left:
                break
            self._screened.update(fresh)
            targets = self.set_columns(dict(rescreen(self.study, list(fresh.values()))))
        return [outcome.target for outcome in fresh.values()]

    def _diagnose(self, pilot: Outcome, residual: np.ndarray) -> Error:
        data = self.study.data
        if np.linalg.norm(residual) <= max(1e-12, 100 * data.rounding) * pilot.evidence.target_norm:
            return Error.WHITE
        is_step = pilot.target in self.study.forward or self.study.is_next_state(pilot.target)
        if is_correlated(residual) and (not is_step or has_memory(residual)):
            return Error.CORRELATED
        if not self.study.unordered:
            if is_step:  # Each kick enters the next row's columns, and so looks like their noise.
                return Error.WHITE
            fitted = data.weighted_targets([pilot.target])[:, 0] - residual
            return Error.CORRELATED if has_noisy_columns(fitted, residual) else Error.WHITE
        rows = slice(None, None, -(-data.n_rows // MAX_NEIGHBOUR_ROWS))
        factors = {v for j in pilot.chosen_columns for v in self.study.products.factors[j]}
        points = data.read(rows, np.array(sorted(factors)[:MAX_NEIGHBOUR_DIMENSIONS], dtype=int))
        return Error.SYSTEMATIC if is_systematic(points, residual[rows]) else Error.UNORDERED

    def find_noise(self) -> None:
        """Decide what error each target has, from a quick fit to the plain rows."""
        study, data = self.study, self.study.data
        if study.settings.noise != "auto":
            self.errors = dict.fromkeys(self.errors, Error[study.settings.noise.upper()])
            return
        self.errors |= dict.fromkeys(study.differenced, Error.CORRELATED)
        if not (targets := [t for t in self.errors if t not in study.differenced]):
            return
        search = Search(_keep_start, Limits(), Limits())
        self.settle("first look", targets, self.plan._replace(search=search), MAX_PILOT_ROUNDS)
        pilots = [self.outcomes[target] for target in targets]
        coef = np.array([o.library_coef(o.scaled_coef(), data.n_columns) for o in pilots])
        for pilot, residual in zip(pilots, residuals(data, coef, targets).T, strict=True):
            self.errors[pilot.target] = self._diagnose(pilot, residual.copy())

    def link(self) -> LinkedFit | None:
        constraints = self.study.constraints
        if not (targets := linked_targets(constraints)):
            return None
        lists = shortlists(constraints, [self.outcomes[target] for target in targets])
        changed = self.set_columns({t: np.union1d(self.columns[t], lists[t]) for t in targets})
        self.solve("searching", changed, self.plan)
        outcomes = settle_near_perfect(self.study.data, [self.outcomes[t] for t in targets])
        return solve_linked(constraints, outcomes, lists, self.plan.search.given, self.plan.by_cv)


def fit_equations(study: Study, verbose: bool) -> dict[str, Any]:
    """Run the whole method. Returns the fitted state, as plain data."""
    plan = _make_plan(study)
    targets = list(range(study.data.n_targets))
    with _progress_bar(len(targets), verbose) as progress:
        run = _Run(study, plan, progress)
        try:
            run.screen()
            run.find_noise()
            unsettled = run.settle("searching", targets, plan, MAX_ROUNDS)
            outcomes = settle_near_perfect(study.data, [run.outcomes[t] for t in targets])
            run.outcomes = dict(zip(targets, outcomes, strict=True))
            linked = run.link()
        except BaseException:
            plan.search.cancel()
            raise
    return make_records(study.data, outcomes, linked, unsettled)
