"""The model of the data: its library, its prior, its noise, and the effort it may cost."""

from .effort import Effort, OutOfTime
from .library import JoinedLibrary, KnownLibrary, Law, Library, OpaqueLibrary, Slopes
from .model import MAX_EVIDENCE, MIN_EVIDENCE, MIN_NOISE, RESOLVED, Guess, Model, Noise
from .prior import Prior, make_prior, with_velocities

__all__ = [
    "MAX_EVIDENCE",
    "MIN_EVIDENCE",
    "MIN_NOISE",
    "RESOLVED",
    "Effort",
    "Guess",
    "JoinedLibrary",
    "KnownLibrary",
    "Law",
    "Library",
    "Model",
    "Noise",
    "OpaqueLibrary",
    "OutOfTime",
    "Prior",
    "Slopes",
    "make_prior",
    "with_velocities",
]
