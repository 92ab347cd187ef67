"""A `ps.SINDy` that fits the measured states, and never differentiates them."""

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
from pysindy.utils import AxesArray

from .. import _data as data
from .._common import CSMIOWarning, Progress, listed
from .._forecast import Forecast, forecast
from .._libraries import ColumnTable
from .._posing import (
    Outputs,
    check_record_sizes,
    checked_outputs,
    make_records,
    pose,
    read_layout,
    trajectory_result,
)
from .._refine import best_answer
from .._result import TrajectoryResult
from .._trajectory import CannotFit, first_path, fit_trajectory
from .model import Model
from .optimizer import CSMIOOptimizer
from .position import ByPosition, marking_third_argument
from .views import view


class TrajectorySINDy(Model[TrajectoryResult]):
    """Find the equations from records with any times, missing values and outliers.

    The states follow the equations from each time to the next, and are measured with noise. The
    terms are those under which the measurements are likeliest, less a price for each.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings and, after the fit, shows the results.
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
    verdicts_ : list of str
        For each equation, "adequate", "ambiguous", "approximate" or "unchecked".
    standard_errors_, inclusion_probabilities_ : arrays
        In the shape of `coefficients()`.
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
        Copies of what was fitted.
    """

    __module__ = "pysindy_csmio"

    _kind = TrajectoryResult
    # What a model that was pickled by version 0.2 or 0.3 lacks.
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

    @marking_third_argument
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
        outline, outputs = self._checked_outline(), checked_outputs(self.outputs)
        if outline.spatial:
            raise ValueError(
                "TrajectorySINDy needs a library of states and inputs alone, and a "
                f"{type(outline.spatial[0]).__name__} has derivatives. Use "
                "ps.SINDy(optimizer=CSMIOOptimizer()), or FieldSINDy for a PDE."
            )
        order, given = data.read_order(self.order), data.read_feature_names(feature_names)
        is_off = isinstance(self.varying, bool | np.bool_) and not self.varying
        varying = None if is_off else self.varying
        lists = [list(text.source.variables) for text in outline.texts]
        samples = data.read_samples(
            x,
            t,
            u.u if isinstance(u, ByPosition) else u,
            partial(check_record_sizes, order=1 if outputs else order, varying=varying is not None),
            columns=data.Names(list(outputs.formulas)) if outputs else None,
            declared=given or max(lists, key=len, default=[]),
        )
        known = given or (lists[0] if outputs and lists else samples.x_header.labels)
        order = data.read_order(data.by_name(self.order, known))
        layout = read_layout(samples, outputs, order, given, lists)
        labels = () if outputs else samples.x_header.labels
        states = data.Names(layout.names[: len(layout.states)], labels)
        samples = data.with_known(samples, layout.column_names, states, sigma, limits, x0)
        parameters = self.optimizer.get_params(deep=False)
        try:
            posed = pose(samples, layout, self.feature_library, parameters, varying)
            rows = posed.library.rows
            with Progress(self.optimizer.verbose) as progress:
                found = fit_trajectory(posed.task, progress)
                fit = best_answer(found, posed.task, rows, posed.parameters, progress)
        except CannotFit as reason:
            message = f"TrajectorySINDy cannot fit this: {reason}."
            if not outputs and varying is None:
                message += " ps.SINDy(optimizer=CSMIOOptimizer()) has a regression to fall back on."
            raise ValueError(message) from None
        names = layout.names if layout.are_named else None
        result = self._warned(trajectory_result(posed, found, fit), samples, u, names)
        self._fit_library(posed.variables[:, layout.kept], result.table)
        self._keep(result, rows[:, : len(result.table)])
        return self

    def _fit_library(self, variables: np.ndarray, table: ColumnTable) -> None:
        """The user's library may serve other models, so fitted constants go into a copy."""
        if not table.constants or not hasattr(self.feature_library, "n_output_features_"):
            self.feature_library.fit(variables)
        if table.constants:
            self.feature_library = deepcopy(self.feature_library).fit(variables, table)

    @view
    def inputs_(self) -> list[np.ndarray]:
        return [record.u.copy() for record in self._fitted.records]

    @view
    def outliers_(self) -> list[np.ndarray]:
        return [record.outliers.copy() for record in self._fitted.records]

    @property
    def record_coefficients_(self) -> np.ndarray:
        result, posterior = self._fitted, self._fitted.posterior
        found = np.tile(result.fit.coef, (len(result.records), 1, 1))
        if posterior and posterior.by_record:
            owners, equations, columns, weights = posterior.entries
            found[:, equations, columns] = posterior.by_record["coef"][:, owners] * weights
        return found

    @property
    def record_constants_(self) -> list[dict[str, float]]:
        result, posterior = self._fitted, self._fitted.posterior
        if not posterior or not posterior.by_record:
            return [self.constants_ for _ in result.records]
        places = {name: result.constant_names.index(name) for name in self.constants_}
        rows = posterior.by_record["constants"]
        return [{name: float(row[k]) for name, k in places.items()} for row in rows]

    @property
    def constants_(self) -> dict[str, float]:
        return {constant.name: constant.value for constant in self._fitted.fit.constants}

    @property
    def constant_errors_(self) -> dict[str, float]:
        return {constant.name: constant.error for constant in self._fitted.fit.constants}

    def forecast(
        self,
        t: Any,
        x0: Any = None,
        u: Any = None,
        record: int = 0,
        level: float = 0.95,
        rivals: bool = True,
    ) -> Forecast:
        """All states at the times `t`: on from the end of a `record`, or from `x0` at `t[0]`.

        `u` is a constant, the inputs at those times, or a function of time. `mean` is the fitted
        law's own run. The band holds the true states with the probability `level`. It allows for
        the errors of the coefficients, the constants and the last state, for kicks, and for the
        rival laws by their odds. `rivals=False` takes the chosen terms as given.
        """
        return forecast(self._fitted, t, x0, u, record, level, rivals)

    def simulate(self, x0: Any, t: Any, u: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """PySINDy's, with `x0` and `u` read as in `forecast`."""
        states, inputs = self._fitted.state_names, self._fitted.input_names
        start, times = data.read_start(x0, states, is_strict=False), data.read_times(t, "t")
        if times.ndim != 1 or len(times) < 2:
            raise ValueError(f"t must be two or more times to simulate, got shape {times.shape}.")
        if u is not None and inputs.own:
            u = _input_for_simulation(listed(u), len(times), inputs)
            is_cubic = not callable(u) and len(arguments) < 2 and not keywords.get("interpolator")
            if is_cubic and not 3 < len(times) == len(set(times)):
                raise ValueError(
                    "PySINDy draws a cubic through samples of u, which takes four or more times, "
                    "none repeated. Give u as a function, or use forecast."
                )
        return super().simulate(start, times, u, *arguments, **keywords)

    def _usable_inputs(self, x: Any, u: Any) -> Any:
        """`u` as PySINDy treats it. Raises if `x` has outputs in place of the states."""
        result, labels = self._fitted, data.labels_of(x)
        states, inputs = result.state_names, list(result.input_names.own)
        if any(output.name in labels for output in result.fit.outputs) and not states.are_among(
            labels
        ):
            raise ValueError(
                f"x must have the states {list(states.own)}, not outputs. Pass states_."
            )
        if u is None and inputs:
            raise TypeError(f"The model has the inputs {inputs}, so u is required.")
        if u is not None and not inputs:
            warnings.warn(
                "u is ignored, since the model has no inputs.", CSMIOWarning, stacklevel=4
            )
        return u if inputs else None

    def _variables(self, x: Any, u: Any) -> tuple[list[np.ndarray], bool]:
        u = self._usable_inputs(x := listed(x), u)
        if isinstance(x, np.ndarray) and x.ndim > 2:  # PySINDy lays these rows end to end.
            x = x.reshape(-1, x.shape[-1])
            u = None if u is None else np.reshape(u, (len(x), -1))
        return super()._variables(x, u)

    def predict(self, x: Any, u: Any = None) -> Any:
        """The derivatives at the states `x`, which include the velocities under `order=2`."""
        records, is_many = self._variables(x, u)
        found = [
            AxesArray(self._fitted.slopes(r), {"ax_sample": 0, "ax_coord": 1}) for r in records
        ]
        return found if is_many else found[0]

    def _slopes_of(self, x: Any, t: Any, u: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
        result, x, t = self._fitted, listed(x), listed(t)
        states, u = result.state_names, self._usable_inputs(x, u)
        first = data.split_records(x, t, None, (), len(result.orders))[0][0]
        has_all = (data.shape_of(first)[1:] or (1,)) == (len(states.own),)
        if states.overlap(labels := data.labels_of(first)):
            has_all = states.are_among(labels)
        order: Any = 1 if has_all else result.orders
        columns = states if has_all else states.first(len(order))
        samples = data.read_samples(
            x, t, u, check_record_sizes, columns=columns, inputs=result.input_names
        )
        records = make_records(samples, data.read_order(order, samples.x[0].shape[1]), columns.own)
        if records.hidden or (result.outputs is not None and not has_all):
            raise ValueError(
                "score needs every state, or x_dot. Pass states_ for those not measured."
            )
        path = first_path(records)
        rows = path.weights.any(axis=0) & ~path.extrapolated.any(axis=0)
        inputs = None if u is None else records.u[rows]
        return super()._variables(path.path.T[rows], inputs)[0], [path.slopes.T[rows]]


def _input_for_simulation(u: Any, n_times: int, names: data.Names) -> Any:
    """As PySINDy takes it: samples, or a function that gives a vector."""
    if data.is_function(u):
        at = data.read_function_of_time(u, names)
        return lambda time: at(np.array([time]))[0]
    if (values := data.read_input_samples(u, n_times, names)).ndim == 1:
        return lambda _: values
    return values[:, 0] if len(data.shape_of(u)) == 1 else values
