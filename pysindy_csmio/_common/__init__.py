"""What every stage may use: compiling, threads, memory, progress, storage and the warning class."""

from .arrays import MEDIAN_SQUARE, listed, matrix_root, real_array
from .compile import clock, inner_kernel, kernel
from .memory import require_memory
from .parallel import run_all
from .plain import from_plain, to_plain
from .progress import Progress
from .threads import map_in_blas_threads, one_blas_thread
from .warning import CSMIOWarning
