"""The fit to the states themselves: `fit_trajectory` gives the `TrajectoryFit` of a task."""

from .data import (
    HELD,
    INTERPOLATED,
    JUMP_RATIO,
    SMOOTHED,
    STENCIL,
    Forcing,
    Records,
    are_replicates,
    first_path,
    one_clock,
    with_hidden_spread,
)
from .estimate import ensemble_slopes
from .model import (
    FEW_STATES,
    Entries,
    KnownLibrary,
    Law,
    Library,
    compiled,
    moved_by,
)
from .result import (
    MAX_JOINT_COLUMNS,
    CannotFit,
    Course,
    Failed,
    Mechanism,
    Step,
    TrajectoryFit,
    TrajectoryTask,
    Varying,
    check_size,
    fit_trajectory,
)
from .search import Start
