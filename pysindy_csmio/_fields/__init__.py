"""Partial differential equations, scored by the likelihood of their weak residuals."""

from .fit import fit_fields
from .posing import check_field_sizes, pose_fields
