"""A smoothing differentiator for PySINDy."""

from .penalized import PenalizedDerivative
