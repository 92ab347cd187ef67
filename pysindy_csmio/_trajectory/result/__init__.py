"""The whole fit, and what is reported of it."""

from .fit import CannotFit, Failed, Task, check_size, fit_trajectory

__all__ = ["CannotFit", "Failed", "Task", "check_size", "fit_trajectory"]
