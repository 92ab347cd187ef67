"""What users know of their equations beforehand."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._common import real_array
from .._formulas import ColumnName
from .._search import LinearConstraints

NamedRow = tuple[Mapping[tuple[str, str], float], float]
Pair = tuple[np.ndarray, np.ndarray]


def _squeezed(text: str) -> str:
    """Without spaces, or the brackets that a sum is printed in."""
    return "".join(text.split()).removeprefix("(").removesuffix(")")


def _matches(names: Sequence[str], name: str) -> Iterator[list[int]]:
    """The positions that `name` may mean, by ever looser readings."""
    written = {i: own for i, own in enumerate(names) if isinstance(own, ColumnName)}
    reactions = {i: _squeezed(own.reaction) for i, own in written.items() if own.reaction}
    text = _squeezed(getattr(name, "reaction", "") or str(name))
    yield [i for i, own in reactions.items() if own == text]
    yield [i for i, own in enumerate(names) if own == name and i not in reactions]
    yield [i for i, own in enumerate(names) if own == name]
    yield [i for i, own in written.items() if text in map(_squeezed, own.formulas)]
    yield [i for i, own in reactions.items() if own.partition(";")[0] == text]
    yield [i for i, own in enumerate(names) if sorted(own.split()) == sorted(str(name).split())]


def _plain_name(name: str) -> str:
    """One that does not hang on the values of any constants."""
    return str(getattr(name, "reaction", "") or getattr(name, "formulas", [name])[0])


def name_index(names: Sequence[str], name: str, kind: str) -> int:
    """The position of `name`. The factors of a product may come in any order.

    A formula also answers to its text with the constants by name, and a reaction to its own text.
    """
    if len(matches := next(filter(None, _matches(names, name)), [])) == 1:
        return matches[0]
    own = list(map(_plain_name, names))
    if matches:
        others = [own[i] for i in matches]
        advice = f" Name one of {others}." if len(set(others)) > 1 else ""
        raise ValueError(
            f"The {kind} name {name!r} is ambiguous: it is at positions {matches}.{advice}"
        )
    near = difflib.get_close_matches(str(name), own, n=5, cutoff=0.4) or own[:10]
    raise ValueError(f"There is no {kind} named {name!r}. Near matches: {near}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraints:
    """What you already know of the coefficients, as conditions that the fit must meet.

    Pass it to `CSMIOOptimizer` as `constraints`. The conditions are part of the search, and hold in
    your units. It is usually easier to give them by name, with `from_names`.

    All parameters are keywords. The first four broadcast to (n_targets, n_columns), the shape of
    the coefficients.

    Parameters
    ----------
    allowed : array-like of bool, optional
        The terms that may be used. By default, all may.
    required : array-like of bool, optional
        The terms that must be used.
    lower, upper : array-like of float, optional
        Bounds on the coefficients. Equal bounds fix a coefficient. Bounds that exclude zero make
        its term required.
    equality : tuple (A, b), optional
        Demands `A @ coef_.ravel() == b`. So a row of `A` runs over all terms of the first equation,
        then the second, and so on. `A` may be sparse.
    inequality : tuple (A, b), optional
        Demands `A @ coef_.ravel() <= b`, in the same layout.

    See Also
    --------
    energy_preserving : The equalities under which quadratic terms keep the energy.

    Notes
    -----
    Required and fixed terms count towards `n_terms`. The conditions are checked in `fit`, which
    raises `ValueError` if they cannot be met.

    A row of `A` with two or more entries links coefficients. The regression then needs CPLEX, from
    the `cplex` extra. `TrajectorySINDy` does not.

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import Constraints, CSMIOOptimizer
    >>> rng = np.random.default_rng(0)
    >>> columns = rng.normal(size=(200, 3))
    >>> y = 2 * columns[:, 0] - columns[:, 2] + rng.normal(scale=0.1, size=200)
    >>> known = Constraints(allowed=[True, False, True], lower=-5, upper=5)
    >>> CSMIOOptimizer(constraints=known).fit(columns, y).coef_.round(1).tolist()
    [[2.0, 0.0, -1.0]]
    """

    __module__ = "pysindy_csmio"

    allowed: ArrayLike | None = None
    required: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    equality: tuple[Any, ArrayLike] | None = None
    inequality: tuple[Any, ArrayLike] | None = None

    @classmethod
    def from_names(
        cls,
        terms: Sequence[str],
        equations: Sequence[str],
        *,
        allowed: Mapping[str, Iterable[str]] | None = None,
        forbidden: Mapping[str, Iterable[str]] | None = None,
        required: Mapping[str, Iterable[str]] | None = None,
        lower: Mapping[str, Mapping[str, float]] | None = None,
        upper: Mapping[str, Mapping[str, float]] | None = None,
        fixed: Mapping[str, Mapping[str, float]] | None = None,
        equality: Sequence[NamedRow] | Pair = (),
        inequality: Sequence[NamedRow] | Pair = (),
    ) -> Constraints:
        """Make constraints from the names of equations and terms.

        The factors of a product may come in any order. Name a formula with its constants, as in
        `"S/(K + S)"`. Name a reaction by its text, as in `"A -> B"`.

        Parameters
        ----------
        terms : list of str
            The names of all the library's columns, as `get_feature_names` gives them. Before a
            model is fitted, use `library.fit(x).get_feature_names(equations)`.
        equations : list of str
            The names of the states, one for each equation.
        allowed : dict, optional
            The only terms that an equation may use, as `{equation: [term, ...]}`. An equation that
            is not listed may use every term.
        forbidden : dict, optional
            The terms that an equation must not use, as `{equation: [term, ...]}`.
        required : dict, optional
            The terms that an equation must use, as `{equation: [term, ...]}`.
        lower, upper : dict, optional
            Bounds on coefficients, as `{equation: {term: value}}`.
        fixed : dict, optional
            Known coefficients, as `{equation: {term: value}}`.
        equality : list of tuple, optional
            Linear conditions, each as `({(equation, term): factor, ...}, b)`. The sum of the
            factors times their coefficients must equal `b`. Arrays `(A, b)` in the order of these
            names will do too, as `energy_preserving` gives them.
        inequality : list of tuple, optional
            Conditions in the same form, whose sum must be at most `b`.

        Returns
        -------
        Constraints
            The same conditions, as arrays. `TrajectorySINDy` and `FieldSINDy` match them to their
            own names, in any order. Under `ps.SINDy` they go by position.

        Raises
        ------
        ValueError
            If a name is unknown, or could mean several columns.

        Examples
        --------
        >>> from pysindy_csmio import Constraints
        >>> known = Constraints.from_names(
        ...     ["x", "y", "x y"],
        ...     ["x", "y"],
        ...     forbidden={"x": ["y"]},
        ...     fixed={"y": {"y": -0.8}},
        ...     equality=[({("x", "x y"): 1, ("y", "x y"): 1}, 0)],  # these two cancel
        ... )
        >>> known.allowed.tolist()
        [[True, False, True], [True, True, True]]
        """
        terms, equations = list(terms), list(equations)
        shape = (len(equations), len(terms))

        def place(equation: str, term: str) -> tuple[int, int]:
            return name_index(equations, equation, "equation"), name_index(terms, term, "term")

        def mask(listed: Mapping[str, Iterable[str]] | None) -> np.ndarray:
            result = np.zeros(shape, dtype=bool)
            for equation, names in (listed or {}).items():
                for term in [names] if isinstance(names, str) else names:
                    result[place(equation, term)] = True
            return result

        def bounds(tighten: np.ufunc, default: float, *given: Any) -> np.ndarray:
            result = np.full(shape, default)
            for equation, values in (item for each in given for item in (each or {}).items()):
                for term, value in values.items():
                    result[place(equation, term)] = tighten(result[place(equation, term)], value)
            return result

        def linear(rows: list[Any], name: str) -> Pair | None:
            if rows and isinstance(rows[0], np.ndarray):
                given, sides = _linear_rows(rows, name, shape[0] * shape[1])
                return given.toarray(), sides
            matrix = np.zeros((len(rows), *shape))
            for row, (factors, _) in zip(matrix, rows, strict=True):
                for (equation, term), factor in factors.items():
                    row[place(equation, term)] += factor
            sides = np.array([side for _, side in rows], dtype=float)
            return (matrix.reshape(len(rows), -1), sides) if rows else None

        limited = np.zeros((len(equations), 1), dtype=bool)
        limited[[name_index(equations, name, "equation") for name in allowed or {}]] = True
        constraints = cls(
            allowed=(mask(allowed) | ~limited) & ~mask(forbidden),
            required=mask(required),
            lower=bounds(np.maximum, -np.inf, lower, fixed),
            upper=bounds(np.minimum, np.inf, upper, fixed),
            equality=linear(list(equality), "equality"),
            inequality=linear(list(inequality), "inequality"),
        )
        vars(constraints)["_names"] = [[*map(_plain_name, names)] for names in (equations, terms)]
        return constraints


def _order(given: Sequence[str], names: Sequence[str], tables: np.ndarray) -> np.ndarray:
    """Where each of `names` stands among the `given`, along the first axis of the `tables`.

    A product may be spelt otherwise in another order. Such names can go anywhere if they are all
    constrained alike.
    """
    order = np.arange(len(given))
    if len(names) != len(given) or [*map(_plain_name, names)] == list(given):
        return order
    matches = [next(filter(None, _matches(names, name)), []) for name in given]
    places = np.array([found[0] if len(found) == 1 else -1 for found in matches])
    is_lost = (places < 0) | (np.bincount(places + 1)[places + 1] > 1)
    if (places == order)[~is_lost].all():
        return order
    if len(odd := order[is_lost][(tables[is_lost] != tables[is_lost][:1]).any(axis=(1, 2))]):
        raise ValueError(
            "The constraints were named in another order than the model has, and some of their "
            f"names, such as {given[odd[0]]!r}, are not the model's. Make them from its names, or "
            "pass feature_names in their order."
        )
    places[is_lost] = np.setdiff1d(order, places[~is_lost])
    return np.argsort(places)


def in_order_of(constraints: Any, equations: Sequence[str], terms: Callable[[], list[str]]) -> Any:
    """Constraints that were given by name, in the order in which a model has those names."""
    if (names := getattr(constraints, "_names", None)) is None:
        return constraints
    shape = constraints.lower.shape
    tables = [constraints.allowed, constraints.required, constraints.lower, constraints.upper]
    for pair in filter(None, (constraints.equality, constraints.inequality)):
        tables += list(pair[0].reshape(-1, *shape))
    stacked = np.stack(tables, axis=-1)
    rows = _order(names[0], equations, stacked)
    columns = _order(names[1], terms(), stacked.swapaxes(0, 1))
    cells = np.arange(constraints.lower.size).reshape(shape)[np.ix_(rows, columns)]
    moved: dict[str, Any] = {}
    for name in ("allowed", "required", "lower", "upper"):
        moved[name] = getattr(constraints, name).flat[cells]
    for name in ("equality", "inequality"):
        if pair := getattr(constraints, name):
            moved[name] = pair[0][:, cells.ravel()], pair[1]
    return Constraints(**moved)


class Resolved(NamedTuple):
    """Constraints checked against a library: full (targets, columns) arrays that agree."""

    allowed: np.ndarray
    required: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    linear: LinearConstraints | None

    @property
    def linked_targets(self) -> list[int]:
        if self.linear is None:
            return []
        return np.unique(self.linear.matrix.indices // self.allowed.shape[1]).tolist()

    def of_targets(self, targets: list[int]) -> Resolved:
        """For some of the equations, which include all that are linked."""
        linear, places = self.linear, np.arange(self.allowed.size).reshape(self.allowed.shape)
        if linear is not None:
            linear = linear._replace(matrix=linear.matrix[:, places[targets].ravel()])
        allowed, required, lower, upper = (array[targets] for array in self[:4])
        return Resolved(allowed, required, lower, upper, linear)


def _broadcast(values: Any, name: str, default: bool | float, shape: tuple[int, int]) -> np.ndarray:
    if values is None:
        return np.full(shape, default)
    array = real_array(values, f"constraints.{name}")
    if np.isnan(array).any():
        raise ValueError(f"constraints.{name} must not hold NaN.")
    if isinstance(default, bool) and not np.isin(array, (0, 1)).all():
        raise ValueError(f"constraints.{name} must be a mask of True and False, not indices.")
    try:
        return np.broadcast_to(array, shape).astype(type(default))
    except ValueError:
        raise ValueError(
            f"constraints.{name} must broadcast to (targets, columns) = {shape}, got shape "
            f"{array.shape}. Settings per column cannot follow a library that drops columns."
        ) from None


def _linear_rows(pair: Any, name: str, width: int) -> tuple[sparse.csr_array, np.ndarray]:
    if pair is None:
        return sparse.csr_array((0, width)), np.empty(0)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ValueError(f"constraints.{name} must be a pair (A, b), got {type(pair).__name__}.")
    matrix, sides = pair
    if not sparse.issparse(matrix):
        matrix = np.atleast_2d(real_array(matrix, f"A of constraints.{name}"))
    sides = real_array(sides, f"b of constraints.{name}").astype(float)
    sides = np.full(matrix.shape[0], sides) if sides.ndim == 0 else sides.ravel()
    if matrix.shape != (len(sides), width):
        raise ValueError(
            f"constraints.{name} needs A of shape (len(b), targets * columns) = "
            f"{(len(sides), width)}, got {matrix.shape}. Columns with inputs count too, so give "
            "energy_preserving a library that was fitted to the states and the inputs."
        )
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (np.isfinite(matrix.data).all() and np.isfinite(sides).all()):
        raise ValueError(f"constraints.{name} must be finite in both A and b.")
    return matrix, sides


def _refuse(conflicts: np.ndarray, reason: str) -> None:
    if conflicts.any():
        target, column = np.argwhere(conflicts)[0]
        raise ValueError(
            f"The constraints cannot be met: in equation {target}, column {column} {reason}."
        )


def _general_rows(
    given: Constraints, lower: np.ndarray, upper: np.ndarray
) -> LinearConstraints | None:
    """The linear rows that link coefficients. Rows on a single one go into the bounds."""
    if given.equality is None and given.inequality is None:
        return None
    equal, at = _linear_rows(given.equality, "equality", lower.size)
    below, most = _linear_rows(given.inequality, "inequality", lower.size)
    matrix = sparse.csr_array(sparse.vstack([equal, below]))
    least, most = np.append(at, np.full(len(most), -np.inf)), np.append(at, most)
    entries = np.diff(matrix.indptr)
    if ((entries == 0) & ((least > 0) | (most < 0))).any():
        raise ValueError("The constraints cannot be met: a row of A is zero and its b rules 0 out.")
    for row in np.flatnonzero(entries == 1):
        place, factor = matrix.indices[matrix.indptr[row]], matrix.data[matrix.indptr[row]]
        low, high = sorted((least[row] / factor, most[row] / factor))
        lower.flat[place] = max(lower.flat[place], low)
        upper.flat[place] = min(upper.flat[place], high)
    rows = np.flatnonzero(entries > 1)
    return LinearConstraints(matrix[rows], least[rows], most[rows]) if len(rows) else None


def count_allowed(constraints: Constraints | None, n_targets: int, n_columns: int) -> int:
    """The number of terms that may be used. Without constraints, nothing large is made for it."""
    if constraints is None:
        return n_targets * n_columns
    return int(resolve(constraints, n_targets, np.ones(n_columns, dtype=bool)).allowed.sum())


def resolve(constraints: Constraints | None, n_targets: int, nonzero: np.ndarray) -> Resolved:
    """Check the constraints against a library whose columns are `nonzero` or all zero."""
    given, shape = constraints or Constraints(), (n_targets, len(nonzero))
    allowed = _broadcast(given.allowed, "allowed", True, shape)
    required = _broadcast(given.required, "required", False, shape)
    lower = np.ascontiguousarray(_broadcast(given.lower, "lower", -np.inf, shape))
    upper = np.ascontiguousarray(_broadcast(given.upper, "upper", np.inf, shape))
    linear = _general_rows(given, lower, upper)

    _refuse(lower > upper, "has a lower bound above its upper bound")
    _refuse((lower == np.inf) | (upper == -np.inf), "is bounded to infinity")
    _refuse(~allowed & ((lower > 0) | (upper < 0)), "is not allowed, yet its bounds exclude zero")
    required |= (lower > 0) | (upper < 0)
    allowed &= (lower != 0) | (upper != 0)
    _refuse(required & ~allowed, "is required, yet not allowed or fixed at zero")
    _refuse(required & ~nonzero, "is required, yet zero in every row")
    return Resolved(allowed & nonzero, required, lower, upper, linear)
