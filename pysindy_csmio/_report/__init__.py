"""A result in words, pictures and sympy."""

from .export import to_sympy
from .labels import variable_names_of
from .plot_fit import plot_fit
from .plots import plot_inclusion, plot_scores
from .summary import Summary, summary
