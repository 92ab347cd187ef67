"""Partial differential equations, scored by the likelihood of their weak residuals."""

from .field_sindy import FieldSINDy

__all__ = ["FieldSINDy"]
