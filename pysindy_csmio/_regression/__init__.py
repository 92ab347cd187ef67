"""Screen, weigh, search and refit: the paper's method. `regress` gives a `Fit`."""

from .regress import regress

__all__ = ["regress"]
