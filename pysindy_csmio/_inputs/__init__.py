"""Checked rows, settings and constraints. `check_inputs` gives an `Inputs`."""

from .check import Inputs, check_inputs
from .constraints import Constraints, Resolved, name_index
from .data import Data
from .folds import split_rows
from .moments import batches, library_products, plain_moments, residuals
from .settings import Settings

__all__ = [
    "Constraints",
    "Data",
    "Inputs",
    "Resolved",
    "Settings",
    "batches",
    "check_inputs",
    "library_products",
    "name_index",
    "plain_moments",
    "residuals",
    "split_rows",
]
