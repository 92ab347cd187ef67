"""A `ps.SINDy` that fits the measured states, and never differentiates them."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy, deepcopy
from typing import Any, Self

import numpy as np
import pysindy as ps
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._common import Progress
from .._inputs import (
    as_inputs,
    as_table,
    check_samples,
    column_names,
    exact_zeros,
    is_many,
    per_record,
    with_known,
)
from .._optimizer import CSMIOOptimizer
from .._refine import judged_by_regression
from .._report import with_verdicts
from .._trajectory import (
    CannotFit,
    first_path,
    fit_trajectory,
)
from .columns import declared_constants, set_constants
from .fitted_view import OwnLibrarySINDy
from .forecast import Forecast, forecast, free_run_of
from .forecast_arguments import Names, in_order
from .layout import read_layout
from .library import check_library
from .mechanism_checks import (
    far_waves,
    one_signed_constants,
    signed_powers,
)
from .outputs import Outputs
from .own_library import ChosenColumns
from .posing import posed
from .records import check_order, make_records


class TrajectorySINDy(OwnLibrarySINDy):
    """Find the equations from records with any times, missing values and outliers.

    The states follow the equations from each time to the next, and are measured with noise. The
    terms are those under which the measurements are likeliest, less a price for each.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings and, after the fit, the results.
    feature_library : PySINDy library, default PolynomialLibrary()
        Any library of states and inputs, with any `FormulaLibrary` or `ReactionLibrary`.
    order : 1, 2 or a list of those for each column of `x`, default 1
        A state of order 2 has a velocity that is not measured. The model's states are the columns
        of `x` and then those velocities, so it prints and simulates as a first-order system.
        With `outputs`, a list has an entry for each state.
    outputs : Outputs, optional
        What the columns of `x` measure, if they are not the states.
    varying : bool or list of str, default False
        Lets coefficients and constants differ between records: all, or those named.

    Attributes
    ----------
    states_ : list of arrays
        For each record, all states at its times, without noise or gaps.
    outliers_ : list of bool arrays
        For each record, in the shape of `x`, the values that were given no weight.
    noise_levels_ : array
        For each column of `x`, the standard deviation of its noise, or NaN if unmeasured.
    constants_, constant_errors_ : dicts
        By name, the constants of the chosen columns, and their standard errors.
    record_coefficients_, record_constants_ : array, list of dicts
        Each record's own values. They are the common ones unless `varying` lets them differ.
    times_, measurements_, inputs_ : lists of arrays
        Copies of what was fitted, for `plot_fit`.
    """

    __module__ = "pysindy_csmio"

    feature_library: Any
    # The fitted model uses this copy, since `feature_library` is the user's to edit or fit again.
    _library: Any = None

    # What a model that was pickled by version 0.2 lacks.
    _fine_paths: Mapping[int, tuple[np.ndarray, np.ndarray]] = {}
    _columns: tuple[list[str] | None, list[str] | None] = (None, None)
    _posterior: dict[str, Any] | None = None
    # And one that was pickled by version 0.3.
    _deviations: Sequence[np.ndarray] = ()
    _censored: Sequence[np.ndarray] = ()
    _output_paths: Sequence[np.ndarray] = ()
    _outputs: Outputs | None = None
    outputs: Outputs | None = None
    varying: bool | Sequence[str] = False

    def __init__(
        self,
        optimizer: CSMIOOptimizer | None = None,
        feature_library: Any = None,
        *,
        order: int | Sequence[int] = 1,
        outputs: Outputs | None = None,
        varying: bool | Sequence[str] = False,
    ) -> None:
        super().__init__(CSMIOOptimizer() if optimizer is None else optimizer, feature_library)
        self.order, self.outputs, self.varying = order, outputs, varying

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "states_" in state and "_library" not in state:  # Pickled by version 0.2 or 0.3.
            self._library, self._order = deepcopy((self.feature_library, self.order))

    def _check_parameters(self) -> None:
        if not isinstance(self.optimizer, CSMIOOptimizer):
            raise TypeError(
                f"optimizer must be a CSMIOOptimizer, got {type(self.optimizer).__name__}."
            )
        if self.optimizer.selection == "cv" or self.optimizer.refine is False:
            raise ValueError(
                'TrajectorySINDy is the trajectory fit, which selection="cv", refine=False and '
                "paper() switch off. Use ps.SINDy with them."
            )
        check_library(self.feature_library)
        if not isinstance(self.outputs, Outputs | None):
            raise TypeError(f"outputs must be an Outputs, got {type(self.outputs).__name__}.")
        if self.outputs:
            self.outputs._check()

    def fit(
        self,
        x: Any,
        t: Any,
        u: Any = None,
        feature_names: Sequence[str] | None = None,
        *,
        sigma: Any = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        x0: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    ) -> Self:
        """Fit one record or a list of them. NaN in `x` is a missing value, and a column of
        NaN is a state that was not measured. A state's only value in a record is taken as exact.

        `t` is a time step, or times: for all records or for each. A time that repeats marks
        replicates. The data decide whether an input `u` is held, interpolated or smoothed.
        The data are not changed, and if the fit fails, neither is the model.

        `sigma` has known standard deviations. It broadcasts to a record, or is a list with one
        for each; zero is exact, and NaN is to be fitted. `limits` maps a column's name to
        `(lower, upper)`: a value at or past one says only that the truth lay beyond. `x0` maps
        states to exact values at a record's first time, as one dict or one for each record.
        """
        self._check_parameters()
        order, outputs = check_order(self.order), deepcopy(self.outputs)
        columns = outputs and list(outputs.formulas)
        samples = check_samples(x, t, u, 1 if outputs else order, columns)
        layout = read_layout(samples, outputs, order, feature_names, self.feature_library)
        names, columns = layout.names, layout.column_names
        samples = with_known(samples, columns, names[: len(layout.states)], sigma, limits, x0)
        parameters = self.optimizer.get_params(deep=False)
        try:
            inner, read, task = posed(
                samples, layout, self.feature_library, parameters, self.varying
            )
            with Progress(self.optimizer.verbose) as progress:
                result = fit_trajectory(task, progress)
                fit = judged_by_regression(result, task, read.rows, parameters, progress)
        except CannotFit as reason:
            is_plain = not outputs and not self.varying
            other = " ps.SINDy(optimizer=CSMIOOptimizer()) has a regression to fall back on."
            raise ValueError(
                f"TrajectorySINDy cannot fit this: {reason}.{other * is_plain}"
            ) from None
        states, posterior, records = result.states(), result.posterior(fit, task), task.records
        fit = with_verdicts(fit, read.products, task.constraints)
        remarks = [
            *exact_zeros(samples, columns),
            *far_waves(fit, task.mechanism, read.variables, layout.inner_names),
            *signed_powers(inner, read.variables),
            *one_signed_constants(fit, task.mechanism, read.variables),
        ]
        set_constants(inner, {own.name: own.value for own in fit.constants})
        library = layout.own_library(inner)
        terms, rows = library.get_feature_names(names), read.rows[:, : library.n_output_features_]
        fit, labels = layout.own_fit(fit, terms), names if layout.are_named else None
        self.optimizer._take(fit, rows, rows, terms, labels, remarks, 3, self)

        # The user's library may serve other models, so fitted constants stay in a copy.
        has_constants = bool(declared_constants(library))
        if not has_constants or not hasattr(self.feature_library, "n_output_features_"):
            self.feature_library.fit(read.variables[:, layout.kept])
        if has_constants:
            self.feature_library = deepcopy(library)
        self._library, self._order = library, deepcopy(self.order)
        self._outputs, self._constant_names = outputs, list(task.mechanism.constants)
        # PySINDy renamed this attribute after 2.1.
        self.feature_names = self.feature_names_ = names
        self.n_control_features_ = records.u.shape[1]
        self._fit_shape()

        def by_column(values: np.ndarray) -> list[np.ndarray]:
            return layout.rows(records.split(values), layout.columns)

        self.states_ = layout.rows(records.split(states.path), layout.states)
        self.outliers_, self._deviations = by_column(states.outliers), by_column(states.deviations)
        self._censored = by_column(records.measurements.censored.T)
        self._output_paths = by_column(states.path) if outputs else []
        levels = [own.misses.noise for own in result.fit.equations if own.misses]
        self.noise_levels_ = np.array(levels)[layout.columns]
        self.times_, self.measurements_, self.inputs_ = samples.t, samples.x, samples.u
        self._fine_paths = {
            k: (t, path[:, layout.columns]) for k, (t, path) in states.curves.items()
        }
        self._columns = None if outputs else samples.state_names, samples.input_names
        self._posterior = layout.own_posterior(posterior)._asdict()
        self._domain = read.domain[:, layout.kept]
        return self

    @property
    def record_coefficients_(self) -> np.ndarray:
        check_is_fitted(self)
        found = np.tile(self.coefficients(), (len(self.times_), 1, 1))
        if self._posterior and (own := self._posterior.get("by_record")):
            owners, equations, columns, weights = self._posterior["entries"]
            found[:, equations, columns] = own["coef"][:, owners] * weights
        return found

    @property
    def record_constants_(self) -> list[dict[str, float]]:
        common = self.constants_
        if not self._posterior or not (own := self._posterior.get("by_record")):
            return [dict(common) for _ in self.times_]
        places = {name: self._constant_names.index(name) for name in common}
        return [{name: float(row[k]) for name, k in places.items()} for row in own["constants"]]

    @property
    def constants_(self) -> dict[str, float]:
        check_is_fitted(self)
        return {own.name: own.value for own in self.optimizer._fitted.constants}

    @property
    def constant_errors_(self) -> dict[str, float]:
        check_is_fitted(self)
        return {own.name: own.error for own in self.optimizer._fitted.constants}

    def forecast(
        self, t: Any, x0: Any = None, u: Any = None, record: int = 0, level: float = 0.95
    ) -> Forecast:
        """All states at the times `t`: on from the end of a `record`, or from `x0` at `t[0]`.

        `u` is a constant, the inputs at those times, or a function of time. `mean` is the fitted
        law's own run. The band holds the true states with the probability `level`, given the
        chosen terms. It allows for the errors of the coefficients, the constants and the last
        state, and for kicks.
        """
        check_is_fitted(self)
        return forecast(self, t, x0, u, record, level)

    def _as_fitted(self) -> Self:
        check_is_fitted(self)
        model, chosen = copy(self), self.optimizer.coef_.any(axis=0)
        model.feature_library = ChosenColumns(self._library, chosen, self.feature_names)
        return model

    def simulate(self, x0: Any, t: Any, u: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """PySINDy's, with the names of dicts, series and frames matched as in `forecast`."""
        states, inputs = map(Names, self._names_for(None, None), self._columns)
        x0, given = in_order(x0, states, "x0"), u
        u = (lambda time: in_order(given(time), inputs, "u")) if callable(u) else u
        return super().simulate(x0, t, in_order(u, inputs, "u"), *arguments, **keywords)

    def _free_run(self, record: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return free_run_of(self, record, t)

    def _names_for(self, x: Any, u: Any) -> tuple[list[str], list[str]]:
        """The names by which frames are matched: the model's, or those of the frames it fitted."""
        check_is_fitted(self)
        n_states, names = len(self.optimizer.coef_), list(self.feature_names)
        found = [names[:n_states], names[n_states:]]
        for place, (values, fitted) in enumerate(zip((x, u), self._columns, strict=True)):
            given = column_names(
                values[0] if isinstance(values, list | tuple) and values else values
            )
            is_of_outputs = self._outputs and given == list(self._outputs.formulas)
            if is_of_outputs and not place and not set(found[0]) <= set(given or ()):
                raise ValueError(f"x must have the states {found[0]}, not outputs. Pass states_.")
            if given and fitted and set(fitted) <= set(given):
                found[place][: len(fitted)] = fitted
        return found[0], found[1]

    def predict(self, x: Any, u: Any = None) -> Any:
        """The derivatives at the states `x`, which include the velocities under `order=2`."""
        if type(x) is np.ndarray and (u is None or (np.ndim(u) == 2 and type(u) is np.ndarray)):
            return ps.SINDy.predict(self._as_fitted(), x, u)
        states, inputs = self._names_for(x, u)
        if is_many(x, None, len(states)):
            return [self.predict(*own) for own in zip(x, per_record(u, "u", len(x)), strict=True)]
        if np.ndim(x) < 2 and hasattr(x, "keys") and len(states) > 1:
            x = np.atleast_2d(in_order(x, Names(states, self._columns[0]), "x"))
        table = as_table(x, "x", states)
        if table.shape[1] != len(states):
            raise ValueError(f"x must have a column for each of {states}, got {table.shape[1]}.")
        u = None if u is None else as_inputs(u, len(table), "u", inputs, False)
        return ps.SINDy.predict(self._as_fitted(), table, u)

    def score(
        self,
        x: Any,
        t: Any,
        x_dot: Any = None,
        u: Any = None,
        metric: Callable[..., Any] = r2_score,
        **metric_kws: Any,
    ) -> Any:
        """Compare predicted derivatives with `x_dot`, or else with a smoothing spline's.

        `x` is as for `fit`, or holds all of the model's states. Only the rows in which a state
        was measured count.
        """
        states, inputs = self._names_for(x, u)
        if x_dot is not None:
            predicted, many = self.predict(x, u), is_many(x, t, len(states))
            slopes = [as_table(own, "x_dot", states) for own in (x_dot if many else [x_dot])]
            pair = np.array([np.vstack(slopes), np.vstack(predicted if many else [predicted])])
            return metric(*pair[:, ~np.isnan(pair).any(axis=(0, 2))], **metric_kws)
        n_given = len(states if self._outputs else self.noise_levels_)
        is_whole = as_table(x[0] if is_many(x, t, n_given) else x, "x").shape[1] == len(states)
        samples = check_samples(
            x,
            t,
            u,
            1 if is_whole else check_order(self._order),
            states if is_whole else states[:n_given],
            inputs,
        )
        if samples.unmeasured or (self._outputs and not is_whole):
            raise ValueError(
                "score needs every state, or x_dot. Pass states_ for those not measured."
            )
        records = make_records(samples)
        first = first_path(records)
        rows = first.weights.any(axis=0) & ~first.extrapolated.any(axis=0)
        predicted = self.predict(first.path.T[rows], None if u is None else records.u[rows])
        return metric(first.slopes.T[rows], np.asarray(predicted), **metric_kws)
