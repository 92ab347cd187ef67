"""Screen, weigh, search and refit: the paper's method. `regress` gives a `Fit`."""

from .pde import with_pde_doubts
from .regress import regress
