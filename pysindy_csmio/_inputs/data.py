"""The checked rows of a fit, read in blocks so that the library is never copied whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common import real_array

# 8 MB of float64: enough for BLAS to run at speed, small beside any library worth blocking.
BLOCK_ENTRIES = 2**20
# Rows that a thread takes at once. Shorter runs were slower.
MAX_RUN_ROWS = 8192
N_SAMPLE_ROWS = 48
MIN_SUM_OF_SQUARES = 1e-290


@dataclass(frozen=True)
class Data:
    """`library` is the user's array. The other fields cover only the rows in use, `rows`."""

    library: np.ndarray
    targets: np.ndarray
    rows: np.ndarray | None
    root_weights: np.ndarray | None
    rounding: float
    target_type: np.dtype

    @property
    def n_rows(self) -> int:
        return len(self.targets)

    @property
    def n_columns(self) -> int:
        return self.library.shape[1]

    @property
    def n_targets(self) -> int:
        return self.targets.shape[1]

    def read(self, rows: slice | np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """Unweighted float64 values, which may be a view. `columns` is sorted and unique."""
        index = rows if self.rows is None else self.rows[rows]
        if columns is None or len(columns) == self.n_columns:
            block = self.library[index]
        elif isinstance(index, slice):
            block = self.library[index]
            block = block.take(columns, axis=1) if block.flags.c_contiguous else block[:, columns]
        else:
            block = self.library[np.ix_(index, columns)]
        return block.astype(np.float64, copy=False)

    def weigh(self, rows: slice | np.ndarray, values: np.ndarray) -> np.ndarray:
        return values if self.root_weights is None else values * self.root_weights[rows, None]

    def runs(self, columns: np.ndarray | None = None) -> list[slice]:
        """Runs of rows, over each of which `columns` make a block of bounded size."""
        width = self.n_columns if columns is None else max(len(columns), 1)
        step = min(max(BLOCK_ENTRIES // width, 64), MAX_RUN_ROWS)
        return [slice(start, start + step) for start in range(0, self.n_rows, step)]

    def blocks(self, columns: np.ndarray | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """The weighted library, a run of rows at a time."""
        for rows in self.runs(columns):
            yield rows, self.weigh(rows, self.read(rows, columns))

    def weighted_targets(self, which: Any = slice(None)) -> np.ndarray:
        return self.weigh(slice(None), self.targets[:, which])

    def r2(self, rss: np.ndarray) -> np.ndarray:
        """A constant target scores 1 if it is fitted and 0 if not, as in scikit-learn."""
        y = np.array(self.targets.T, order="C")
        means = np.average(y, 1, None if self.root_weights is None else self.root_weights**2)
        y -= means[:, None]
        y = self.weigh(slice(None), y.T).T
        spread = np.einsum("ij,ij->i", y, y)  # BLAS would wake its threads, which can cost more.
        rounding = 1e-24 * self.n_rows * means**2
        varies = spread > rounding
        return np.where(varies, 1 - rss / np.where(varies, spread, 1), rss <= rounding)

    def subset(self, rows: np.ndarray) -> "Data":
        return replace(
            self,
            targets=self.targets[rows],
            rows=rows if self.rows is None else self.rows[rows],
            root_weights=None if self.root_weights is None else self.root_weights[rows],
        )

    def sample_rows(self) -> np.ndarray:
        return spread_rows(self.n_rows)


def spread_rows(n_rows: int) -> np.ndarray:
    """A few rows from all over, spaced by the golden ratio to keep clear of any period."""
    if n_rows <= N_SAMPLE_ROWS:
        return np.arange(n_rows)
    places = np.arange(1, N_SAMPLE_ROWS + 1) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique((places * n_rows).astype(int))


def _check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    weights = real_array(sample_weight, "sample_weight").astype(np.float64)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have one entry for each of the {n_rows} rows, "
            f"got shape {weights.shape}."
        )
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"sample_weight must be finite and not negative, got {weights[bad[0]]} at row {bad[0]}."
        )
    if not weights.any():
        raise ValueError("sample_weight must have a weight above zero, got all zero.")
    return weights


def _all_nan_rows(array: np.ndarray) -> np.ndarray:
    rows = np.isnan(array[:, 0])
    for row in np.flatnonzero(rows):
        rows[row] = np.isnan(array[row]).all()
    return rows


def check_data(x: Any, y: Any, sample_weight: Any) -> Data:
    """Check shapes and types, and leave out rows that are all NaN or weigh nothing."""
    if y is None:
        raise ValueError("CSMIOOptimizer requires y to be passed, but the target y is None.")
    library, targets = real_array(x, "x_"), real_array(y, "y")
    if library.ndim != 2:
        raise ValueError(
            f"x_ must be a 2D array of rows by library columns, got shape {library.shape}. "
            "Reshape your data with .reshape(-1, 1) if it is a single column."
        )
    n_rows, n_columns = library.shape
    if n_rows == 0 or n_columns == 0:
        missing = "0 sample(s)" if n_rows == 0 else "0 feature(s)"
        raise ValueError(
            f"x_ must have rows and columns, got {missing} (shape={library.shape}) "
            "while a minimum of 1 is required."
        )
    if targets.ndim not in (1, 2) or len(targets) != n_rows or targets.size == 0:
        raise ValueError(
            f"y must have shape ({n_rows},) or ({n_rows}, n_targets), to match the rows of x_, "
            f"got shape {targets.shape}."
        )
    rounding = max(
        np.finfo(a.dtype if a.dtype.kind == "f" else float).eps for a in (library, targets)
    )
    target_type, targets = targets.dtype, targets.reshape(n_rows, -1).astype(np.float64, copy=False)

    in_use = ~_all_nan_rows(library) & ~_all_nan_rows(targets)
    root_weights = None
    if sample_weight is not None:
        weights = _check_weights(sample_weight, n_rows)
        in_use &= weights > 0
        root_weights = np.sqrt(weights / weights.max())
    if not in_use.any():
        raise ValueError("No rows are left: each is all NaN in x_ or y, or has sample_weight 0.")
    data = Data(library, targets, None, root_weights, float(rounding), target_type)
    return data if in_use.all() else data.subset(np.flatnonzero(in_use))


def _sums_of_squares(data: Data, name: str, start: int, block: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.einsum("ij,ij->j", block, block)
    if np.isfinite(sums).all():
        return sums
    if np.isfinite(block).all():
        raise ValueError(
            f"{name} is too large to square in column {np.flatnonzero(~np.isfinite(sums))[0]}; "
            "rescale it to below 1e150."
        )
    row, column = np.argwhere(~np.isfinite(block))[0]
    value = "NaN" if np.isnan(block[row, column]) else "infinity (inf)"
    row = start + row if data.rows is None else data.rows[start + row]
    raise ValueError(
        f"{name} must be finite, got {value} at row {row}, column {column}. "
        "Only rows that are NaN throughout are dropped."
    )


def check_values(data: Data) -> np.ndarray:
    """Refuse stray NaN and infinity. Returns each column's weighted sum of squares."""
    of_targets = _sums_of_squares(data, "y", 0, data.weighted_targets())
    of_columns = np.sum(
        [_sums_of_squares(data, "x_", r.start, b) for r, b in data.blocks()], axis=0
    )
    sample = data.sample_rows()
    for name, sums, values in (
        ("x_", of_columns, data.read(sample)),
        ("y", of_targets, data.targets),
    ):
        for column in np.flatnonzero(sums <= MIN_SUM_OF_SQUARES):
            if values[:, column].any():
                raise ValueError(
                    f"{name} is too small to square in column {column}; rescale it to above 1e-140."
                )
    return of_columns
