"""Small generated experiments, of which an oracle keeps those that the data settle.

Seeds below `FIRST_DEVELOPMENT_SEED` are for reporting. Tune on the others.
"""

from .experiments import DESIGNS, FIRST_DEVELOPMENT_SEED, NOISES, Experiment, experiment
from .judging import ENTRY_POINTS, judged
from .laws import LAWS
from .specimens import KINDS, specimens

__all__ = [
    "DESIGNS",
    "ENTRY_POINTS",
    "FIRST_DEVELOPMENT_SEED",
    "KINDS",
    "LAWS",
    "NOISES",
    "Experiment",
    "experiment",
    "judged",
    "specimens",
]
