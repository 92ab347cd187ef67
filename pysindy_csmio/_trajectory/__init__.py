"""The fit to the states themselves. `fit_trajectory` takes a `Task` and gives a `TrajectoryFit`."""

from .data import Records, are_replicates, first_path, one_clock
from .model import JoinedLibrary, KnownLibrary, Library, OpaqueLibrary
from .result import CannotFit, Failed, Hopeless, Task, TrajectoryFit, check_size, fit_trajectory

__all__ = [
    "CannotFit",
    "Failed",
    "Hopeless",
    "JoinedLibrary",
    "KnownLibrary",
    "Library",
    "OpaqueLibrary",
    "Records",
    "Task",
    "TrajectoryFit",
    "are_replicates",
    "check_size",
    "first_path",
    "fit_trajectory",
    "one_clock",
]
