"""PySINDy libraries whose columns are written as text, and may have unknown constants."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import Any, Self

import numpy as np
from pysindy.feature_library.base import BaseFeatureLibrary, x_sequence_or_item
from pysindy.utils import AxesArray, comprehend_axes
from sklearn.utils.validation import check_is_fitted

from .._common import from_plain, listed, to_plain
from .._formulas import (
    COMMON_CONSTANTS,
    COMMON_FORMULAS,
    MAX_COMMON_VARIABLES,
    MAX_REACTIONS,
    Declared,
    ordered_texts,
    plausible_steps,
    read_constants,
    texts,
)
from .table import ColumnTable
from .text import Source, Text

Constants = Sequence[str] | Mapping[str, float | tuple[float, float] | None]


def given_text(library: Any) -> Text:
    """What the parameters of a `TextLibrary` say now."""
    are_reactions = isinstance(library, ReactionLibrary)
    name = "reactions" if are_reactions else "formulas"
    lines, variables = getattr(library, name), ordered_texts(library.variables, "variables")
    source = Source(texts(lines, name), variables, read_constants(library.constants), are_reactions)
    return Text(source, bool(library.speculative))


def _points(x: Any) -> np.ndarray:
    rows = np.asarray(x, dtype=float)
    return rows.reshape(-1, rows.shape[-1]).T


def _from_formats_3_and_4(text: Text, state: dict[str, Any]) -> Text:
    """Those kept a fit in loose attributes, which are taken out of `state`."""
    if fitted := state.pop("_fitted_text", None):
        declared = tuple((name, Declared(*said)) for name, said in fitted[2])
        text = replace(
            text, source=Source(fitted[0], fitted[1], declared, text.source.are_reactions)
        )
    unchosen = state.pop("_unchosen", ())
    chosen = tuple(name for name in state["constants_"] if name not in unchosen)
    return replace(
        text,
        taken=state.pop("_taken", ()),
        left_out=state.pop("_left_out", ()),
        domains=tuple(state.pop("_domains")),
        chosen=chosen if state.pop("_is_in_law", True) else None,
    )


class TextLibrary(BaseFeatureLibrary):
    """`constants_` has the value of every constant: its start, until a fit has found another."""

    speculative = False
    _fitted: Text | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, listed(value))

    @property
    def __csmio_text__(self) -> Text:
        """As it was fitted, or else as it is given."""
        if self._fitted is None:
            return given_text(self)
        return replace(self._fitted, values=self.constants_)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fitted": to_plain(self._fitted)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_domains" in state:
            self._fitted = _from_formats_3_and_4(given_text(self), self.__dict__)
        else:
            self._fitted = from_plain(Text, state.get("_fitted"))

    @x_sequence_or_item
    def fit(self, x_full: Any, y: Any = None) -> Self:
        """Give each constant a start that suits the data, unless it has one. NaN is unknown."""
        text, points = given_text(self), np.hstack([_points(x) for x in x_full])
        # A model hands its fitted table down as `y`, which sums of libraries pass on.
        in_law = (fitted for fitted, _ in y.texts()) if isinstance(y, ColumnTable) else ()
        fitted = next((fitted for fitted in in_law if fitted.source == text.source), None)
        if fitted is None:
            fitted = text.without_unsuited(points).fitted_to(points)
            fitted.check_finite(points)
        self._fitted, self.constants_ = fitted, dict(fitted.values)
        self.n_features_in_, self.n_output_features_ = len(points), len(fitted)
        return self

    @x_sequence_or_item
    def transform(self, x_full: Any) -> list[AxesArray]:
        check_is_fitted(self)
        text, results = self.__csmio_text__, []
        for x in x_full:
            text.check_variables(np.shape(x)[-1])
            rows = text.evaluate(_points(x), range(len(text)))
            values = np.transpose(rows).reshape(*np.shape(x)[:-1], len(rows))
            results.append(AxesArray(values, comprehend_axes(values)))
        return results

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        text = self.__csmio_text__
        return text.names(text.source.variables if input_features is None else input_features)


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
        _ = given_text(self).columns  # A typo is reported where it was made.

    @classmethod
    def common(cls, variables: Sequence[str]) -> Self:
        """The usual functions of each variable, and times another, for a law of unknown family.

        Add it to a `PolynomialLibrary`. `formulas` and `constants` have the list.
        """
        if len(names := ordered_texts(variables, "variables")) > MAX_COMMON_VARIABLES:
            raise ValueError(
                f"common takes up to {MAX_COMMON_VARIABLES} variables, got {len(names)}. Copy the "
                "formulas that may apply into a FormulaLibrary."
            )
        # A constant gives way to a variable of its name.
        constants = {
            k: next(n for i in count() if (n := k + "_" * i) not in names) for k in COMMON_CONSTANTS
        }
        formulas = [
            re.sub(r"\w+", lambda word: constants.get(word[0], word[0]), text)
            for text in COMMON_FORMULAS
            if len(names) > 1 or "{y}" not in text
        ]
        return cls(formulas, list(names), list(constants.values()), speculative=True)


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
        _ = given_text(self).columns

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
