"""The fit to the states themselves. `fit_trajectory` takes a `Task` and gives a `TrajectoryFit`."""

from .data import Records, first_path, one_clock
from .model import JoinedLibrary, KnownLibrary, Library, OpaqueLibrary
from .result import CannotFit, Failed, Task, check_size, fit_trajectory

__all__ = [
    "CannotFit",
    "Failed",
    "JoinedLibrary",
    "KnownLibrary",
    "Library",
    "OpaqueLibrary",
    "Records",
    "Task",
    "check_size",
    "first_path",
    "fit_trajectory",
    "one_clock",
]
