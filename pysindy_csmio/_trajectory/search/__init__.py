"""From starts to the best terms and the kind of noise."""

from .climb import MIN_GAIN, Optimum, climb
from .discount import discounted
from .neighbourhood import Neighbourhood
from .proposals import PlainNeighbourhood
from .search import is_convincing, search, with_spreads_fitted
from .shooting import shot_starts
from .starts import Start
from .valleys import LOOSE
