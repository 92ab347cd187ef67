"""One set of terms: integrate, filter, refit, and see what is left over."""

from .between import doubt_at, path_at
from .leftover import has_structure, unexplained_by_library
from .refit import MAX_SUBSTEPS, Estimate, refit, with_enough_substeps
from .residuals import SMALL_KICKS, fails, is_white, kick_shares
from .run import run_forward

__all__ = [
    "MAX_SUBSTEPS",
    "SMALL_KICKS",
    "Estimate",
    "doubt_at",
    "fails",
    "has_structure",
    "is_white",
    "kick_shares",
    "path_at",
    "refit",
    "run_forward",
    "unexplained_by_library",
    "with_enough_substeps",
]
