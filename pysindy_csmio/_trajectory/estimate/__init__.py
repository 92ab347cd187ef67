"""One set of terms: integrate, filter, refit, and see what is left over."""

from .between import deviations_at, doubt_at, outliers_at, path_at
from .leftover import has_structure, unexplained_by_library
from .linear import Rows
from .narrow import Narrow
from .refit import MAX_SUBSTEPS, Estimate, refit, with_enough_substeps
from .residuals import SMALL_KICKS, fails, is_white, kick_shares
from .run import advance, ensemble_slopes, run_forward
from .unknowns import unknowns_of

__all__ = [
    "MAX_SUBSTEPS",
    "SMALL_KICKS",
    "Estimate",
    "Narrow",
    "Rows",
    "advance",
    "deviations_at",
    "doubt_at",
    "ensemble_slopes",
    "fails",
    "has_structure",
    "is_white",
    "kick_shares",
    "outliers_at",
    "path_at",
    "refit",
    "run_forward",
    "unexplained_by_library",
    "unknowns_of",
    "with_enough_substeps",
]
