"""PySINDy libraries whose columns are written as text, and may have unknown constants."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, Self

import numpy as np
from pysindy.feature_library.base import BaseFeatureLibrary, x_sequence_or_item
from pysindy.utils import AxesArray, comprehend_axes
from sklearn.utils.validation import check_is_fitted

from .._formulas import (
    MAX_REACTIONS,
    VARIABLE,
    Column,
    Columns,
    evaluate,
    plausible_steps,
    read_constants,
    read_formula_columns,
    read_reaction_columns,
    suit,
    texts,
)

MAX_FIT_ROWS = 2000
# A point may leave a formula's domain by this share of the data's range, as noise and integrators
# make it do, and this share of the rows may lie further out.
STRAY_REACH = 0.25
STRAY_ROWS = 0.02

Constants = Sequence[str] | Mapping[str, float | tuple[float, float] | None]


class TextLibrary(BaseFeatureLibrary):
    """`constants_` has the value of every constant: its start, until a fit has found another."""

    variables: Sequence[str]
    constants: Constants
    # After the trajectory fit, the constants of the columns that were not chosen.
    _unchosen: tuple[str, ...] = ()

    @property
    def _columns(self) -> Columns:
        raise NotImplementedError

    def _points(self, x: Any) -> np.ndarray:
        points = np.asarray(x, dtype=float)
        if points.shape[-1] != len(names := texts(self.variables, "variables")):
            raise ValueError(
                f"variables must name all {points.shape[-1]} states, velocities and inputs, in the "
                f"model's order; got {list(names)}."
            )
        return points.reshape(-1, len(names)).T

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> Self:
        """Give each constant a start that suits the data, unless it has one."""
        points = np.hstack([self._points(x) for x in x_full])
        points = points[:, np.isfinite(points).all(axis=0)]
        points = points[:, :: points.shape[1] // MAX_FIT_ROWS + 1]
        columns, declared = self._columns
        values = {name: own.lower for name, own in declared.items() if own.lower == own.upper}
        suited = suit([column.node for column in columns], declared, points) if declared else {}
        values = {name: float(own.starts[0]) for name, own in suited.items()} | values
        values |= {name: own.start for name, own in declared.items() if own.start is not None}
        domains = [_domain(column, points, values) for column in columns]
        for column, domain in zip(columns, domains, strict=True):
            if (
                np.mean(~np.isfinite(_values(column, points, values, domain)))
                > STRAY_ROWS + 1 / points.shape[1]
            ):
                raise ValueError(
                    f"The formula {column.written(list(self.variables), {})!r} is not finite on "
                    "the data. A root, a logarithm or an unknown power needs positive values."
                )
        self.constants_, self._domains, self._unchosen = values, domains, ()
        self.n_features_in_, self.n_output_features_ = len(points), len(columns)
        return self

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[AxesArray]:
        check_is_fitted(self)
        pairs, results = list(zip(self._columns.columns, self._domains, strict=True)), []
        for x in x_full:
            points = self._points(x)
            rows = [_values(column, points, self.constants_, domain) for column, domain in pairs]
            values = np.transpose(rows).reshape(*np.shape(x)[:-1], len(rows))
            results.append(AxesArray(values, comprehend_axes(values)))
        return results

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        names = texts(self.variables if input_features is None else input_features, "names")
        values = getattr(self, "constants_", {})
        shown = {name: value for name, value in values.items() if name not in self._unchosen}
        return [column.written(names, shown) for column in self._columns.columns]


@np.errstate(all="ignore")
def _domain(column: Column, points: np.ndarray, values: dict[str, float]) -> np.ndarray:
    """The least and the most of each variable at which a formula is taken leniently."""
    strict = evaluate(column.node, points, values, is_lenient=False) + 0 * points[0]
    if not (finite := np.isfinite(strict)).any():
        return np.full((2, len(points)), np.nan)
    least, most = points[:, finite].min(axis=1), points[:, finite].max(axis=1)
    return np.array([least, most]) + np.outer([-STRAY_REACH, STRAY_REACH], most - least)


@np.errstate(all="ignore")
def _values(
    column: Column, points: np.ndarray, values: dict[str, float], domain: np.ndarray
) -> np.ndarray:
    result = evaluate(column.node, points, values, is_lenient=False) + np.zeros(points.shape[1])
    if (strays := ~np.isfinite(result)).any():
        used = column.node.leaves(VARIABLE)
        own = points[used].T
        strays &= ((domain[0, used] <= own) & (own <= domain[1, used])).all(axis=1)
        result[strays] = evaluate(column.node, points[:, strays], values)
    return result


class FormulaLibrary(TextLibrary):
    """A column for each formula. `TrajectorySINDy` fits their constants with the coefficients.

    Parameters
    ----------
    formulas : list of str
        Arithmetic with `^` or `**` and the usual functions. `{x}` and `{y}` run over distinct
        variables, and each column so made has constants of its own, such as `K_S`.
    variables : list of str
        All of the model's states, velocities and inputs, in its order.
    constants : list of str, or dict
        The unknown constants. A dict gives each a start, `(lower, upper)` or None.
    """

    __module__ = "pysindy_csmio"

    def __init__(
        self, formulas: Sequence[str], variables: Sequence[str], constants: Constants = ()
    ) -> None:
        self.formulas, self.variables, self.constants = formulas, variables, constants
        _ = self._columns  # A typo is reported where it was made.

    @property
    def _columns(self) -> Columns:
        formulas, variables = texts(self.formulas, "formulas"), texts(self.variables, "variables")
        return read_formula_columns(formulas, variables, read_constants(self.constants))


class ReactionLibrary(TextLibrary):
    """A column for each reaction. To `TrajectorySINDy`, one term whose rate is at least zero.

    Parameters
    ----------
    reactions : list of str
        Such as `"S + I -> 2 I"`, `"I ->"` or `"S -> P; S/(K + S)"`. The rate law is mass action,
        or the formula after the semicolon.
    variables, constants
        As for `FormulaLibrary`.
    """

    __module__ = "pysindy_csmio"

    def __init__(
        self, reactions: Sequence[str], variables: Sequence[str], constants: Constants = ()
    ) -> None:
        self.reactions, self.variables, self.constants = reactions, variables, constants
        _ = self._columns

    @property
    def _columns(self) -> Columns:
        reactions = texts(self.reactions, "reactions")
        variables = texts(self.variables, "variables")
        return read_reaction_columns(reactions, variables, read_constants(self.constants))

    @classmethod
    def all(
        cls, species: Sequence[str], order: int = 2, *, variables: Sequence[str] | None = None
    ) -> Self:
        """Every plausible mass-action step with up to `order` molecules on a side.

        Those are sources, losses, conversions, growth, binding, splitting and autocatalysis.
        `variables` is needed only if the model has others than the `species`.
        """
        if isinstance(order, bool) or order not in (1, 2, 3):
            raise ValueError(f"order must be 1, 2 or 3, got {order!r}.")
        species = texts(species, "species")
        steps = list(islice(plausible_steps(species, order), MAX_REACTIONS + 1))
        if len(steps) > MAX_REACTIONS:
            raise ValueError(
                f"{len(species)} species at order {order} make more than the limit of "
                f"{MAX_REACTIONS} reactions. Lower the order, or list the reactions."
            )
        return cls(steps, list(species) if variables is None else variables)
