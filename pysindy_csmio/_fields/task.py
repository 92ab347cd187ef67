"""What is to be fitted, and which columns are open to it."""

from collections import defaultdict
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Resolved, Settings, check_sizes, resolve
from .._result import percent
from .._structure import Products, read_products
from .library import Columns, Derivative
from .patch import Record
from .weak import WeakForm

N_SAMPLED_POINTS = 1000
# The share of a field on which a function must be finite. Noise may carry the rest out of bounds.
MIN_FINITE = 0.6


class FieldTask(NamedTuple):
    """`grids` are the user's, and `names` those of the variables and `terms` of the columns."""

    records: list[Record]
    grids: list[list[np.ndarray]]
    measurements: list[np.ndarray]
    library: Columns
    orders: list[int]
    settings: Settings
    names: list[str]
    terms: list[str]


def products_of(task: FieldTask) -> Products:
    """Read on the measurements, with a derivative as one more factor for each of its orders."""
    rng, library = np.random.default_rng(0), task.library
    count = N_SAMPLED_POINTS // len(task.records) + 1
    rows = (rng.integers(own.values[0].size, size=count) for own in task.records)
    points = np.hstack(
        [[v.flat[at] for v in own.values] for own, at in zip(task.records, rows, strict=True)]
    )
    points = np.where(np.isnan(points), np.nanmax(points, axis=1, keepdims=True), points)
    functions = np.nan_to_num(library.evaluate(points), False, 0, 0, 0)
    slopes = defaultdict[Derivative, Any](lambda: rng.uniform(1, 2, points.shape[1]))
    sample = [
        prod(
            (slopes[f] if isinstance(f, Derivative) else functions[f] for f in own),
            start=np.ones(points.shape[1]),
        )
        for own in library.columns
    ]
    products = read_products(np.transpose(sample))
    pairs = enumerate(zip(products.factors, library.columns, strict=True))
    factors = [
        own + (j,) * sum(sum(f.orders) for f in column if isinstance(f, Derivative))
        for j, (own, column) in pairs
    ]
    return replace(products, factors=factors)


def _usable(task: FieldTask, forms: list[WeakForm]) -> np.ndarray:
    """The columns that are not zero, nor a derivative along an axis on which nothing changes."""
    usable = np.any([np.abs(form.measured).max(axis=0) > 0 for form in forms], axis=0)
    for j, column in enumerate(task.library.columns):
        for factor in column:
            if isinstance(factor, Derivative):
                usable[j] &= any(form.varies(factor) for form in forms)
            elif (share := min(form.finite_shares[factor] for form in forms)) < MIN_FINITE:
                raise ValueError(
                    f"The library's column {task.terms[j]!r} is not finite on {percent(1 - share)} "
                    "of the denoised fields."
                )
    return usable


def constraints_of(task: FieldTask, forms: list[WeakForm], products: Products) -> Resolved:
    """Without copies: the powers of a switch are one column, but would differ once denoised."""
    known = resolve(task.settings.constraints, len(task.orders), _usable(task, forms))
    firsts = np.array(products.first_copies)
    is_copy = (firsts != np.arange(len(firsts))) & known.allowed[:, firsts] & ~known.required
    known = known._replace(allowed=known.allowed & ~is_copy) if known.linear is None else known
    for name, allowed in zip(task.names, known.allowed, strict=False):
        if not allowed.any():
            raise ValueError(
                f"The equation of {name} has no allowed term that varies on these fields. If its "
                "law is not sought, pass it as an input."
            )
    check_sizes(task.settings, known)
    return known
