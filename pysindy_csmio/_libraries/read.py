"""All that the package knows of the kinds of PySINDy library, and of how they nest."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pysindy as ps
from pysindy.feature_library.base import BaseFeatureLibrary
from pysindy.feature_library.polynomial_library import n_poly_features
from pysindy.utils import AxesArray, comprehend_axes

from .formula_library import TextLibrary, given_text
from .functions import Atom, Borrowed, Differences
from .table import ColumnTable, Factor, Part, Product
from .text import Text


def _members(library: Any) -> Iterator[Any]:
    """The library, and all that are inside it, under any attribute but a fitted one."""
    yield library
    for name, value in getattr(library, "__dict__", {}).items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, BaseFeatureLibrary) and not name.endswith("_"):
                yield from _members(item)


class Outline(NamedTuple):
    """What a library shows without data.

    `spatial` are its members with derivatives. `texts` has one for each of its libraries of text.
    """

    texts: list[Text]
    spatial: list[Any]

    @property
    def is_pde(self) -> bool:
        return any(
            len(getattr(library, "multiindices", ())) and not _is_implicit(library)
            for library in self.spatial
        )

    def axes(self) -> list[np.ndarray]:
        """Of the one grid in space, which a fit to fields needs."""
        if any(_is_implicit(pde) or not isinstance(pde, ps.PDELibrary) for pde in self.spatial):
            raise ValueError(
                "FieldSINDy makes its own weak form, of terms without derivatives in time. Give it "
                "a plain ps.PDELibrary."
            )
        grids = [pde.spatial_grid for pde in self.spatial if np.size(pde.spatial_grid)]
        if not grids:
            raise ValueError(
                "FieldSINDy needs a ps.PDELibrary with a spatial_grid and derivatives. Without "
                "space, use TrajectorySINDy."
            )
        if not all(np.array_equal(grid, grids[0]) for grid in grids):
            raise ValueError("The parts of feature_library must have one spatial_grid.")
        return _axes(grids[0])

    def restore_grids(self) -> None:
        """PySINDy's arrays lose the names of their axes in a pickle."""
        for library in self.spatial:
            for name, value in vars(library).items():
                if isinstance(value, AxesArray):
                    plain = np.ndarray.view(value, np.ndarray)
                    setattr(library, name, AxesArray(plain, comprehend_axes(plain)))


def _is_implicit(library: Any) -> bool:
    return getattr(library, "implicit_terms", False) or not hasattr(library, "multiindices")


def _has_derivatives(library: Any) -> bool:
    names = {kind.__name__ for kind in type(library).__mro__}
    return bool(names & {"PDELibrary", "WeakPDELibrary", "SINDyPILibrary"})


def outline_of(library: Any) -> Outline:
    members = list({id(member): member for member in _members(library)}.values())
    texts = [given_text(member) for member in members if isinstance(member, TextLibrary)]
    return Outline(texts, list(filter(_has_derivatives, members)))


def _axes(spatial_grid: Any) -> list[np.ndarray]:
    grid, axes = np.asarray(spatial_grid, dtype=float), []
    if not 1 <= grid.ndim - 1 == grid.shape[-1] <= 3:
        raise ValueError(
            "spatial_grid must have one to three axes, and then one for their coordinates, got "
            f"shape {grid.shape}."
        )
    for a in range(grid.shape[-1]):
        lines = grid[..., a].swapaxes(a, -1).reshape(-1, grid.shape[a])
        x, steps = lines[0].copy(), np.diff(lines[0])
        if not (steps * steps[:1] > 0).all() or np.abs(lines - x).max() > 1e-6 * np.ptp(x):
            raise ValueError(
                f"Coordinate {a} of spatial_grid must rise or fall along axis {a}, and be constant "
                'along the others. Use np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).'
            )
        axes.append(x)
    return axes


def _is_a(library: Any, kind: Any) -> bool:
    """A subclass counts, unless it makes other columns."""
    methods = ("fit", "transform", "get_feature_names")
    return all(getattr(type(library), name, None) is getattr(kind, name) for name in methods)


def _with_known_products(fitted: Any) -> Borrowed:
    """Columns that are known as products are compiled in a fit, and written out for sympy."""
    variables = range(fitted.n_features_in_) if hasattr(fitted, "n_features_in_") else range(0)
    if _is_a(fitted, ps.PolynomialLibrary):
        atoms = list(map(Atom, variables))
        repeated = (np.repeat(variables, powers) for powers in fitted.powers_)
        return Borrowed(fitted, tuple(tuple(atoms[k] for k in row) for row in repeated))
    if _is_a(fitted, ps.FourierLibrary):
        waves = ["sin"] * bool(fitted.include_sin) + ["cos"] * bool(fitted.include_cos)
        every = product(range(1, fitted.n_frequencies + 1), variables, waves)
        return Borrowed(fitted, tuple((Atom(k, wave, n),) for n, k, wave in every))
    return Borrowed(fitted)


def _differences(library: Any, n_variables: int) -> Differences:
    axes, given = _axes(library.spatial_grid), np.asarray(library.multiindices)
    if given.shape[1:] != (len(axes),) or (given < 0).any() or (given % 1).any():
        raise ValueError(
            f"Each row of multiindices must have a whole order from 0 up for each of the "
            f"{len(axes)} axes of space, got {given.tolist()}."
        )
    every = product(given.astype(int).tolist(), range(n_variables))
    return Differences(
        tuple((k, tuple(orders)) for orders, k in every),
        tuple(axes),
        library.differentiation_method,
        deepcopy(library.diff_kwargs),
    )


def _variables_of(variables: list[int], inputs: Any, member: int) -> list[int]:
    """The variables that `inputs_per_library` gives a member."""
    if inputs is None:
        return variables
    if max(inputs[member], default=0) >= len(variables):
        raise ValueError(
            f"The library takes the variables {list(inputs[member])}, but the model has only "
            f"{len(variables)} states and inputs. Pass any parameters as u."
        )
    return [variables[k] for k in dict.fromkeys(inputs[member])]


class _Reader:
    """Takes sums and products apart. `innermost` reads any other library, given its variables."""

    def __init__(
        self,
        innermost: Callable[[Any, list[int]], Text | Borrowed],
        check_count: Callable[[int], None],
        reads_space: bool,
    ) -> None:
        self.innermost, self.check_count, self.reads_space = innermost, check_count, reads_space
        self.parts: list[Part] = []
        self.seen: dict[tuple[int, ...], list[Product]] = {}

    def table(self, library: Any, n_variables: int) -> ColumnTable:
        columns = self.read(library, list(range(n_variables)))
        if not columns:
            raise ValueError("feature_library has no columns.")
        return ColumnTable(tuple(self.parts), tuple(columns))

    def read(self, library: Any, variables: list[int]) -> list[Product]:
        if (key := (id(library), *variables)) not in self.seen:
            self.seen[key] = self._by_kind(library, variables)
            self.check_count(len(self.seen[key]))
        return self.seen[key]

    def _by_kind(self, library: Any, variables: list[int]) -> list[Product]:
        def member(place: Any) -> list[Product]:
            inputs = getattr(library, "inputs_per_library", None)
            return self.read(library.libraries[place], _variables_of(variables, inputs, place))

        if not isinstance(library, BaseFeatureLibrary):
            raise TypeError(
                f"feature_library must be a PySINDy library, got {type(library).__name__}."
            )
        if _is_a(library, ps.ConcatLibrary):
            return [column for k in range(len(library.libraries)) for column in member(k)]
        if _is_a(library, ps.TensoredLibrary):
            return self._multiplied([member(k) for k in range(len(library.libraries))], " ")
        if _is_a(library, ps.GeneralizedLibrary):
            kept = (k for k in range(len(library.libraries)) if k not in library.exclude_libraries)
            columns = [column for k in kept for column in member(k)]
            for mask in () if library.tensor_array is None else library.tensor_array:
                columns += self._multiplied([member(k) for k in np.flatnonzero(mask)], " ")
            return columns
        if self.reads_space and isinstance(library, ps.PDELibrary):
            return self._with_derivatives(library, variables)
        return self._new_part(self.innermost(library, variables), variables)

    def _new_part(self, functions: Text | Borrowed | Differences, at: list[int]) -> list[Product]:
        self.parts.append(Part(functions, at))
        return [Product((Factor(len(self.parts) - 1, j),)) for j in range(len(functions))]

    def _multiplied(self, members: Sequence[list[Product]], gap: str) -> list[Product]:
        self.check_count(prod(map(len, members)))
        return [
            Product(sum((c.factors for c in columns), ()), gap.join(c.pattern for c in columns))
            for columns in product(*members)
        ]

    def _with_derivatives(self, library: Any, variables: list[int]) -> list[Product]:
        slopes = []
        if len(library.multiindices):
            slopes = self._new_part(_differences(library, len(variables)), variables)
        if not hasattr(library, "function_library"):  # As after PySINDy 2.1.
            return slopes
        plain = self.read(library.function_library, variables)
        columns = [Product((), "1")] if library.include_bias else []
        columns += plain + slopes
        for slope in slopes if library.include_interaction else ():
            columns += self._multiplied([plain, [slope]], "")
            self.check_count(len(columns))
        return columns


def _texts_by_id(library: Any) -> dict[int, Text]:
    """Each library of text, by its id. No two of them make up the same name for a constant."""
    texts = {id(m): given_text(m) for m in _members(library) if isinstance(m, TextLibrary)}
    taken = {name for text in texts.values() for name, _ in text.source.declared}
    for key in texts if len(texts) > 1 else ():
        texts[key] = replace(texts[key], taken=tuple(sorted(taken)))
        taken |= set(texts[key].constants)
    return texts


def read_library(
    library: Any, points: np.ndarray, check_count: Callable[[int], None]
) -> ColumnTable:
    """The columns that a library has on these data. It is neither changed nor kept.

    `check_count` raises at too many columns, before they are made.
    """
    texts = _texts_by_id(library)

    def innermost(member: Any, variables: list[int]) -> Text | Borrowed:
        if isinstance(member, TextLibrary):
            return texts[id(member)].without_unsuited(points[variables])
        if outline_of(member).spatial:
            raise ValueError(f"The derivatives inside a {type(member).__name__} cannot be read.")
        if _is_a(member, ps.PolynomialLibrary):  # Its own fit would count them one by one.
            kinds = member.include_bias, member.include_interaction, member.interaction_only
            check_count(n_poly_features(len(variables), int(member.degree), *kinds))
        return _with_known_products(deepcopy(member).fit(np.array(points[variables].T)))

    return _Reader(innermost, check_count, reads_space=True).table(library, len(points))


def read_fitted_library(library: Any, n_variables: int, reads_space: bool = False) -> ColumnTable:
    """As PySINDy has fitted it. Unless it `reads_space`, a derivative is an unknown function."""

    def innermost(member: Any, _: list[int]) -> Text | Borrowed:
        return (
            member.__csmio_text__
            if isinstance(member, TextLibrary)
            else _with_known_products(member)
        )

    return _Reader(innermost, lambda _: None, reads_space).table(library, n_variables)
