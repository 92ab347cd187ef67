"""What a fitted optimizer tells its user about each equation."""

from dataclasses import dataclass

from .._search import nonzero_terms
from .result import Result


@dataclass(frozen=True)
class SizeResult:
    """The best model found with one number of terms.

    `score` is relative to the chosen model, and lower is better. `cv_error` is the squared
    validation error, summed over the folds, under `selection="cv"`.
    """

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    score: float
    cv_error: float | None
    status: str
    gap: float


@dataclass(frozen=True)
class EquationResult:
    """One target's outcome. Terms and candidates are column numbers in the library.

    `status` is "optimal" only if no other subset of the candidates with as many terms is
    better. Otherwise it says what ended the proof, and `gap` is the share by which the
    objective might still fall. `r2` is that of the plain rows. Under correlated noise,
    `filtered_r2` is the share of the target explained once the noise has been weighted down.

    After the trajectory fit, "optimal" holds in the model as linearised about the fitted path,
    with the other equations keeping their terms and no links between them. "local" claims only
    that every rival that was refitted did worse.

    `verdict` is "adequate" (only noise is left, and no rival is close), "ambiguous" (a rival is
    within ten to one), "approximate" (structure is left over) or "unchecked".
    """

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    candidates: tuple[int, ...]
    by_size: dict[int, SizeResult]
    status: str
    gap: float
    noise: str
    alpha: float
    r2: float
    filtered_r2: float | None
    verdict: str = "unchecked"


def equation_result(result: Result, target: int) -> EquationResult:
    equation, terms = result.fit.equations[target], result.fit.terms(target)
    by_size = {
        size: SizeResult(
            terms
            if size == equation.size
            else equation.columns(nonzero_terms(equation.score.problem, best.support)),
            *best[1:],
        )
        for size, best in equation.by_size.items()
    }
    return EquationResult(
        terms,
        tuple(equation.candidates.tolist()),
        by_size,
        equation.chosen.status,
        equation.chosen.gap,
        equation.noise,
        equation.alpha,
        equation.r2,
        equation.filtered_r2,
        result.verdicts[target],
    )
