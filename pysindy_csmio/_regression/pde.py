"""Whether a regression's PDE is to be doubted. Its differences and windows err in ways that other
columns can mimic, and that its model of the noise does not see.
"""

from dataclasses import replace

import numpy as np

from .._report import EquationFit, Fit, Leftover
from .._search import coefficients

# By their rms, as shares of the target: a miss that is large, and a term that is slight.
LARGE_MISS = 0.3
SLIGHT_TERM = 0.1
ADVICE = "For a PDE, FieldSINDy takes the same fields and a PDELibrary, and models their errors."


def _is_doubtful(equation: EquationFit) -> bool:
    problem, own = equation.score.problem, list(equation.chosen.support)
    coef = coefficients(problem, equation.chosen.support)[own]
    spreads = np.linalg.pinv(problem.gram[np.ix_(own, own)]).diagonal()
    is_slight = (coef**2 < SLIGHT_TERM**2 * spreads) & ~problem.required[own]
    return equation.miss > LARGE_MISS**2 or (is_slight.any() and not equation.size_given)


def with_pde_doubts(fit: Fit) -> Fit:
    """`fit` has its verdicts."""
    equations = tuple(
        replace(own, leftover=Leftover.DOUBTFUL_PDE, verdict="approximate")
        if own.verdict in ("adequate", "unchecked") and _is_doubtful(own)
        else own
        for own in fit.equations
    )
    is_doubted = any(own.verdict not in ("adequate", "unchecked") for own in equations)
    return replace(fit, equations=equations, remarks=fit.remarks + (ADVICE,) * is_doubted)
