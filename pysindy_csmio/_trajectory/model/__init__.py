"""The model of the data: its library, its prior, its noise, and the effort it may cost."""

from .constants import MAX_VARIANTS, Constants, Shape, moved_by, with_waves_chosen
from .directions import with_directions
from .effort import MIN_WORK, Effort, OutOfTime
from .library import JoinedLibrary, KnownLibrary, Law, Library, OpaqueLibrary, Slopes, TreeLibrary
from .model import (
    FEW_STATES,
    FEW_VALUES,
    MAX_EVIDENCE,
    MIN_EVIDENCE,
    MIN_NOISE,
    RESOLVED,
    UNSCREENED_TERMS,
    Guess,
    Model,
    Variances,
)
from .noise import KINDS, Noise
from .prior import BASE_PRICE, TERM_SIZE, Prior, make_prior, with_tails, with_velocities
from .terms import Entries

__all__ = [
    "BASE_PRICE",
    "FEW_STATES",
    "FEW_VALUES",
    "KINDS",
    "MAX_EVIDENCE",
    "MAX_VARIANTS",
    "MIN_EVIDENCE",
    "MIN_NOISE",
    "MIN_WORK",
    "RESOLVED",
    "TERM_SIZE",
    "UNSCREENED_TERMS",
    "Constants",
    "Effort",
    "Entries",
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
    "Shape",
    "Slopes",
    "TreeLibrary",
    "Variances",
    "make_prior",
    "moved_by",
    "with_directions",
    "with_tails",
    "with_velocities",
    "with_waves_chosen",
]
