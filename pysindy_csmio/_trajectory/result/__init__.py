"""The whole fit, and what is reported of it."""

from .fit import TrajectoryFit, fit_trajectory
from .task import (
    MAX_JOINT_COLUMNS,
    CannotFit,
    Failed,
    Hopeless,
    Mechanism,
    Step,
    TrajectoryTask,
    Varying,
    check_size,
)
