"""Checked rows, settings and constraints. `check_inputs` gives an `Inputs`."""

from .check import Inputs, check_inputs, check_sizes
from .constraints import Constraints, Resolved, count_allowed, name_index, resolve
from .data import Data, spread_rows
from .folds import split_rows
from .known import exact_zeros, with_known
from .limits import PILE_UP, Limit, find_limits
from .moments import batches, library_products, plain_moments, residuals
from .samples import Samples, check_samples, is_many, per_record
from .settings import Settings, check_settings
from .tables import as_inputs, as_table, as_times, column_names

__all__ = [
    "PILE_UP",
    "Constraints",
    "Data",
    "Inputs",
    "Limit",
    "Resolved",
    "Samples",
    "Settings",
    "as_inputs",
    "as_table",
    "as_times",
    "batches",
    "check_inputs",
    "check_samples",
    "check_settings",
    "check_sizes",
    "column_names",
    "count_allowed",
    "exact_zeros",
    "find_limits",
    "is_many",
    "library_products",
    "name_index",
    "per_record",
    "plain_moments",
    "residuals",
    "resolve",
    "split_rows",
    "spread_rows",
    "with_known",
]
