"""A fitted law, run on in time. `run_band` gives the `Band` of an `Ensemble` under a `Signal`."""

from .band import MAX_LEVEL, Band, run_band
from .ensemble import Ensemble
from .function import read_function
from .samples import Habit, read_samples
from .signal import Signal, constant, joined

__all__ = [
    "MAX_LEVEL",
    "Band",
    "Ensemble",
    "Habit",
    "Signal",
    "constant",
    "joined",
    "read_function",
    "read_samples",
    "run_band",
]
