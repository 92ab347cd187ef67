"""A `ps.SINDy` that fits the measured states, and never differentiates them."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pysindy as ps
from sklearn.metrics import r2_score

from .._common import Progress
from .._inputs import (
    Samples,
    as_table,
    check_samples,
    check_settings,
    check_sizes,
    is_many,
    resolve,
)
from .._optimizer import CSMIOOptimizer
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

        `t` is a time step, or increasing times for each record. An input `u` that is piecewise
        constant or rough is held from each sample to the next; any other is interpolated.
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
        settings = check_settings(
            self.optimizer.get_params(deep=False), n_states, library.n_output_features_
        )
        try:
            everything = np.ones(library.n_output_features_, dtype=bool)
            check_size(n_states, resolve(settings.constraints, n_states, everything).allowed.sum())
            function, products, rows = read_library(library, records, variables)
            constraints = resolve(settings.constraints, n_states, np.abs(rows).max(axis=0) > 0)
            check_sizes(settings, constraints)
            with Progress(self.optimizer.verbose) as progress:
                result = fit_trajectory(
                    Task(records, function, products, constraints, settings), progress
                )
        except CannotFit as reason:
            raise ValueError(
                f"TrajectorySINDy cannot fit this: {reason}. "
                "ps.SINDy(optimizer=CSMIOOptimizer()) has a regression to fall back on."
            ) from None
        states, measured = result.states(), records.measured
        fit = with_verdicts(result.fit, products, constraints)
        self.optimizer._take(fit, rows, rows, library.get_feature_names(names), stacklevel=3)

        self.feature_library.fit(variables)
        # PySINDy renamed this attribute after 2.1.
        self.feature_names = self.feature_names_ = names
        self.n_control_features_ = records.u.shape[1]
        self._fit_shape()
        self.states_ = _by_record(states.path, records)
        self.outliers_ = _by_record(states.outliers[:, measured], records)
        self.noise_levels_ = states.noise_levels[measured]
        self.times_, self.measurements_ = samples.t, samples.x
        return self

    def predict(self, x: Any, u: Any = None) -> Any:
        """The derivatives at the states `x`, which include the velocities under `order=2`."""

        def plain(values: Any) -> Any:
            return as_table(values, "x and u") if hasattr(values, "iloc") else values

        if is_many(x):
            return super().predict([*map(plain, x)], None if u is None else [*map(plain, u)])
        return super().predict(plain(x), plain(u))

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

        `x` is as for `fit`, or holds all of the model's states.
        """
        if x_dot is not None:
            return super().score(x, t, x_dot, u, metric, **metric_kws)
        samples = check_samples(x, t, u, 1)
        is_whole = samples.x[0].shape[1] == len(self.optimizer.coef_)
        records = _records(samples, 1 if is_whole else self.order)
        first = first_path(records)
        predicted = self.predict(first.path.T, None if u is None else records.u)
        return metric(first.slopes.T, np.asarray(predicted), **metric_kws)
