"""One set of terms: integrate, filter, refit, and see what is left over."""

from .between import deviations_at, doubt_at, outliers_at, path_at
from .flow import integrate, term_effects
from .hierarchy import LEAST_SPREAD
from .leftover import (
    has_structure,
    is_lawless,
    is_too_fast,
    is_too_sparse,
    is_too_stiff,
)
from .linear import Rows
from .narrow import Narrow
from .refit import MAX_SUBSTEPS, Estimate, refit, step, with_enough_substeps
from .residuals import SMALL_KICKS, fails, is_white, kick_shares
from .run import advance, ensemble_slopes, run_forward
from .unknowns import unknowns_of
from .weights import outlier_threshold
