"""The whole fit, and what is reported of it."""

from .escape import Course
from .fit import TrajectoryFit, fit_trajectory
from .task import (
    MAX_JOINT_COLUMNS,
    CannotFit,
    Failed,
    Mechanism,
    Step,
    TrajectoryTask,
    Varying,
    check_size,
)
