"""A `ps.SINDy` that fits the measured states, and never differentiates them."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pysindy as ps
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._common import Progress
from .._inputs import (
    Samples,
    as_inputs,
    as_table,
    check_samples,
    check_settings,
    check_sizes,
    column_names,
    count_allowed,
    is_many,
    per_record,
    resolve,
)
from .._optimizer import CSMIOOptimizer
from .._refine import judged_by_regression
from .._report import with_verdicts
from .._trajectory import (
    CannotFit,
    Records,
    Task,
    check_size,
    first_path,
    fit_trajectory,
    one_clock,
)
from .library import check_library, read_library, rough_variables


def _records(samples: Samples, order: int) -> Records:
    x, (t, last) = np.vstack(samples.x), one_clock(samples.t)
    d = x.shape[1]
    return Records(
        t,
        np.hstack([x, np.full((len(x), d * (order - 1)), np.nan)]),
        np.vstack(samples.u),
        np.ones(len(x)),
        last,
        velocities={a: d + a for a in range(d * (order - 1))},
        resolution=max(float(np.spacing(np.abs(own).max())) for own in samples.t),
    )


def _by_record(rows: np.ndarray, records: Records) -> list[np.ndarray]:
    return np.split(np.ascontiguousarray(rows), np.flatnonzero(records.last)[:-1] + 1)


def _names(samples: Samples, given: Sequence[str] | None, order: int) -> list[str]:
    """The positions, any velocities, then the inputs."""
    d, m = samples.x[0].shape[1], samples.u[0].shape[1]
    states = samples.state_names or [f"x{i}" for i in range(d)]
    inputs = samples.input_names or [f"u{i}" for i in range(m)]
    if given is not None:
        given = [given] if isinstance(given, str) else list(given)
        if len(given) == order * d + m:
            return given
        if len(given) not in (d, d + m):
            raise ValueError(
                f"feature_names must name the {d} measured states and then the {m} inputs, "
                f"got {len(given)} names."
            )
        states, inputs = given[:d], given[d:] or inputs
    return states + [f"{name}_dot" for name in states] * (order - 1) + inputs


class TrajectorySINDy(ps.SINDy):
    """Find the equations from records with any times, missing values and outliers.

    The states follow the equations from each time to the next, and are measured with noise. The
    terms are those under which the measurements are likeliest, less a price for each.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings and, after the fit, the results.
    feature_library : PySINDy library, default PolynomialLibrary()
        Any library of states and inputs.
    order : {1, 2}, default 1
        With 2, `x` holds positions alone. The model's states are the positions and then their
        velocities, so it prints and simulates as a first-order system.

    Attributes
    ----------
    states_ : list of arrays
        For each record, all states at its times, without noise or gaps.
    outliers_ : list of bool arrays
        For each record, in the shape of `x`, the values that were given no weight.
    noise_levels_ : array
        For each column of `x`, the standard deviation of its noise.
    times_, measurements_ : lists of arrays
        Copies of what was fitted, for `plot_fit`.
    """

    __module__ = "pysindy_csmio"

    # What a model that was pickled by version 0.2 lacks.
    _fine_paths: Mapping[int, tuple[np.ndarray, np.ndarray]] = {}
    _columns: tuple[list[str] | None, list[str] | None] = (None, None)

    def __init__(
        self,
        optimizer: CSMIOOptimizer | None = None,
        feature_library: Any = None,
        *,
        order: int = 1,
    ) -> None:
        super().__init__(CSMIOOptimizer() if optimizer is None else optimizer, feature_library)
        self.order = order

    def _check_parameters(self) -> None:
        if isinstance(self.order, bool) or self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, got {self.order!r}.")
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

    def fit(
        self, x: Any, t: Any, u: Any = None, feature_names: Sequence[str] | None = None
    ) -> Self:
        """Fit one record or a list of them. NaN in `x` is a missing value.

        `t` is a time step, or times: for all records or for each. A time that repeats marks
        replicates. The data decide whether an input `u` is held, interpolated or smoothed.
        The data are not changed, and if the fit fails, neither is the model.
        """
        self._check_parameters()
        samples = check_samples(x, t, u, self.order)
        names, records = (
            _names(samples, feature_names, self.order),
            _records(samples, int(self.order)),
        )
        variables, n_states = rough_variables(records), records.x.shape[1]
        library = deepcopy(self.feature_library).fit(variables)
        parameters = self.optimizer.get_params(deep=False)
        settings = check_settings(parameters, n_states, library.n_output_features_)
        try:
            check_size(
                n_states, count_allowed(settings.constraints, n_states, library.n_output_features_)
            )
            function, products, rows = read_library(library, records, variables)
            constraints = resolve(settings.constraints, n_states, np.abs(rows).max(axis=0) > 0)
            check_sizes(settings, constraints)
            task = Task(records, function, products, constraints, settings, names[n_states:])
            with Progress(self.optimizer.verbose) as progress:
                result = fit_trajectory(task, progress)
                fit = judged_by_regression(result, task, rows, parameters, progress)
        except CannotFit as reason:
            raise ValueError(
                f"TrajectorySINDy cannot fit this: {reason}. "
                "ps.SINDy(optimizer=CSMIOOptimizer()) has a regression to fall back on."
            ) from None
        states, measured = result.states(), records.measured
        fit = with_verdicts(fit, products, constraints)
        labels = names if samples.state_names or feature_names is not None else None
        self.optimizer._take(
            fit, rows, rows, library.get_feature_names(names), labels, stacklevel=3
        )

        self.feature_library.fit(variables)
        # PySINDy renamed this attribute after 2.1.
        self.feature_names = self.feature_names_ = names
        self.n_control_features_ = records.u.shape[1]
        self._fit_shape()
        self.states_ = _by_record(states.path, records)
        self.outliers_ = _by_record(states.outliers[:, measured], records)
        self.noise_levels_ = states.noise_levels[measured]
        self.times_, self.measurements_ = samples.t, samples.x
        self._fine_paths = states.curves
        self._columns = samples.state_names, samples.input_names
        return self

    def _names_for(self, x: Any, u: Any) -> tuple[list[str], list[str]]:
        """The names by which frames are matched: the model's, or those of the frames it fitted."""
        check_is_fitted(self)
        n_states, names = len(self.optimizer.coef_), list(self.feature_names)
        found = [names[:n_states], names[n_states:]]
        for place, (values, fitted) in enumerate(zip((x, u), self._columns, strict=True)):
            given = column_names(
                values[0] if isinstance(values, list | tuple) and values else values
            )
            if given and fitted and set(fitted) <= set(given):
                found[place][: len(fitted)] = fitted
        return found[0], found[1]

    def predict(self, x: Any, u: Any = None) -> Any:
        """The derivatives at the states `x`, which include the velocities under `order=2`."""
        if type(x) is np.ndarray and (u is None or (np.ndim(u) == 2 and type(u) is np.ndarray)):
            return super().predict(x, u)
        states, inputs = self._names_for(x, u)
        if is_many(x, None, len(states)):
            return [self.predict(*own) for own in zip(x, per_record(u, "u", len(x)), strict=True)]
        table = as_table(x, "x", states)
        if table.shape[1] != len(states):
            raise ValueError(f"x must have a column for each of {states}, got {table.shape[1]}.")
        return super().predict(
            table, None if u is None else as_inputs(u, len(table), "u", inputs, False)
        )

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
        n_given = len(self.noise_levels_)
        is_whole = as_table(x[0] if is_many(x, t, n_given) else x, "x").shape[1] == len(states)
        samples = check_samples(x, t, u, 1, states if is_whole else states[:n_given], inputs)
        records = _records(samples, 1 if is_whole else self.order)
        first = first_path(records)
        rows = first.weights.any(axis=0) & ~first.blind.any(axis=0)
        predicted = self.predict(first.path.T[rows], None if u is None else records.u[rows])
        return metric(first.slopes.T[rows], np.asarray(predicted), **metric_kws)
