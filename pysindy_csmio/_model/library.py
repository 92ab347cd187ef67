"""Any PySINDy library, as the function that the trajectory fit calls."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps

from .._structure import Products, product_rows, read_formulas, read_products
from .._trajectory import (
    JoinedLibrary,
    KnownLibrary,
    Library,
    OpaqueLibrary,
    Records,
    are_replicates,
)

N_PROBES = 48
SPATIAL_LIBRARIES = ("PDELibrary", "WeakPDELibrary", "SINDyPILibrary")
# Only these are known to be products, sines and cosines everywhere, and not just where probed.
ANALYTIC = (ps.PolynomialLibrary, ps.FourierLibrary)
COMBINED = (ps.ConcatLibrary, ps.TensoredLibrary, ps.GeneralizedLibrary, ps.ParameterizedLibrary)
# The library is evaluated on no more rows than make this many values.
MAX_ENTRIES = 20_000_000
# Noise may carry a value this many deviations out of a column's domain.
STRAY_NOISE = 5.0


class ReadLibrary(NamedTuple):
    """`rows` is the library on the data, with gaps bridged. Of very many rows it has a sample."""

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
            if (seen := ~np.isnan(own[:, state])).any():
                own[:, state] = np.interp(t, t[seen], own[seen, state])
            else:
                own[:, state] = np.nanmedian(records.x[:, state])
        for position, velocity in records.velocities.items():
            apart = np.append(~are_replicates(np.diff(t)), True)
            own[:, velocity] = np.interp(t, t[apart], np.gradient(own[apart, position], t[apart]))
    return np.hstack([x, records.u])


def _is_analytic(library: Any) -> bool:
    if type(library) in COMBINED:
        return all(map(_is_analytic, library.libraries))
    return type(library) in ANALYTIC


def summands(library: Any, variables: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """The fitted libraries whose columns lie side by side, and the variables that each takes."""
    if type(library) is ps.ConcatLibrary:
        for part in library.libraries:
            yield from summands(part, variables)
    elif type(library) in (ps.GeneralizedLibrary, ps.ParameterizedLibrary):
        n_plain = len(library.libraries)
        for place, part in enumerate(library.libraries_full_):
            if place >= n_plain:
                yield part, variables
            elif place not in library.exclude_libraries:
                own = list(dict.fromkeys(library.inputs_per_library[place]))
                yield from summands(part, variables[own])
    else:
        yield library, variables


def _transform(library: Any, variables: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.asarray(library.transform(points[:, variables]), dtype=float)


def _recognised(library: Any, variables: np.ndarray, n_variables: int) -> KnownLibrary | None:
    """The library's own formulas, which are faster. They are read at points of order one."""
    if not _is_analytic(library):
        return None
    points = np.random.default_rng(0).uniform(0.5, 2, (2 * N_PROBES, n_variables))
    values = _transform(library, variables, points)
    sample = values[:N_PROBES]
    formulas, others = read_formulas(sample, read_products(sample), points[:N_PROBES].T)
    if others or not np.allclose(formulas.values(points.T).T, values, rtol=1e-10, atol=0):
        return None
    return KnownLibrary(formulas)


def as_function(library: Any, least: np.ndarray, most: np.ndarray) -> Library:
    """A sum of libraries is taken apart, so that one custom column does not slow all the others."""
    every = np.arange(len(least))
    if known := _recognised(library, every, len(every)):
        return known
    parts, edges = list[Library](), [0]
    for part, variables in summands(library, every):
        opaque = OpaqueLibrary(partial(_transform, part, variables), least, most)
        parts.append(_recognised(part, variables, len(every)) or opaque)
        edges.append(edges[-1] + part.n_output_features_)
    return JoinedLibrary(tuple(parts), tuple(edges))


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.union1d(values.argmin(axis=0), values.argmax(axis=0))


def _within_domain(
    library: Any, records: Records, variables: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variables and the library in the rows `at`, with noise kept inside every domain."""
    points, every = variables[at], np.arange(variables.shape[1])
    rows = _transform(library, every, points)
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
        rows[strays] = _transform(library, every, points[strays])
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
def read_library(library: Any, records: Records, variables: np.ndarray) -> ReadLibrary:
    """`library` has been fitted."""
    stride = len(variables) * library.n_output_features_ // MAX_ENTRIES + 1
    at = np.union1d(np.arange(0, len(variables), stride), _extremes(variables))
    points, rows = _within_domain(library, records, variables, at)
    function = as_function(library, points.min(axis=0), points.max(axis=0))
    sample = product_rows(len(rows))
    if not isinstance(function, KnownLibrary):  # A column may be flat in all but a few rows.
        sample = np.union1d(sample, _extremes(rows))
    return ReadLibrary(function, read_products(rows[sample]), rows)
