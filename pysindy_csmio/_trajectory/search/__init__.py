"""From starts to the best terms and the kind of noise."""

from .climb import Summit
from .discount import discounted
from .neighbourhood import Neighbourhood
from .proposals import PlainNeighbourhood
from .search import is_convincing, is_hopeless, search
from .starts import Start

__all__ = [
    "Neighbourhood",
    "PlainNeighbourhood",
    "Start",
    "Summit",
    "discounted",
    "is_convincing",
    "is_hopeless",
    "search",
]
