"""PySINDy libraries whose columns are written as text, and may have unknown constants."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import count, islice
from typing import Any, Self

import numpy as np
from pysindy.feature_library.base import BaseFeatureLibrary, x_sequence_or_item
from pysindy.utils import AxesArray, comprehend_axes
from sklearn.utils.validation import check_is_fitted

from .._formulas import (
    COMMON_CONSTANTS,
    COMMON_FORMULAS,
    CONSTANT,
    MAX_COMMON_VARIABLES,
    MAX_REACTIONS,
    VARIABLE,
    ColumnName,
    Columns,
    Declared,
    domain_of,
    in_use,
    is_defined,
    is_past_pole,
    lenient_values,
    plausible_steps,
    read_constants,
    read_formula_columns,
    read_reaction_columns,
    suit,
    texts,
    unsuited,
)

MAX_FIT_ROWS = 2000
# This share of the rows may lie outside a formula's domain.
STRAY_ROWS = 0.02
# Moves a constant off a whole number, as any fit will.
NUDGE = 1 + 1e-9

Constants = Sequence[str] | Mapping[str, float | tuple[float, float] | None]
# The formulas or reactions, the variables, and the constants. Plain tuples, for a pickle's sake.
Text = tuple[tuple[str, ...], tuple[str, ...], tuple[tuple[str, tuple[Any, ...]], ...]]


@lru_cache(maxsize=64)
def _read(
    text: Text, are_reactions: bool, taken: tuple[str, ...], left_out: tuple[int, ...]
) -> Columns:
    lines, variables, constants = text
    declared = [(name, Declared(*own)) for name, own in constants]
    if are_reactions:
        return read_reaction_columns(lines, variables, declared)
    columns, made = read_formula_columns(lines, variables, declared, taken)
    return in_use([own for j, own in enumerate(columns) if j not in left_out], made)


def _rows(x: Any, variables: Sequence[str]) -> np.ndarray:
    """A row for each variable."""
    points = np.asarray(x, dtype=float)
    if points.shape[-1] != len(variables):
        raise ValueError(
            f"variables must name all {points.shape[-1]} states, velocities and inputs, in the "
            f"model's order; got {list(variables)}."
        )
    return points.reshape(-1, len(variables)).T


def _thinned(points: np.ndarray) -> np.ndarray:
    points = np.where(np.isfinite(points), points, np.nan)
    return points[:, :: points.shape[1] // MAX_FIT_ROWS + 1]


def _starts(columns: Columns, points: np.ndarray) -> dict[str, float]:
    declared = columns.constants
    suited = suit([own.node for own in columns.columns], declared, points) if declared else {}
    return {
        name: float(suited[name].starts[0]) if own.start is None else own.start
        for name, own in declared.items()
    }


def _freed(columns: Columns, values: dict[str, float]) -> dict[str, float]:
    return {
        name: values[name] * (1 if own.is_known else NUDGE)
        for name, own in columns.constants.items()
    }


def _outside(
    columns: Columns, points: np.ndarray, values: dict[str, float]
) -> tuple[list[np.ndarray], list[int]]:
    """Each column's domain, and the columns that too many of the known points lie outside of."""
    domains, refused = [], []
    for j, node in enumerate(own.node for own in columns.columns):
        seen = points[:, ~np.isnan(points[node.leaves(VARIABLE)]).any(axis=0)]
        domains.append(domain_of(node, seen, values))
        strays = ~np.isfinite(lenient_values(node, seen, values, domains[-1]))
        refused += [j] * int(strays.sum() > STRAY_ROWS * len(strays) + 1)
    return domains, refused


class TextLibrary(BaseFeatureLibrary):
    """`constants_` has the value of every constant: its start, until a fit has found another."""

    variables: Sequence[str]
    constants: Constants
    # The text as `fit` read it, which later edits of the user's lists do not reach.
    _fitted_text: Text | None = None
    # Names that other libraries of the same model have for their constants.
    _taken: tuple[str, ...] = ()
    # The constants that are written by name, since neither the user nor a fit gave their value.
    _unchosen: tuple[str, ...] = ()
    # In a fitted law, the equations show what tells two reactions of one rate law apart.
    _is_in_law = False
    # Whether `fit` only counts the columns, and leaves the data alone.
    _is_outline = False
    # Whether the columns are a list of guesses, of which the data may rule out some. A model's fit
    # keeps the choice of its outline.
    speculative = False
    _left_out: tuple[int, ...] = ()
    _is_outlined = False

    @property
    def _lines(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def _given_text(self) -> Text:
        constants = tuple((name, tuple(own)) for name, own in read_constants(self.constants))
        return self._lines, texts(self.variables, "variables"), constants

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self._fitted_text or self._given_text)[1]

    @property
    def _columns(self) -> Columns:
        return self._columns_of(self._fitted_text or self._given_text)

    def _columns_of(self, text: Text, is_whole: bool = False) -> Columns:
        left_out = () if is_whole else self._left_out
        return _read(text, isinstance(self, ReactionLibrary), self._taken, left_out)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "constants_" in state and "_is_in_law" not in state:  # Pickled by version 0.3.
            self._fitted_text, self._is_in_law = self._given_text, True

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> Self:
        """Give each constant a start that suits the data, unless it has one. NaN is unknown."""
        whole = self._columns_of(text := self._given_text, is_whole=True)
        points = _thinned(every := np.hstack([_rows(x, text[1]) for x in x_full]))
        if not self._is_outlined:
            starts = _freed(whole, _starts(whole, points)) if self.speculative else {}
            left_out = unsuited(whole, every, starts) if self.speculative else ()
            if len(left_out) == len(whole.columns):
                raise ValueError(f"None of the formulas {list(text[0])} is finite on the data.")
            self._left_out = left_out
        columns, self._is_outlined = self._columns_of(text), self._is_outlined or self._is_outline
        if self._is_outline:
            values, domains = {}, [np.full((2, len(points)), np.nan)] * len(columns.columns)
        else:
            values = _starts(columns, points)
            domains, refused = _outside(columns, points, values)
            if refused and not self.speculative:
                raise ValueError(
                    f"The formula {columns.columns[refused[0]].written(text[1], {})!r} is not "
                    "finite on the data. A root, a logarithm or an unknown power needs positive "
                    "values."
                )
        self.constants_, self._domains, self._fitted_text = values, domains, text
        self._unchosen = tuple(
            name
            for name, own in columns.constants.items()
            if own.start is None and not own.is_known
        )
        self.n_features_in_, self.n_output_features_ = len(points), len(columns.columns)
        self._is_in_law = False
        return self

    def _is_defined(self, x: np.ndarray) -> np.ndarray:
        """The rows at which every column is finite and short of a pole, once its constants move."""
        columns, points = self._columns, _rows(x, self._variables)
        values = _freed(columns, _starts(columns, _thinned(points)))
        at = [(own.node, points, values) for own in columns.columns]
        return np.all([is_defined(*own) & ~is_past_pole(*own) for own in at], axis=0)

    def _whole_by_chance(self, x: np.ndarray) -> list[str]:
        """The formulas that are finite on the data only because a power's start is whole."""
        columns, points = self._columns, _thinned(_rows(x, self._variables))
        refused = _outside(columns, points, _freed(columns, self.constants_))[1]
        return [
            columns.columns[j].written(self._variables, {}) for j in refused if not self.speculative
        ]

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[AxesArray]:
        check_is_fitted(self)
        pairs, results = list(zip(self._columns.columns, self._domains, strict=True)), []
        for x in x_full:
            points = _rows(x, self._variables)
            rows = [lenient_values(own.node, points, self.constants_, at) for own, at in pairs]
            values = np.transpose(rows).reshape(*np.shape(x)[:-1], len(rows))
            results.append(AxesArray(values, comprehend_axes(values)))
        return results

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        variables, (columns, declared) = self._variables, self._columns
        names = texts(variables if input_features is None else input_features, "names")
        # One name out of place may be a new name for another variable. Two are another order.
        if sum(new != old and new in variables for new, old in zip(names, variables)) > 1:  # noqa: B905
            raise ValueError(
                f"variables must be in the model's order, which is {list(names)}; got "
                f"{list(variables)}."
            )
        values = getattr(self, "constants_", {})
        shown = {name: values[name] for name in values.keys() - set(self._unchosen)}
        plain = [own.written(names, shown) for own in columns]
        counts = Counter(() if self._is_in_law else plain)
        return [
            ColumnName(
                f"{text} [{own.label}]" if own.label and counts[text] > 1 else text,
                (own.written(names, {}), own.written(names, values)),
                own.label,
                {
                    k: values.get(k, np.nan)
                    for k in own.node.leaves(CONSTANT)
                    if not declared[k].is_known
                },
            )
            for text, own in zip(plain, columns, strict=True)
        ]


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
    speculative : bool, default False
        Takes the formulas for a list of guesses, as `common` does. They share one price, and a
        column that is not finite on the data is left out.
    """

    __module__ = "pysindy_csmio"

    def __init__(
        self,
        formulas: Sequence[str],
        variables: Sequence[str],
        constants: Constants = (),
        *,
        speculative: bool = False,
    ) -> None:
        self.formulas, self.variables, self.constants = formulas, variables, constants
        self.speculative = speculative
        _ = self._columns  # A typo is reported where it was made.

    @classmethod
    def common(cls, variables: Sequence[str]) -> Self:
        """The usual functions of each variable, and times another, for a law of unknown family.

        Add it to a `PolynomialLibrary`. `formulas` and `constants` have the list.
        """
        if isinstance(variables, set | frozenset):
            raise TypeError("variables must be a list in the model's order, got a set.")
        if len(names := texts(variables, "variables")) > MAX_COMMON_VARIABLES:
            raise ValueError(
                f"common takes up to {MAX_COMMON_VARIABLES} variables, got {len(names)}. Copy the "
                "formulas that may apply into a FormulaLibrary."
            )
        # A constant gives way to a variable of its name.
        own = {
            k: next(n for i in count() if (n := k + "_" * i) not in names) for k in COMMON_CONSTANTS
        }
        formulas = [
            re.sub(r"\w+", lambda word: own.get(word[0], word[0]), text)
            for text in COMMON_FORMULAS
            if len(names) > 1 or "{y}" not in text
        ]
        return cls(formulas, list(names), list(own.values()), speculative=True)

    @property
    def _lines(self) -> tuple[str, ...]:
        return texts(self.formulas, "formulas")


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
    def _lines(self) -> tuple[str, ...]:
        return texts(self.reactions, "reactions")

    @classmethod
    def all(
        cls,
        species: Sequence[str],
        order: int = 2,
        *,
        variables: Sequence[str] | None = None,
        exchanges: bool = False,
    ) -> Self:
        """The plausible mass-action steps with up to `order` molecules on a side.

        Those are sources, losses, conversions, growth, binding, splitting and autocatalysis.
        `exchanges` adds `A + B -> C + D`, `A + B -> 2 C` and their reverses.
        `variables` is needed only if the model has others than the `species`.
        """
        if isinstance(order, bool) or order not in (1, 2, 3):
            raise ValueError(f"order must be 1, 2 or 3, got {order!r}.")
        if not isinstance(exchanges, bool | np.bool_):
            raise TypeError(f"exchanges must be True or False, got {exchanges!r}.")
        if exchanges and order == 1:
            raise ValueError("An exchange takes two molecules, so it needs an order of 2 or 3.")
        species = texts(species, "species")
        steps = list(islice(plausible_steps(species, order, exchanges), MAX_REACTIONS + 1))
        if len(steps) > MAX_REACTIONS:
            remedy = "Leave out the exchanges" if exchanges else "Lower the order"
            raise ValueError(
                f"{len(species)} species at order {order} make more than the limit of "
                f"{MAX_REACTIONS} reactions. {remedy}, or list the reactions."
            )
        return cls(steps, list(species) if variables is None else variables)
