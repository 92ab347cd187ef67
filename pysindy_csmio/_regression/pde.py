"""Whether a regression's PDE is to be doubted. Its differences and windows err in ways that other
columns can mimic, and that its model of the noise does not see.
"""

from dataclasses import replace

import numpy as np

from .._result import Doubt, EquationFit, Fit, Leftover, Severity, verdicts_of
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
    """Of the equations that have no other doubt."""
    equations = list(fit.equations)
    for target, verdict in enumerate(verdicts_of(fit)):
        if verdict in ("adequate", "unchecked") and _is_doubtful(equations[target]):
            equations[target] = replace(equations[target], leftover=Leftover.DOUBTFUL_PDE)
    return replace(fit, equations=tuple(equations)).with_doubts([Doubt(Severity.ADVICE, ADVICE)])
