"""Small generated experiments, of which an oracle keeps those that the data settle.

Seeds below `FIRST_DEVELOPMENT_SEED` are for reporting. Tune on the others.
"""

from .experiments import DESIGNS, FIRST_DEVELOPMENT_SEED, NOISES, Experiment, experiment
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
    "Experiment",
    "experiment",
    "judged",
    "outcome",
    "setup",
    "specimens",
]
