"""From starts to the best terms and the kind of noise."""

from .climb import Summit
from .discount import discounted
from .search import is_convincing, is_hopeless, search

__all__ = ["Summit", "discounted", "is_convincing", "is_hopeless", "search"]
