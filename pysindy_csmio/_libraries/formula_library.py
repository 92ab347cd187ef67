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
        """Check the columns on the data, and give each unknown constant a start.

        A model calls this for you. The starts suit the scale of the data, unless you gave your own.
        They go into `constants_`. Only `TrajectorySINDy` goes on to fit them.

        Parameters
        ----------
        x_full : ndarray or list of ndarray
            One record or several, with a column for each of `variables`. NaN marks a value that is
            not known. Pass it by position.
        y : None
            Leave it out. It is there for scikit-learn and for the models.

        Returns
        -------
        FormulaLibrary or ReactionLibrary
            This library, fitted.

        Raises
        ------
        ValueError
            If the number of variables is wrong, or a formula is not finite on the data. A
            speculative library leaves such a formula out instead.
        """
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
        """Evaluate every column, with the constants at their values in `constants_`.

        Parameters
        ----------
        x_full : ndarray or list of ndarray
            One record or several, with a column for each of `variables`. Pass it by position.

        Returns
        -------
        ndarray or list of ndarray
            For each record, its rows with the library's columns in place of the variables.
        """
        check_is_fitted(self)
        text, results = self.__csmio_text__, []
        for x in x_full:
            text.check_variables(np.shape(x)[-1])
            rows = text.evaluate(_points(x), range(len(text)))
            values = np.transpose(rows).reshape(*np.shape(x)[:-1], len(rows))
            results.append(AxesArray(values, comprehend_axes(values)))
        return results

    def get_feature_names(self, input_features: Sequence[str] | None = None) -> list[str]:
        """Get the names of the columns.

        Parameters
        ----------
        input_features : list of str, optional
            Names to show in place of `variables`.

        Returns
        -------
        list of str
            The formula or rate law of each column. Pass these names unchanged to
            `Constraints.from_names`, since they also remember the text that you wrote.
        """
        text = self.__csmio_text__
        return text.names(text.source.variables if input_features is None else input_features)


class FormulaLibrary(TextLibrary):
    """A PySINDy library whose columns are formulas, which may have unknown constants.

    `TrajectorySINDy` fits the constants together with the coefficients. `ps.SINDy` leaves them at
    their starts. Add this library to others with `+`. One with constants cannot be multiplied by
    another, so write the products out.

    Parameters
    ----------
    formulas : list of str
        A formula for each column, such as `"S/(K + S)"`. The grammar is in the Notes.
    variables : list of str
        The names of all the model's states, velocities and inputs, in the model's order.
    constants : list of str or dict, optional
        The names of the unknown constants. They need no start or scale. To say more, pass a dict
        that gives each a start, `(lower, upper)` or None. Equal bounds make a constant known.
        Formulas that name the same constant share it.
    speculative : bool, default False
        Treat the formulas as a list of guesses, as `common` does. They then share one price, so a
        longer list needs stronger evidence. A column that is not finite on the data is left out.

    Attributes
    ----------
    constants_ : dict
        After `fit`, the start of each constant, by name. A fitted `TrajectorySINDy` keeps a copy of
        the library as its `feature_library`, and that copy has the fitted values.

    Raises
    ------
    ValueError
        If a formula breaks the grammar. The message names the formula. One that is not finite on
        the data raises the same error in `fit`.

    Notes
    -----
    A formula is parsed, and never run as code. It may hold only the following.

    Arithmetic
        Numbers, `+`, `-`, `*`, `/` and round brackets. A power is `^` or `**`.
    Functions
        `exp`, `log` or `ln`, `log10`, `log2`, `sqrt`, `sin`, `cos`, `tan`, `asin`, `acos`, `atan`,
        `sinh`, `cosh`, `tanh`, `erf`, `abs`, `sign`, `min` and `max`. You may also write `arcsin`,
        `arccos` and `arctan`.
    Names
        The variables and the constants that you declared. So `E`, `I` and `pi` have no meaning of
        their own. A name may be any text, such as `NAD+`. The longest name wins, so if `E-S` is
        declared, write the difference as `E - S`.
    Placeholders
        `{x}` makes a column for each variable. With `{y}`, the two run over distinct variables,
        in both orders. Each such column has constants of its own, named like `K_S` or `K_S_X`.

    A formula may be 500 characters long, and nested 40 deep. An exponent that is written as a
    number may be up to 20. The library may have 10,000 columns in all.

    Examples
    --------
    >>> from pysindy_csmio import FormulaLibrary
    >>> FormulaLibrary(["{x}/(K + {x})"], ["S", "P"], ["K"]).get_feature_names()
    ['S/(K_S + S)', 'P/(K_P + P)']

    An enzyme uses up its substrate, and the fit finds the Michaelis constant:

    >>> import numpy as np
    >>> from scipy.integrate import odeint
    >>> from pysindy_csmio import TrajectorySINDy
    >>> t = np.linspace(0, 4, 40)
    >>> S = odeint(lambda s, _: -s / (0.5 + s), [2.0], t)
    >>> S += np.random.default_rng(0).normal(scale=0.005, size=S.shape)
    >>> library = FormulaLibrary(["S", "S/(K + S)"], variables=["S"], constants=["K"])
    >>> model = TrajectorySINDy(feature_library=library).fit(S, t)
    >>> print(f"{model.constants_['K']:.1f}")
    0.5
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
        """Make a library of the usual functions, for a law whose family you do not know.

        It has saturations, Hill functions, powers, exponentials, logarithms, sines and cosines of
        each variable. Some also appear times another variable. Add it to a `ps.PolynomialLibrary`.
        These formulas need stronger evidence than polynomials do. If both fit equally well, you get
        the polynomial.

        Parameters
        ----------
        variables : list of str
            The names of all the model's states, velocities and inputs, in the model's order. There
            may be up to five.

        Returns
        -------
        FormulaLibrary
            A `speculative` library, so columns that are not finite on the data are left out. Its
            `formulas` and `constants` list what it holds.

        Examples
        --------
        >>> import pysindy as ps
        >>> from pysindy_csmio import FormulaLibrary
        >>> guesses = FormulaLibrary.common(["S"])
        >>> guesses.formulas[:2]
        ['{x}/(K + {x})', '{x}^n/(K^n + {x}^n)']
        >>> library = ps.PolynomialLibrary(3) + guesses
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
    """A PySINDy library with a column for each reaction, which holds its rate law.

    `TrajectorySINDy` treats a reaction as one term, with one rate of at least zero. What leaves one
    species enters another, so conservation holds without constraints. `ps.SINDy` sees only plain
    columns. Add this library to others with `+`. It cannot be multiplied by another.

    Parameters
    ----------
    reactions : list of str
        The candidate reactions, such as `"S + I -> 2 I"`. A loss is `"I ->"`, and a source is
        `"-> S"`. The rate law is mass action, unless a formula follows a semicolon, as in
        `"S -> P; S/(K + S)"`. No reaction may change an input, so write `"u -> u + A"` for a feed.
    variables : list of str
        The names of all the model's states, velocities and inputs, in the model's order.
    constants : list of str or dict, optional
        The unknown constants in the rate laws, as for `FormulaLibrary`.

    Attributes
    ----------
    constants_ : dict
        After `fit`, the value of each constant, as for `FormulaLibrary`.

    Raises
    ------
    ValueError
        If a reaction or its rate law cannot be read.

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import ReactionLibrary, TrajectorySINDy
    >>> t = np.linspace(0, 4, 30)
    >>> x = np.column_stack([np.exp(-0.8 * t), 1 - np.exp(-0.8 * t)])
    >>> x += np.random.default_rng(0).normal(scale=0.005, size=x.shape)
    >>> library = ReactionLibrary(["A -> B", "B -> A", "B ->"], variables=["A", "B"])
    >>> TrajectorySINDy(feature_library=library).fit(x, t).print(precision=1)
    (A)' = -0.8 A
    (B)' =  0.8 A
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
        """Make a library of the plausible mass-action steps between some species.

        It leaves out steps with a catalyst, such as `E + S -> E + P`. It also leaves out joint
        losses and sources, such as `A + B ->`. Add those with `+` and a library of your own.

        Parameters
        ----------
        species : list of str
            The names of the species.
        order : {1, 2, 3}, default 2
            The most molecules on one side of a step. Order 1 has `-> A`, `A ->` and `A -> B`.
            Order 2 adds `A -> 2 A` and `A + B -> 2 B`. It also adds `A + B -> C` and `2 A -> B`,
            with their reverses. Order 3 adds the like for three molecules, such as
            `A + 2 B -> 3 B`.
        variables : list of str, optional
            The names of all the model's variables, in its order. You need it only if the model has
            others than the species.
        exchanges : bool, default False
            Add `A + B -> C + D`, `A + B -> 2 C` and their reverses. This needs an order of 2 or 3.

        Returns
        -------
        ReactionLibrary
            Its `reactions` list the steps.

        Raises
        ------
        ValueError
            If there would be more than 2,000 steps.

        Examples
        --------
        >>> from pysindy_csmio import ReactionLibrary
        >>> ReactionLibrary.all(["A", "B"], order=1).reactions
        ['-> A', 'A ->', 'A -> B', '-> B', 'B ->', 'B -> A']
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
