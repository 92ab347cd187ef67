"""The whole fit, and what is reported of it."""

from .fit import CannotFit, Failed, Hopeless, Task, TrajectoryFit, check_size, fit_trajectory

__all__ = [
    "CannotFit",
    "Failed",
    "Hopeless",
    "Task",
    "TrajectoryFit",
    "check_size",
    "fit_trajectory",
]
