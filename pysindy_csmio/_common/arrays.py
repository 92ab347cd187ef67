"""Arrays from whatever the user passes."""

from collections.abc import Iterator, KeysView, ValuesView
from typing import Any

import numpy as np
from scipy import sparse

# The median of a squared standard normal, by which a median square gives a variance.
MEDIAN_SQUARE = 0.455


def listed(values: Any) -> Any:
    """A list in place of a generator, which can be read only once, or of a view of a dict."""
    if isinstance(values, dict) and any(isinstance(item, Iterator) for item in values.values()):
        return {name: listed(item) for name, item in values.items()}
    return list(values) if isinstance(values, Iterator | KeysView | ValuesView) else values


def real_array(values: Any, name: str) -> np.ndarray:
    """A plain array of real numbers, in the user's own memory and type where possible."""
    if sparse.issparse(values):
        raise TypeError(f"{name} must be a dense array, got a sparse one; call .toarray().")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; leave those rows out or fill them in.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be a rectangular array of real numbers: {error}") from error
    if array.dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported: {name} must be real, got {array.dtype}. "
            "Treat real and imaginary parts as separate states."
        )
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, got dtype {array.dtype}.")
    return array


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """`R` with `R @ R.T == covariance`, which may be singular and in very unlike units."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), 0))
    safe = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return scales[:, None] * vectors[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0))
