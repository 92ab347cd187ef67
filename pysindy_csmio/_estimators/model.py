"""What `TrajectorySINDy` and `FieldSINDy` share: each owns one frozen result."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pysindy as ps
from numpy.typing import ArrayLike, NDArray
from pysindy.feature_library.base import BaseFeatureLibrary
from sklearn.base import clone
from sklearn.metrics import r2_score

from .._common import listed
from .._data import Samples, read_derivatives, read_variables
from .._libraries import Outline, outline_of
from .._result import (
    ModelResult,
    Result,
    load_result,
    model_result_of_formats_2_to_4,
    result_of,
    store_result,
)
from .optimizer import CSMIOOptimizer
from .position import ByPosition, derivative_doubts
from .views import ResultViews, view

Kind = TypeVar("Kind", bound=ModelResult)
VIEWS = ("times_", "measurements_", "inputs_", "states_", "outliers_", "noise_levels_")


class Model(ResultViews, ps.SINDy, Generic[Kind]):
    """`feature_library` and `optimizer` are the user's to edit or to use again, so nothing that a
    fitted model does rests on them.
    """

    feature_library: Any
    _kind: ClassVar[type]
    _result: Kind | None = None
    # The attributes of the optimizer as this model's fit left them.
    _shown: dict[str, Any] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, listed(value))

    @property
    def optimizer(self) -> Any:
        """The `CSMIOOptimizer` that carries the settings.

        After a fit it shows this model's result, with `results_` and `rivals`. It is the optimizer
        that you gave. If you fit that again elsewhere, the model keeps a copy with its own result.
        """
        optimizer = vars(self)["optimizer"]
        if self._shown and optimizer.__csmio_result__ is not self._shown["_result"]:
            attributes = self._shown | optimizer.get_params(deep=False)
            optimizer = self.__dict__["optimizer"] = object.__new__(type(optimizer))
            vars(optimizer).update(attributes)
        return optimizer

    @optimizer.setter
    def optimizer(self, optimizer: Any) -> None:
        if optimizer is not vars(self).get("optimizer"):
            self.__dict__["optimizer"], self._shown = optimizer, None

    @property
    def __csmio_result__(self) -> Kind | None:
        """PySINDy lets users rename the variables after a fit, by an attribute of two spellings."""
        if (result := self._result) is None:
            return None
        for names in (self.feature_names, self.feature_names_):
            if names is not None and tuple(names) != result.variables:
                return result.renamed(tuple(names))
        return result

    @property
    def _fitted(self) -> Kind:
        return cast(Kind, result_of(self))

    def _checked_outline(self) -> Outline:
        """Of the library, once the parameters have been checked."""
        if not isinstance(optimizer := self.optimizer, CSMIOOptimizer):
            raise TypeError(f"optimizer must be a CSMIOOptimizer, got {type(optimizer).__name__}.")
        if optimizer.selection == "cv" or optimizer.refine is False:
            raise ValueError(
                f'{type(self).__name__} scores terms by their likelihood, which selection="cv", '
                "refine=False and paper() switch off. Use ps.SINDy with them."
            )
        if not isinstance(library := self.feature_library, BaseFeatureLibrary):
            raise TypeError(
                f"feature_library must be a PySINDy library, got {type(library).__name__}."
            )
        return outline_of(library)

    def _warned(self, result: Kind, samples: Samples, u: Any, states: Any) -> Kind:
        """With the doubt about a `u` that may be `x_dot`. A warning may be turned into an error,
        so this comes before the first change to the model.
        """
        if isinstance(u, ByPosition):
            doubts = derivative_doubts(samples, result.noise_levels)
            result = replace(result, fit=result.fit.with_doubts(doubts))
        result.warn(result.terms(), states, stacklevel=4)
        return result

    def _keep(self, result: Kind, rows: np.ndarray) -> None:
        """`rows` are the library's, for the optimizer's `Theta_`."""
        optimizer = self.optimizer
        optimizer.__csmio_result__ = Result(fit=result.fit, verdicts=result.verdicts)
        optimizer.Theta_ = rows
        vars(optimizer).pop("feature_names_in_", None)
        for name in VIEWS:
            self.__dict__.pop(name, None)
        self._result, self._shown = result, dict(vars(optimizer))
        self.feature_names, self.feature_names_ = list(result.variables), list(result.variables)
        self.n_features_in_, self.n_output_features_ = len(result.variables), len(result.table)
        self.n_control_features_ = len(result.input_names.own)

    def coefficients(self) -> NDArray[np.float64]:
        """Get the fitted coefficients.

        Returns
        -------
        ndarray of shape (n_equations, n_columns)
            A copy, so editing it does not change the model. `get_feature_names` names the columns.
        """
        return self._fitted.fit.coef.copy()

    @property
    def complexity(self) -> int:
        """The number of coefficients that are not zero."""
        return int(np.count_nonzero(self._fitted.fit.coef))

    def get_feature_names(self) -> list[str]:
        """Get the names of the library's columns.

        Returns
        -------
        list of str
            A name for each column of `coefficients()`. The constants of the chosen terms appear as
            their fitted values.
        """
        return self._fitted.terms()

    def equations(self, precision: int = 3) -> list[str]:
        """Write the right side of each equation as text.

        Parameters
        ----------
        precision : int, default 3
            The number of decimals in a coefficient. A term that rounds to zero is not shown.

        Returns
        -------
        list of str
            One right side for each equation.
        """
        names, sides = self.get_feature_names(), []
        for row in self._fitted.fit.coef:
            shown = np.flatnonzero(row.round(precision))
            side = " + ".join(f"{row[j]: .{precision}f} {names[j]}" for j in shown)
            sides.append(side or f"{0: .{precision}f}")
        return sides

    def print(self, lhs: Sequence[str] | None = None, precision: int = 3, **kwargs: Any) -> None:
        """Print the equations.

        Parameters
        ----------
        lhs : list of str, optional
            The left side of each equation. The default is the derivative of its state.
        precision : int, default 3
            The number of decimals in a coefficient. A term that rounds to zero is not shown.
            `summary` counts significant digits, so it shows small rates too.
        **kwargs
            Passed on to Python's `print`.
        """
        pairs = zip(self._fitted.variables, self._fitted.primes(), strict=False)
        lhs = [f"({name}){primes}" for name, primes in pairs] if lhs is None else lhs
        super().print(lhs, precision, **kwargs)

    def _variables(self, x: Any, u: Any) -> tuple[list[np.ndarray], bool]:
        result = self._fitted
        names = result.state_names, result.input_names
        return read_variables(x, u, *names, result.space, dimensions=result.dimensions)

    def _slopes_of(self, x: Any, t: Any, u: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each record, the variables and the derivatives that the data show there."""
        raise NotImplementedError

    def score(
        self,
        x: Any,
        t: ArrayLike,
        x_dot: Any = None,
        u: Any = None,
        metric: Callable[..., Any] = r2_score,
        **metric_kws: Any,
    ) -> Any:
        """Compare the derivatives that the model predicts with those of the data.

        Points with a missing value are left out. Noise in the derivatives lowers the score even of
        the right law, so judge a fit by `verdicts_`.

        Parameters
        ----------
        x : array-like, data frame or list of those
            The records, as for `fit`. For a `TrajectorySINDy` they may also hold every state, as
            `states_` does. They must do so if you give `x_dot`, if a state was not measured, or if
            the model has `outputs`.
        t : float, array-like or list of those
            The time step or the times, as for `fit`. It is not used if you give `x_dot`.
        x_dot : array-like or list of those, optional
            The true derivatives, in the shape of `x`. Without it, a `TrajectorySINDy` takes the
            slopes of a smoothing spline through `x`. A `FieldSINDy` takes finite differences in
            time, of the order that it fitted.
        u : array-like or list of those, optional
            The inputs, as for `fit`. A model with inputs needs them.
        metric : callable, default `sklearn.metrics.r2_score`
            A function of the true derivatives and the predicted ones, in that order.
        **metric_kws
            Passed on to `metric`.

        Returns
        -------
        float
            The value of `metric`.
        """
        result = self._fitted
        if x_dot is None:
            variables, slopes = self._slopes_of(x, t, u)
        else:
            variables, _ = self._variables(x := listed(x), u)
            slopes = read_derivatives(x_dot, x, result.state_names, result.space)
        if (shapes := [s.shape[:-1] for s in slopes]) != [v.shape[:-1] for v in variables]:
            raise ValueError(
                f"x_dot must have the records and times of x, got the shapes {shapes}."
            )
        true = np.vstack([record.reshape(-1, record.shape[-1]) for record in slopes])
        found = np.vstack(
            [result.slopes(record).reshape(-1, true.shape[1]) for record in variables]
        )
        rows = np.isfinite(true + found).all(axis=1)
        return metric(true[rows], found[rows], **metric_kws)

    @view
    def noise_levels_(self) -> NDArray[np.float64]:
        """The standard deviation of the noise in each measured variable, in your units.

        The array has an entry for each column of `x`, or for each field. Where the noise varies,
        this is its root mean square. For a `TrajectorySINDy` it includes rounding and any `sigma`
        that you gave. It is NaN for a state that was never measured.
        """
        return self._fitted.noise_levels.copy()

    @view
    def times_(self) -> list[NDArray[np.float64]]:
        """The times that were fitted, as a list with an array for each record."""
        return [record.t.copy() for record in self._fitted.records]

    @view
    def measurements_(self) -> list[NDArray[np.float64]]:
        """The measurements that were fitted, as a list with an array for each record."""
        return [record.x.copy() for record in self._fitted.records]

    @view
    def states_(self) -> list[NDArray[np.float64]]:
        """The states without noise or gaps, as a list with an array for each record.

        For a `TrajectorySINDy`, an array has a row for each time and a column for each state. That
        includes velocities and other states that were not measured. For a `FieldSINDy`, it has the
        axes of space, then time, then one for the fields.
        """
        return [record.states.copy() for record in self._fitted.records]

    def __getstate__(self) -> dict[str, Any]:
        state = {"optimizer": self.optimizer} | vars(self) | {"_shown": bool(self._shown)}
        return state | {"_result": self._result and store_result(self._result)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        optimizer, stored = state["optimizer"], state.get("_result")
        result = stored and load_result(self._kind, stored)
        is_old = "_result" not in state and "states_" in state
        if is_old and (shown := getattr(optimizer, "__csmio_result__", None)):
            # Those models used the optimizer's coefficients, which may have been edited.
            fit = replace(shown.fit, coef=np.array(optimizer.coef_))
            result = model_result_of_formats_2_to_4(state, replace(shown, fit=fit))
            state = {k: v for k, v in state.items() if k[0] != "_" and k not in VIEWS}
            state |= {"feature_names_": list(result.variables), "_shown": True}
        self.__dict__.update(state)
        self._result, self._shown = result, dict(vars(optimizer)) if state.get("_shown") else None
        outline_of(self.feature_library).restore_grids()

    # Some of PySINDy's libraries cannot list their parameters, which all of these would ask.
    def __sklearn_clone__(self) -> Self:
        parameters = self.get_params(deep=False)
        try:
            return super().__sklearn_clone__()
        except (AttributeError, RuntimeError, TypeError):
            return type(self)(clone(parameters.pop("optimizer")), **deepcopy(parameters))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the model's parameters, as scikit-learn does.

        Parameters
        ----------
        deep : bool, default True
            Include those of the optimizer and the library, under names such as
            `optimizer__max_terms`. A library that cannot list its parameters adds none.

        Returns
        -------
        dict
            The value of each parameter, by name.
        """
        try:
            return super().get_params(deep)
        except AttributeError:
            inner = {f"optimizer__{k}": value for k, value in self.optimizer.get_params().items()}
            return super().get_params(deep=False) | inner

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        try:
            return super().__repr__(N_CHAR_MAX)
        except AttributeError:
            library = type(self.feature_library).__name__
            return f"{type(self).__name__}({self.optimizer!r}, {library}(...), order={self.order})"

    def _repr_mimebundle_(self, **settings: Any) -> dict[str, str]:
        try:
            return super()._repr_mimebundle_(**settings)
        except AttributeError:
            return {"text/plain": repr(self)}

    def _repr_html_(self) -> str | None:
        return self._repr_mimebundle_().get("text/html")
