"""The one reader of PySINDy's libraries, which gives a `ColumnTable`, and our own two."""

from .energy import energy_preserving
from .formula_library import Constants, FormulaLibrary, ReactionLibrary, given_text
from .functions import Atom, Borrowed, Differences
from .read import Outline, outline_of, read_fitted_library, read_library
from .table import ColumnTable, Factor, Part
from .text import Text
