"""A fitted PySINDy library on the records."""

from typing import Any, NamedTuple

import numpy as np
import pysindy as ps

from .._structure import Products, product_rows, read_products
from .._trajectory import (
    KnownLibrary,
    Library,
    Mechanism,
    Records,
)
from .columns import as_function, transformed

SPATIAL_LIBRARIES = ("PDELibrary", "WeakPDELibrary", "SINDyPILibrary")
# The library is evaluated on no more rows than make this many values.
MAX_ENTRIES = 20_000_000
# Noise may carry a value this many deviations out of a column's domain.
STRAY_NOISE = 5.0


class ReadLibrary(NamedTuple):
    """`rows` is the library on the data, with gaps bridged. Of very many rows it has a sample.

    `domain` has the least and the most of each variable at which the library is finite.
    `variables` are those that it was fitted to.
    """

    function: Library
    products: Products
    rows: np.ndarray
    domain: np.ndarray
    variables: np.ndarray


def check_library(library: Any) -> None:
    if not isinstance(library, ps.feature_library.base.BaseFeatureLibrary):
        raise TypeError(f"feature_library must be a PySINDy library, got {type(library).__name__}.")
    if any(kind.__name__ in SPATIAL_LIBRARIES for kind in type(library).__mro__):
        raise ValueError(
            f"TrajectorySINDy needs a library of states and inputs alone, and a "
            f"{type(library).__name__} has derivatives. Use ps.SINDy(optimizer=CSMIOOptimizer()), "
            "or FieldSINDy for a PDE."
        )
    for part in getattr(library, "libraries", ()):
        check_library(part)


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.union1d(values.argmin(axis=0), values.argmax(axis=0))


def _within_domain(
    library: Any, records: Records, variables: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variables and the library in the rows `at`, with noise kept inside every domain."""
    points, every = variables[at], np.arange(variables.shape[1])
    rows = transformed(library, every, points)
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
        rows[strays] = transformed(library, every, points[strays])
        refused = ~(is_noise | is_lone) | ~np.isfinite(rows[strays] ** 2).all(axis=1)
    if refused.any():
        values, row = given[refused.argmax()], at[strays][refused.argmax()]
        column = np.isfinite(values**2).argmin()
        raise ValueError(
            f"The library is not finite on record {records.number[row]}: its column "
            f"{library.get_feature_names()[column]!r} is {values[column]:g} at sample "
            f"{row - np.searchsorted(records.number, records.number[row])}."
        )
    return points, rows


@np.errstate(all="ignore")
def read_library(
    library: Any, records: Records, variables: np.ndarray, mechanism: Mechanism
) -> ReadLibrary:
    """`library` has been fitted."""
    stride = len(variables) * library.n_output_features_ // MAX_ENTRIES + 1
    at = np.union1d(np.arange(0, len(variables), stride), _extremes(variables))
    points, rows = _within_domain(library, records, variables, at)
    domain = np.array([points.min(axis=0), points.max(axis=0)])
    function = as_function(library, *domain)
    sample = product_rows(len(rows))
    if not isinstance(function, KnownLibrary):  # A column may be flat in all but a few rows.
        sample = np.union1d(sample, _extremes(rows))
    # A curved column, a reaction or an output is no copy or product of others, whatever its values.
    values, own = rows[sample], sorted({*mechanism.formulas, *mechanism.reactions})
    own += range(rows.shape[1] - len(records.outputs), rows.shape[1])
    values[:, own] = np.random.default_rng(0).uniform(1, 2, (len(values), len(own)))
    return ReadLibrary(function, read_products(values), rows, domain, variables)
