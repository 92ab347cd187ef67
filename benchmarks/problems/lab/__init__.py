"""Small generated experiments, which an oracle sorts by whether the data settle them.

Seeds below `FIRST_DEVELOPMENT_SEED` are for reporting. Tune on the others.
"""

from .experiments import (
    DESIGNS,
    FIRST_DEVELOPMENT_SEED,
    NOISES,
    Draw,
    Experiment,
    dropped,
    experiment,
)
from .fitting import outcome
from .judging import DIRECT, ENTRY_POINTS, judged
from .laws import LAWS
from .plans import PLANS
from .setups import setup
from .specimens import KINDS, specimens

__all__ = [
    "DESIGNS",
    "DIRECT",
    "ENTRY_POINTS",
    "FIRST_DEVELOPMENT_SEED",
    "KINDS",
    "LAWS",
    "NOISES",
    "PLANS",
    "Draw",
    "Experiment",
    "dropped",
    "experiment",
    "judged",
    "outcome",
    "setup",
    "specimens",
]
