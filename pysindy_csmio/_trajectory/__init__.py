"""The fit to the states themselves. `fit_trajectory` takes a `Task` and gives a `TrajectoryFit`."""

from .first_path import first_path
from .fit import CannotFit, Failed, Task, TrajectoryFit, check_size, fit_trajectory
from .library import JoinedLibrary, KnownLibrary, Library, OpaqueLibrary
from .records import Records, one_clock

__all__ = [
    "CannotFit",
    "Failed",
    "JoinedLibrary",
    "KnownLibrary",
    "Library",
    "OpaqueLibrary",
    "Records",
    "Task",
    "TrajectoryFit",
    "check_size",
    "first_path",
    "fit_trajectory",
    "one_clock",
]
