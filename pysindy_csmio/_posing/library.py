"""A table of columns on the records."""

from typing import NamedTuple

import numpy as np

from .._libraries import ColumnTable
from .._structure import Products, product_rows, read_products
from .._trajectory import KnownLibrary, Library, Mechanism, Records, compiled

# The library is evaluated on no more rows than make this many values.
MAX_ENTRIES = 20_000_000
# Noise may carry a value this many deviations out of a column's domain.
STRAY_NOISE = 5.0


class LibraryOnRecords(NamedTuple):
    """`rows` is the library on the data, with gaps bridged. Of very many rows it has a sample.

    `domain` has the least and the most of each variable at which the library is finite.
    """

    function: Library
    products: Products
    rows: np.ndarray
    domain: np.ndarray


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.union1d(values.argmin(axis=0), values.argmax(axis=0))


def _within_domain(
    table: ColumnTable, names: list[str], records: Records, variables: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variables and the library in the rows `at`, with noise kept inside every domain."""
    points = variables[at]
    rows = table.values(points.T).T
    if not (strays := ~np.isfinite(rows**2).all(axis=1)).any():
        return points, rows
    given, refused = rows[strays], np.ones(strays.sum(), dtype=bool)
    if not strays.all():
        d, finite = records.x.shape[1], points[~strays]
        inside = np.clip(points[strays, :d], finite[:, :d].min(axis=0), finite[:, :d].max(axis=0))
        noise = np.sqrt(np.mean(np.diff(variables[:, :d], 2, axis=0) ** 2, axis=0) / 6)
        is_noise = (np.abs(inside - points[strays, :d]) <= STRAY_NOISE * noise).all(axis=1)
        is_lone = (np.convolve(strays, np.ones(3), "same") == 1)[strays]
        points[strays, :d] = inside
        rows[strays] = table.values(points[strays].T).T
        refused = ~(is_noise | is_lone) | ~np.isfinite(rows[strays] ** 2).all(axis=1)
    if refused.any():
        values, row = given[refused.argmax()], at[strays][refused.argmax()]
        column = np.isfinite(values**2).argmin()
        raise ValueError(
            f"The library is not finite on record {records.number[row]}: its column "
            f"{table.names(names)[column]!r} is {values[column]:g} at sample "
            f"{row - np.searchsorted(records.number, records.number[row])}."
        )
    return points, rows


@np.errstate(all="ignore")
def on_records(
    table: ColumnTable,
    names: list[str],
    records: Records,
    variables: np.ndarray,
    mechanism: Mechanism,
) -> LibraryOnRecords:
    """The table has been fitted to the `variables`, which have those `names`."""
    stride = len(variables) * len(table) // MAX_ENTRIES + 1
    at = np.union1d(np.arange(0, len(variables), stride), _extremes(variables))
    points, rows = _within_domain(table, names, records, variables, at)
    domain = np.array([points.min(axis=0), points.max(axis=0)])
    function, sample = compiled(table, *domain), product_rows(len(rows))
    if not isinstance(function, KnownLibrary):  # A column may be flat in all but a few rows.
        sample = np.union1d(sample, _extremes(rows))
    # A curved column, a reaction or an output is no copy or product of others, whatever its values.
    values, apart = rows[sample], sorted({*mechanism.formulas, *mechanism.reactions})
    apart += range(len(table) - len(records.outputs), len(table))
    values[:, apart] = np.random.default_rng(0).uniform(1, 2, (len(values), len(apart)))
    return LibraryOnRecords(function, read_products(values), rows, domain)
