"""From the chosen models to the `Fit` that is reported."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from .._result import Doubt, EquationFit, Fit, Leftover, Severity, SizeFit, percent
from .._search import Score, deciding_score
from .._structure import in_time_order
from .equation import Outcome
from .linked import LinkedFit
from .refit import NEAR_PERFECT, Refit, refit
from .study import Study

# Fewer rows cannot show that a residual is noise.
MIN_JUDGED_ROWS = 30
# A fit is far worse than least squares if it leaves this many times as much. Weighing the noise at
# most doubles that.
FAR_RATIO = 3.0
# It must also leave this share of the variance more, since differences err by about 1%. Less will
# do if a constraint is to blame, and the targets are no differences.
FAR_SHARE, FAR_SHARE_OF_EXACT = 1e-4, 1e-7


def _variances(outcome: Outcome, rss_on_rows: float) -> np.ndarray:
    """The variances of the scaled coefficients, given the chosen terms."""
    evidence, problem = outcome.evidence, outcome.evidence.problem
    chosen = outcome.selection.chosen
    free = [j for j in chosen.support if problem.lower[j] != problem.upper[j]]
    rss = rss_on_rows / evidence.target_norm**2 if outcome.is_white else evidence.rss(chosen)
    spare_rows = evidence.n_effective - len(free)
    variances = np.zeros(problem.n_columns)
    values, vectors = np.linalg.eigh(problem.gram[free][:, free])
    variances[free] = (
        vectors**2 @ (1 / np.maximum(values, 1e-16)) * rss / spare_rows
        if spare_rows > 0
        else np.inf
    )
    return variances


def _far_from_least_squares(
    study: Study, target: int, gram: np.ndarray, fit: Refit, r2: float, is_constrained: bool
) -> Iterator[Doubt]:
    """`gram` is that of the plain rows, for the chosen terms and then the target."""
    structure, n_rows, norms = study.structure, study.data.n_rows, np.sqrt(gram.diagonal()[:-1])
    cross = gram[-1, :-1] / norms
    best = np.linalg.lstsq(gram[:-1, :-1] / norms / norms[:, None], cross)[0]
    share = max(gram[-1, -1] - best @ cross, 0.0) / fit.rss
    # On few rows, least squares leaves little by chance.
    luck = n_rows / chdtri(max(n_rows - len(cross), 1), 0.999)
    has_errors = structure.timeline or structure.are_integrals or structure.is_field
    floor = FAR_SHARE if has_errors or not is_constrained else FAR_SHARE_OF_EXACT
    if (1 - r2) * (1 - FAR_RATIO * luck * share) > floor:
        advice = "Check the constraints" if is_constrained else 'Try noise="white", or more terms'
        yield Doubt(
            Severity.APPROXIMATE,
            "The coefficients fit the rows far worse than least squares on the same terms: they "
            f"leave {percent(1 - r2)} of the variance, against {percent((1 - r2) * share)}. "
            f"{advice}.",
            (target,),
            "far from least squares",
        )


def _leftover(study: Study, outcome: Outcome) -> Leftover:
    structure, leftover = study.structure, outcome.weighing.leftover
    if structure.are_truncated:
        return Leftover.TRUNCATED
    if outcome.evidence.rss(outcome.selection.chosen) < NEAR_PERFECT and outcome.is_white:
        return Leftover.NOISE
    if structure.has_noisy_derivatives:
        return Leftover.NOISY_DERIVATIVES
    if structure.has_uneven_steps:
        return Leftover.UNEVEN_STEPS
    if (scheme := structure.differencing.get(outcome.target)) and not outcome.selection.size:
        if in_time_order(study.data, np.array([scheme.state])):
            return Leftover.MOTION
        if outcome.terms.size is None:
            return Leftover.NOISE_OR_MOTION
    was_checked = study.settings.noise != "white" and study.data.n_rows >= MIN_JUDGED_ROWS
    return leftover if was_checked or leftover is Leftover.STRUCTURE else Leftover.UNKNOWN


def _equation(
    outcome: Outcome, score: Score, r2: float, is_settled: bool, study: Study
) -> EquationFit:
    evidence, selection, terms = outcome.evidence, outcome.selection, outcome.terms
    scores, size = evidence.scores(selection.by_size), selection.size
    is_fixed = study.plan.by_cv or terms.size is not None
    is_plain = outcome.is_white or bool(np.all(outcome.weighing.band_weights == 1))
    return EquationFit(
        candidates=outcome.columns,
        score=score,
        by_size={
            k: SizeFit(
                solution.support,
                float(scores[k] - scores[size]),
                (selection.cv_errors or {}).get(k),
                solution.status,
                solution.gap,
            )
            for k, solution in sorted(selection.by_size.items())
        },
        size=size,
        size_given=terms.size is not None,
        rival_sizes=range(size, size + 1) if is_fixed else range(max(terms.max_size, size) + 1),
        at_max_terms=terms.size is None and terms.max_size <= size < len(outcome.columns),
        noise="white" if outcome.is_white else "correlated",
        leftover=_leftover(study, outcome),
        screening_settled=is_settled,
        alpha=float(selection.alpha),
        r2=r2,
        filtered_r2=None if is_plain else 1 - evidence.rss(selection.chosen),
    )


def collect(
    study: Study,
    outcomes: Sequence[Outcome],
    linked: LinkedFit | None,
    unsettled: list[int],
) -> Fit:
    """Refit the chosen models on the rows, and collect what a user may ask of them."""
    data = study.data
    models = [(outcome, outcome.scaled_coef()) for outcome in outcomes]
    scores = [deciding_score(outcome.evidence, outcome.selection) for outcome in outcomes]
    adjust = [outcome.is_white for outcome in outcomes]
    joint_variances = {}
    if linked is not None:
        for outcome, score, coef, variances in zip(
            linked.outcomes, linked.scores, *linked.fit, strict=True
        ):
            target = outcome.target
            models[target], scores[target], adjust[target] = (outcome, coef), score, False
            joint_variances[target] = variances
    fits = refit(data, models, adjust)

    coef = np.array([fit.coef for fit in fits])
    r2 = data.r2(np.array([fit.rss for fit in fits]))
    errors, equations = np.zeros_like(coef), []
    for target, ((outcome, _), refitted) in enumerate(zip(models, fits, strict=True)):
        variances = joint_variances.get(target, _variances(outcome, refitted.rss))
        errors[target, outcome.columns] = np.sqrt(variances) * outcome.evidence.units
        is_settled = target not in unsettled
        equations.append(_equation(outcome, scores[target], float(r2[target]), is_settled, study))
    errors[coef == 0] = 0.0
    fit = Fit(coef, errors, tuple(equations), linked.link if linked else None)
    if study.plan.by_cv:  # The paper's method judges nothing.
        return fit
    # Weights and constraints are what keep a fit from least squares.
    constrained = {o.target for o in outcomes if o.evidence.problem.bounded} | {*joint_variances}
    bent = {
        target: np.flatnonzero(row)
        for target, row in enumerate(coef)
        if (target in constrained or not adjust[target]) and row.any() and r2[target] < 1
    }
    for target, gram in study.inputs.plain_moments(bent).items():
        judged = target, gram, fits[target], float(r2[target]), target in constrained
        fit = fit.with_doubts(_far_from_least_squares(study, *judged))
    return fit
