"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache the result on disk if possible."""
    # NumPy's error model drops the zero check on division, which would stop vectorisation.
    try:
        return njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        # numba raises at import when neither the package nor the user's cache is writable.
        return njit(function, nogil=True, error_model="numpy")
