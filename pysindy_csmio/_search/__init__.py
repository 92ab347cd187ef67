"""The subset problem, its score and its solvers. Nothing here knows of time or noise.

An `Evidence` goes in, through `select_by_evidence` or `select_by_cv`, and a `Selection` comes out.
"""

from .constrained_fit import JointFit, fit_jointly
from .cplex import (
    FREE_EDITION_LIMIT,
    MAX_WEIGHT,
    Block,
    require_cplex,
    solve_cplex,
    solve_mixed_integer,
)
from .cross_validation import Fold, alpha_grid, select_by_cv
from .evidence import (
    Evidence,
    Terms,
    make_evidence,
    quick_choice,
    starting_points,
    with_overlap_discount,
)
from .kernels import extensions
from .native import coefficients, kernel_arrays, log_objective, solve_native
from .problem import (
    GRAM_RESOLUTION,
    Limits,
    LinearConstraints,
    SubsetProblem,
    SubsetSolution,
    Support,
)
from .rivals import WINDOW, Link, explore, nonzero_terms, score_linked
from .score import Score
from .selection import Search, Selection, deciding_score, select_by_evidence
from .swap_search import eliminated, swap_search
