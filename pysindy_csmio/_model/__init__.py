"""The PySINDy model that is handed records, and so has no structure to read."""

from .trajectory_sindy import TrajectorySINDy

__all__ = ["TrajectorySINDy"]
