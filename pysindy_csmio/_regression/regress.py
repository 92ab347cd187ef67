"""The steps of the regression, in order."""

from dataclasses import replace

import numpy as np

from .._common import Progress
from .._inputs import Inputs
from .._result import Fit
from .._structure import Structure
from .candidates import first_candidates
from .clipping import without_clipping
from .collect import collect
from .diagnosis import Error
from .equation import Outcome
from .first_look import with_errors
from .linked import LinkedFit, solve_linked
from .refit import settle_near_perfect
from .rounds import Draft, settle, solve, with_columns
from .shortlists import shortlists
from .spectrum import make_spectrum
from .study import Study, make_study

MAX_ROUNDS = 10


def _link(study: Study, drafts: dict[int, Draft], outcomes: list[Outcome]) -> LinkedFit | None:
    constraints, plan = study.constraints, study.plan
    if not (targets := constraints.linked_targets):
        return None
    lists = shortlists(constraints, [outcomes[target] for target in targets])
    widened = with_columns(drafts, {t: np.union1d(drafts[t].columns, lists[t]) for t in targets})
    again = solve(study, widened, "searching").outcomes
    alone = settle_near_perfect(study.data, [again.get(t, outcomes[t]) for t in targets])
    return solve_linked(constraints, alone, lists, plan.search.given, plan.by_cv)


def regress(inputs: Inputs, structure: Structure, progress: Progress) -> Fit:
    study = make_study(inputs, structure, progress)
    try:
        screened = progress.counted("screening", first_candidates(study), study.data.n_targets)
        candidates = dict(sorted(screened))
        study, clippings = without_clipping(study, candidates)
        drafts = with_errors(study, {target: Draft(own) for target, own in candidates.items()})
        if any(draft.error is Error.CORRELATED for draft in drafts.values()):
            study = replace(study, spectrum=make_spectrum(study.data, structure))
        drafts, found, unsettled = settle(study, drafts, "searching", MAX_ROUNDS)
        outcomes = settle_near_perfect(study.data, [found[target] for target in drafts])
        linked = _link(study, drafts, outcomes)
    except BaseException:
        study.plan.search.cancel()
        raise
    return replace(collect(study, outcomes, linked, unsettled), clippings=tuple(clippings))
