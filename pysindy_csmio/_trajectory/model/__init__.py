"""The model of the data: its library, its prior, its noise, and the budget it may cost."""

from .budget import MIN_WORK, Budget, OutOfTime
from .constants import MAX_VARIANTS, Constants, Shape, moved_by, with_waves_chosen
from .directions import with_directions
from .from_table import compiled
from .library import KnownLibrary, Law, Library, Slopes
from .model import FEW_STATES, FEW_VALUES, UNSCREENED_TERMS, Deviation, Guess, Model, Variances
from .noise import KINDS, Noise
from .prior import BASE_PRICE, TERM_SIZE, Prior, make_prior, with_tails, with_velocities
from .terms import Entries
