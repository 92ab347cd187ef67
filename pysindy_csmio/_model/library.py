"""Any PySINDy library, as the function that the trajectory fit calls."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps

from .._structure import Products, product_rows, read_formulas, read_products
from .._trajectory import JoinedLibrary, KnownLibrary, Library, OpaqueLibrary, Records

N_PROBES = 48
SPATIAL_LIBRARIES = ("PDELibrary", "WeakPDELibrary", "SINDyPILibrary")


class ReadLibrary(NamedTuple):
    """`rows` is the library on the data, with gaps bridged."""

    function: Library
    products: Products
    rows: np.ndarray


def check_library(library: Any) -> None:
    if not isinstance(library, ps.feature_library.base.BaseFeatureLibrary):
        raise TypeError(f"feature_library must be a PySINDy library, got {type(library).__name__}.")
    if any(kind.__name__ in SPATIAL_LIBRARIES for kind in type(library).__mro__):
        raise ValueError(
            f"TrajectorySINDy needs a library of states and inputs alone, and a "
            f"{type(library).__name__} has derivatives. Use ps.SINDy(optimizer=CSMIOOptimizer())."
        )
    for part in getattr(library, "libraries", ()):
        check_library(part)


def rough_variables(records: Records) -> np.ndarray:
    """States and inputs in every row: straight across gaps, with velocities by differences."""
    x = records.x.copy()
    for rows in np.split(np.arange(len(x)), np.flatnonzero(records.last)[:-1] + 1):
        t, own = records.t[rows], x[rows[0] : rows[-1] + 1]
        for state in records.measured:
            seen = ~np.isnan(own[:, state])
            own[:, state] = np.interp(t, t[seen], own[seen, state])
        for position, velocity in records.velocities.items():
            own[:, velocity] = np.gradient(own[:, position], t)
    return np.hstack([x, records.u])


def _compiled(opaque: OpaqueLibrary) -> Library:
    """The library's own formulas, if it has only products, sines and cosines. They are faster."""
    width = np.where(opaque.most > opaque.least, opaque.most - opaque.least, 1.0)
    points = opaque.least + width * np.random.default_rng(0).random((2 * N_PROBES, len(width)))
    values = opaque.function(points)
    if not np.isfinite(values).all():
        return opaque
    sample = values[:N_PROBES]
    formulas, others = read_formulas(sample, read_products(sample), points[:N_PROBES].T)
    if others or not np.allclose(formulas.values(points.T).T, values, rtol=1e-10, atol=0):
        return opaque
    return KnownLibrary(formulas)


def _transform(library: Any, points: np.ndarray) -> np.ndarray:
    return np.asarray(library.transform(np.array(points)), dtype=float)


def _as_function(library: Any, least: np.ndarray, most: np.ndarray) -> Library:
    """A sum of libraries is taken apart, so that one custom column does not slow all the others."""
    if type(library) is not ps.ConcatLibrary:
        return _compiled(OpaqueLibrary(partial(_transform, library), least, most))
    parts = tuple(_as_function(part, least, most) for part in library.libraries)
    widths = [part.n_output_features_ for part in library.libraries]
    return JoinedLibrary(parts, (0, *np.cumsum(widths).tolist()))


@np.errstate(all="ignore")
def read_library(library: Any, records: Records, variables: np.ndarray) -> ReadLibrary:
    """`library` has been fitted."""
    rows = _transform(library, variables)
    if len(bad := np.argwhere(~np.isfinite(rows**2))):
        row, column = bad[0]
        ends = np.flatnonzero(records.last[:row])
        raise ValueError(
            f"The library is not finite on record {len(ends)}: its column "
            f"{library.get_feature_names()[column]!r} is {rows[row, column]:g} at sample "
            f"{row - ends.max(initial=-1) - 1}."
        )
    function = _as_function(library, variables.min(axis=0), variables.max(axis=0))
    sample = rows[product_rows(len(rows))]
    return ReadLibrary(function, read_products(sample), rows)
