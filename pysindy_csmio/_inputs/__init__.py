"""The optimizer's rows, settings and constraints, checked. `check_inputs` gives an `Inputs`."""

from .check import Inputs, check_inputs, check_sizes
from .constraints import Constraints, Resolved, count_allowed, in_order_of, name_index, resolve
from .data import Data, spread_rows
from .folds import split_rows
from .limits import PILE_UP, Limit, find_limits
from .moments import batches, library_products, plain_moments, residuals
from .settings import Settings, check_settings
