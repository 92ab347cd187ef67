"""What every stage may use: compiling, threads, memory, progress and the warning class."""

from .arrays import MEDIAN_SQUARE, real_array
from .compile import clock, inner_kernel, kernel
from .memory import require_memory
from .parallel import run_all
from .progress import Progress
from .threads import map_in_blas_threads, one_blas_thread
from .warning import CSMIOWarning

__all__ = [
    "MEDIAN_SQUARE",
    "CSMIOWarning",
    "Progress",
    "clock",
    "inner_kernel",
    "kernel",
    "map_in_blas_threads",
    "one_blas_thread",
    "real_array",
    "require_memory",
    "run_all",
]
