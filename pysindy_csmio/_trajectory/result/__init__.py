"""The whole fit, and what is reported of it."""

from .ensemble import MAX_STEPS, Ensemble
from .fit import TrajectoryFit, fit_trajectory
from .posterior import Posterior
from .task import (
    MAX_JOINT_COLUMNS,
    MAX_SIZE,
    CannotFit,
    Failed,
    Hopeless,
    Mechanism,
    Step,
    Task,
    check_size,
)

__all__ = [
    "MAX_JOINT_COLUMNS",
    "MAX_SIZE",
    "MAX_STEPS",
    "CannotFit",
    "Ensemble",
    "Failed",
    "Hopeless",
    "Mechanism",
    "Posterior",
    "Step",
    "Task",
    "TrajectoryFit",
    "check_size",
    "fit_trajectory",
]
