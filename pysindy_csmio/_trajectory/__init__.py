"""The fit to the states themselves. `fit_trajectory` takes a `Task` and gives a `TrajectoryFit`."""

from .data import (
    Drive,
    Records,
    are_replicates,
    first_path,
    one_clock,
    read_drive,
    stage_inputs,
    with_hidden_spread,
)
from .estimate import run_forward
from .model import FEW_STATES, JoinedLibrary, KnownLibrary, Law, Library, OpaqueLibrary, TreeLibrary
from .result import (
    MAX_SIZE,
    MAX_STEPS,
    CannotFit,
    Ensemble,
    Failed,
    Hopeless,
    Mechanism,
    Posterior,
    Step,
    Task,
    TrajectoryFit,
    check_size,
    fit_trajectory,
)
from .search import Start

__all__ = [
    "FEW_STATES",
    "MAX_SIZE",
    "MAX_STEPS",
    "CannotFit",
    "Drive",
    "Ensemble",
    "Failed",
    "Hopeless",
    "JoinedLibrary",
    "KnownLibrary",
    "Law",
    "Library",
    "Mechanism",
    "OpaqueLibrary",
    "Posterior",
    "Records",
    "Start",
    "Step",
    "Task",
    "TrajectoryFit",
    "TreeLibrary",
    "are_replicates",
    "check_size",
    "first_path",
    "fit_trajectory",
    "one_clock",
    "read_drive",
    "run_forward",
    "stage_inputs",
    "with_hidden_spread",
]
