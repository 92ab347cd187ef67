"""The classes that PySINDy and scikit-learn see. They read, call an engine, and keep its result."""

from .field_sindy import FieldSINDy
from .optimizer import CSMIOOptimizer
from .trajectory_sindy import TrajectorySINDy
