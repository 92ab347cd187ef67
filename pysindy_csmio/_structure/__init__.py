"""What bare rows reveal. `read_structure` gives a frozen `Structure`."""

from .differences import Differencing, centred
from .formulas import Formulas, read_formulas
from .prices import make_prices
from .products import Products, product_rows, read_products
from .read import MAX_STATES, Origin, Structure, read_structure
from .records import in_time_order
from .timeline import Timeline
