"""One set of terms: integrate, filter, refit, and see what is left over."""

from .between import path_at_samples
from .linearise import finer_ends
from .refit import MAX_SUBSTEPS, Estimate, refit, with_enough_substeps
from .residuals import SMALL_KICKS, fails, is_white, kick_shares

__all__ = [
    "MAX_SUBSTEPS",
    "SMALL_KICKS",
    "Estimate",
    "fails",
    "finer_ends",
    "is_white",
    "kick_shares",
    "path_at_samples",
    "refit",
    "with_enough_substeps",
]
