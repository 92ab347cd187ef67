"""The constraint under which quadratic terms move energy between states, and make none."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common import require_memory
from .read import read_fitted_library, read_library
from .table import ColumnTable


def _table(library: Any, n_states: int) -> ColumnTable:
    if (n_variables := getattr(library, "n_features_in_", None)) is None:
        points = np.random.default_rng(0).uniform(0.5, 1, (n_states, 10))
        return read_library(library, points, lambda _: None)
    if n_variables < n_states:
        raise ValueError(
            f"n_states is {n_states}, but the library was fitted to {n_variables} variables."
        )
    return read_fitted_library(library, n_variables)


def energy_preserving(
    library: Any, n_states: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The equalities under which a model's quadratic terms keep its energy.

    The energy is the sum of the squared states. In an incompressible flow, the quadratic terms
    only move it between orthonormal modes. A model that does the same cannot blow up through them.

    Parameters
    ----------
    library : PySINDy library
        A library of polynomials, fitted or not. It is not changed. If the model has inputs, fit
        the library to the states and the inputs first.
    n_states : int
        The number of states, which are the library's first variables.

    Returns
    -------
    A, b : ndarray
        For `Constraints(equality=...)`. `A @ coef.ravel() == b` holds if the sum of `x_i` times
        the quadratic part of `x_i'` is zero for all states. All other terms stay free.

    Raises
    ------
    ValueError
        If the library has a column that is no polynomial, or no product of two states.

    Examples
    --------
    >>> import pysindy as ps
    >>> from pysindy_csmio import Constraints, CSMIOOptimizer, energy_preserving
    >>> library = ps.PolynomialLibrary(2)
    >>> constraints = Constraints(equality=energy_preserving(library, 3))
    >>> model = ps.SINDy(CSMIOOptimizer(constraints=constraints), library)
    >>> constraints.equality[0].shape
    (10, 30)
    """
    if isinstance(n_states, bool) or not isinstance(n_states, Integral) or n_states < 1:
        raise ValueError(f"n_states must be a whole number from 1 up, got {n_states!r}.")
    table, cubes = _table(library, n_states), dict[tuple[int, ...], list[int]]()
    for column in range(len(table)):
        atoms = table.atoms(column)
        if atoms is None or any(atom.wave for atom in atoms):
            raise ValueError(
                "energy_preserving needs a library of polynomials, such as "
                f"ps.PolynomialLibrary(2); column {column} of this {type(library).__name__} is not "
                "known to be one."
            )
        states = [int(atom.variable) for atom in atoms]
        if len(states) == 2 and max(states) < n_states:
            for equation in range(n_states):
                cube = tuple(sorted([equation, *states]))
                cubes.setdefault(cube, []).append(equation * len(table) + column)
    if not cubes:
        raise ValueError(
            "The library has no product of two states, so there is nothing to constrain."
        )
    shape = len(cubes), n_states * len(table)
    require_memory(8.0 * shape[0] * shape[1], "The constraint", "use fewer states")
    matrix = np.zeros(shape)
    for row, cube in zip(matrix, sorted(cubes), strict=True):
        row[cubes[cube]] = 1.0
    return matrix, np.zeros(len(matrix))
