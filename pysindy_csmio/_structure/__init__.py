"""What bare rows reveal. `read_structure` gives a frozen `Structure`."""

from .differences import Differencing, centred
from .products import Products
from .read import Structure, read_structure

__all__ = ["Differencing", "Products", "Structure", "centred", "read_structure"]
