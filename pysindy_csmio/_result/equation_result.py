"""What a fitted optimizer tells its user about each equation."""

from dataclasses import dataclass

from .._search import nonzero_terms
from .result import Result


@dataclass(frozen=True)
class SizeResult:
    """The best model that was found with a given number of terms.

    These are the values of `EquationResult.by_size`.

    Attributes
    ----------
    terms : tuple of int
        Its terms, as column numbers in the library.
    score : float
        Its score minus that of the chosen model, so lower is better. The odds in favour of the
        chosen model are `exp(score / 2)` to one.
    cv_error : float or None
        Its squared validation error, summed over the folds. None if it was not cross-validated.
    status : str
        Whether it was proven the best of its size, as for `EquationResult`.
    gap : float
        The share by which the objective might still fall at this size.
    """

    __module__ = "pysindy_csmio"

    terms: tuple[int, ...]
    score: float
    cv_error: float | None
    status: str
    gap: float


@dataclass(frozen=True)
class EquationResult:
    """The details of the search for one equation.

    A fitted `CSMIOOptimizer` has one for each equation in `results_`.

    Attributes
    ----------
    terms : tuple of int
        The chosen terms, as column numbers in the library.
    candidates : tuple of int
        The columns that were searched, after any screening.
    by_size : dict of int to SizeResult
        The best model for each number of terms that was tried.
    status : str
        "optimal" if no other set of as many candidates is better. The Notes have the other values.
    gap : float
        The share by which the objective might still fall, if the proof was cut short.
    noise : {"white", "correlated"}
        The kind of error that was found in the rows.
    alpha : float
        The ridge weight that the search used.
    r2 : float
        The plain R2 on the rows. Differences of noisy states are mostly noise, so the right
        equation can have a low value. Under `TrajectorySINDy`, it compares the fitted path with the
        measurements.
    filtered_r2 : float or None
        The share of the target that is explained, once correlated noise has been weighted down.
        After the trajectory fit, it is the share of the path's slope that needs no process noise.
        None for a plain least-squares fit.
    verdict : {"adequate", "ambiguous", "approximate", "unchecked"}
        How far the equation can be trusted. `CSMIOOptimizer.verdicts_` explains each word.

    Notes
    -----
    A `status` other than "optimal" says why there is no proof.

    "gap_limit", "node_limit", "time_limit"
        The search stopped at `mip_gap`, `max_nodes` or `time_limit`.
    "coefficient_bound"
        A scaled coefficient reached the bound that CPLEX works under.
    "unproven"
        This size had only a quick search, which swaps terms in and out.
    "local"
        After the trajectory fit: every rival that was refitted did worse. No more is claimed.

    After the trajectory fit, "optimal" holds for the model as linearised about the fitted path.
    The other equations keep their terms in that proof, and links between equations are ignored.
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
