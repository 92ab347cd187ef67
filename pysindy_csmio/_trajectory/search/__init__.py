"""From starts to the best terms and the kind of noise."""

from .climb import MIN_GAIN, Optimum
from .discount import discounted
from .neighbourhood import Neighbourhood
from .proposals import PlainNeighbourhood
from .search import NoLaw, climbed_with_free_records, search
from .shooting import shot_starts
from .starts import Start
from .valleys import LOOSE
