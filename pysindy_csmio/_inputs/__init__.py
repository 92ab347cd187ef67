"""Checked rows, settings and constraints. `check_inputs` gives an `Inputs`."""

from .check import Inputs, check_inputs, check_sizes
from .constraints import Constraints, Resolved, name_index, resolve
from .data import Data, spread_rows
from .folds import split_rows
from .moments import batches, library_products, plain_moments, residuals
from .samples import Samples, as_table, check_samples, is_many
from .settings import Settings, check_settings

__all__ = [
    "Constraints",
    "Data",
    "Inputs",
    "Resolved",
    "Samples",
    "Settings",
    "as_table",
    "batches",
    "check_inputs",
    "check_samples",
    "check_settings",
    "check_sizes",
    "is_many",
    "library_products",
    "name_index",
    "plain_moments",
    "residuals",
    "resolve",
    "split_rows",
    "spread_rows",
]
