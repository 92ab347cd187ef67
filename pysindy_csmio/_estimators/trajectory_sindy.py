"""A `ps.SINDy` that fits the measured states, and never differentiates them."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pysindy.feature_library.base import BaseFeatureLibrary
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
    """Find differential equations in records with uneven times, missing values and outliers.

    This is a `ps.SINDy` that never differentiates the data. It assumes that the states follow the
    equations, perhaps with process noise, and are measured with noise. It chooses the terms that
    make the measurements likeliest, less a price for each term.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings, such as `n_terms`, `constraints` and `time_limit`. The default is
        `CSMIOOptimizer()`. One with `selection="cv"` or `refine=False` is refused.
    feature_library : PySINDy library, optional
        The candidate terms, as functions of the states and inputs. It may include a
        `FormulaLibrary` or a `ReactionLibrary`. The default is `ps.PolynomialLibrary()`.
    order : {1, 2} or list of those, default 1
        The order of the equation, for all columns of `x` or for each. With `outputs`, a list has an
        entry for each state. A state `a` of order 2 gets a velocity `a_dot`, which is not measured.
        The model's states are the columns of `x` and then those velocities. So it prints and
        simulates as a first-order system.
    outputs : Outputs, optional
        What the columns of `x` measure, if they are not the states themselves.
    varying : bool or list of str, default False
        True lets every coefficient and constant differ between records, about a common value. A
        list names the terms and constants that may. All records still share the same terms.

    Attributes
    ----------
    verdicts_ : list of str
        How far each equation can be trusted.
    standard_errors_ : ndarray of shape (n_states, n_columns)
        The standard error of each coefficient.
    inclusion_probabilities_ : ndarray of shape (n_states, n_columns)
        The probability that each term belongs in each equation.
    states_ : list of ndarray
        For each record, all states at its times, without noise or gaps.
    outliers_ : list of ndarray of bool
        For each record, the measurements that were given no weight.
    noise_levels_ : ndarray
        For each column of `x`, the standard deviation of its noise.
    constants_ : dict
        The fitted constants of the chosen terms, by name.
    constant_errors_ : dict
        Their standard errors, by name.
    record_coefficients_ : ndarray of shape (n_records, n_states, n_columns)
        Each record's own coefficients.
    record_constants_ : list of dict
        Each record's own constants.
    times_ : list of ndarray
        A copy of each record's times.
    measurements_ : list of ndarray
        A copy of each record's measurements.
    inputs_ : list of ndarray
        A copy of each record's inputs.

    See Also
    --------
    summary : The equations with their verdicts, errors and rivals.
    plot_fit : The measurements beside the fitted path.

    Notes
    -----
    A fitted model does not change until its next `fit`. Editing its attributes, its optimizer's
    `coef_` or its library has no effect on it. You may set `feature_names` to rename the variables.

    A pickle holds your data too: the times, measurements and inputs of every record.

    Examples
    --------
    Logistic growth, measured at uneven times, with a gap:

    >>> import numpy as np
    >>> from pysindy_csmio import TrajectorySINDy
    >>> rng = np.random.default_rng(0)
    >>> t = np.sort(rng.uniform(0, 8, 60))
    >>> x = 2 / (1 + 19 * np.exp(-t)) + rng.normal(scale=0.01, size=60)
    >>> x[20:25] = np.nan
    >>> model = TrajectorySINDy().fit(x, t, feature_names=["x"])
    >>> model.print(precision=1)
    (x)' =  1.0 x + -0.5 x^2
    >>> model.verdicts_, model.noise_levels_.round(2).tolist()
    (['adequate'], [0.01])
    """

    __module__ = "pysindy_csmio"

    _kind = TrajectoryResult
    # What a model that was pickled by version 0.2 or 0.3 lacks.
    outputs: Outputs | None = None
    varying: bool | Sequence[str] = False

    def __init__(
        self,
        optimizer: CSMIOOptimizer | None = None,
        feature_library: BaseFeatureLibrary | None = None,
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
        t: ArrayLike,
        u: Any = None,
        feature_names: Sequence[str] | None = None,
        *,
        sigma: Any = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        x0: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    ) -> Self:
        """Find the equations in one record, or in several.

        Your data are not changed. If the fit fails, neither is the model.

        Parameters
        ----------
        x : array-like, data frame or list of those
            A record has a row for each time and a column for each measured variable. Several
            records go in a list. NaN marks a missing value. A column of NaN is a state that was not
            measured. A state's only value in a record is taken as exact.
        t : float, array-like or list of those
            The time step, or times that never fall. Give it once for all records, or as a list with
            an entry for each. A time that repeats marks replicates.
        u : array-like, data frame or list of those, optional
            The inputs, with a row for each time. A number, or one for each input, holds for a whole
            record. Several records need a list. The data decide whether an input is held between
            samples, interpolated or smoothed. Unlike `ps.SINDy`, this model takes no `x_dot`.
        feature_names : list of str, optional
            The names of the states and then the inputs. By default they come from the data's labels
            or the library's `variables`.
        sigma : float, array-like, data frame, dict or list of those, optional
            The standard deviations of the measurements, if you know them. Give one number, or one
            for each column, row or value. A dict goes by column. With several records, a list may
            have an entry for each. Zero means exact, and NaN means unknown.
        limits : dict, optional
            The range of the instrument, as `{column: (lower, upper)}`. None leaves an end open. A
            value at or past a limit says only that the truth lay beyond it.
        x0 : dict or list of dict, optional
            Exact values at a record's first time, as `{state: value}`. Give one dict for all
            records, or a list with one for each. They replace what was measured at that time.

        Returns
        -------
        TrajectorySINDy
            This model, fitted.

        Raises
        ------
        ValueError
            If the data or a setting are not valid, or the fit cannot be made.
        TypeError
            If `optimizer`, `feature_library` or `outputs` is of the wrong class.

        Warns
        -----
        CSMIOWarning
            If the answer is in doubt.

        Examples
        --------
        A drug level with errors of 5%, and a detection limit of 0.5:

        >>> import numpy as np
        >>> from pysindy_csmio import TrajectorySINDy
        >>> t = np.linspace(0, 24, 25)
        >>> c = 10 * np.exp(-0.2 * t) * np.random.default_rng(0).normal(1, 0.05, 25)
        >>> c = np.maximum(c, 0.5)
        >>> known = {"sigma": 0.05 * c, "limits": {"c": (0.5, None)}}
        >>> TrajectorySINDy().fit(c, t, feature_names=["c"], **known).print(precision=1)
        (c)' = -0.2 c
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
    def inputs_(self) -> list[NDArray[np.float64]]:
        """The inputs that were fitted, as a list with an array for each record."""
        return [record.u.copy() for record in self._fitted.records]

    @view
    def outliers_(self) -> list[NDArray[np.bool_]]:
        """The measurements that were given no weight, as a list with a mask for each record.

        A mask has a row for each time and a column for each column of `x`. An outlier lies more
        than about four standard deviations from what the law and the other values predict. It also
        stands out from its neighbours.
        """
        return [record.outliers.copy() for record in self._fitted.records]

    @property
    def record_coefficients_(self) -> NDArray[np.float64]:
        """Each record's own coefficients, in an array of shape (n_records, n_states, n_columns).

        They equal `coefficients()` unless `varying` lets them differ. `summary` then lists them
        with their standard errors.
        """
        result, posterior = self._fitted, self._fitted.posterior
        found = np.tile(result.fit.coef, (len(result.records), 1, 1))
        if posterior and posterior.by_record:
            owners, equations, columns, weights = posterior.entries
            found[:, equations, columns] = posterior.by_record["coef"][:, owners] * weights
        return found

    @property
    def record_constants_(self) -> list[dict[str, float]]:
        """Each record's own constants, as a list with a dict for each record.

        They equal `constants_` unless `varying` lets them differ.
        """
        result, posterior = self._fitted, self._fitted.posterior
        if not posterior or not posterior.by_record:
            return [self.constants_ for _ in result.records]
        places = {name: result.constant_names.index(name) for name in self.constants_}
        rows = posterior.by_record["constants"]
        return [{name: float(row[k]) for name, k in places.items()} for row in rows]

    @property
    def constants_(self) -> dict[str, float]:
        """The fitted constants of the chosen terms and of any outputs, as a dict by name.

        Under `varying`, these are the values that the records have in common.
        """
        return {constant.name: constant.value for constant in self._fitted.fit.constants}

    @property
    def constant_errors_(self) -> dict[str, float]:
        """The standard errors of `constants_`, as a dict by name."""
        return {constant.name: constant.error for constant in self._fitted.fit.constants}

    def forecast(
        self,
        t: ArrayLike,
        x0: Any = None,
        u: Any = None,
        record: int = 0,
        level: float = 0.95,
        rivals: bool = True,
    ) -> Forecast:
        """Run the fitted law forward, with a band for the true states.

        The forecast goes on from the end of a record, or starts afresh from `x0`. The band allows
        for process noise, and for the errors of the coefficients, the constants and the last state.
        It cannot allow for a law that is not in the library.

        Parameters
        ----------
        t : array-like of shape (n_times,)
            The times to forecast. They must never fall. Without `x0`, they must not start before
            the end of the record.
        x0 : array-like, dict or series, optional
            All states at `t[0]`, including any velocities. Labelled values are matched by name.
        u : float, array-like, dict or callable, optional
            The inputs, if the model has any. Give a constant for each, a row for each time of `t`,
            or a function of time.
        record : int, default 0
            The record from whose end to go on. A negative number counts from the last. It is not
            used if you give `x0`, which starts a new record. Under `varying`, that has the common
            values.
        level : float, default 0.95
            The probability that the band holds the true state. Measurements scatter more widely.
        rivals : bool, default True
            Widen the band to allow for rival laws, by their odds, and for the slope that an
            approximate law misses. False takes the chosen terms as given.

        Returns
        -------
        Forecast
            It has `mean`, `lower` and `upper`, each of shape (n_times, n_states). `mean` is the run
            of the fitted law itself, so it need not lie in the middle of the band. `outputs` has
            the same three arrays for the columns of `x`.

        Raises
        ------
        ValueError
            If `t` starts too early, or spans more than 100,000 of the fit's steps. Also if the
            model has inputs and `u` is missing, or the reverse.
        IndexError
            If there is no such record.

        Warns
        -----
        CSMIOWarning
            If the forecast is in doubt. One that blows up or stalls is NaN from there on.

        Examples
        --------
        >>> import numpy as np
        >>> from pysindy_csmio import TrajectorySINDy
        >>> t = np.linspace(0, 4, 40)
        >>> x = 8 * np.exp(-0.5 * t) + np.random.default_rng(0).normal(scale=0.02, size=40)
        >>> model = TrajectorySINDy().fit(x, t)
        >>> mean, lower, upper = model.forecast([5, 6])
        >>> mean.round(1).tolist(), bool(np.all(lower < upper))
        ([[0.7], [0.4]], True)
        >>> model.forecast([0, 2], x0=[3.0]).mean.round(1).tolist()
        [[3.0], [1.1]]
        """
        return forecast(self._fitted, t, x0, u, record, level, rivals)

    def simulate(
        self, x0: Any, t: ArrayLike, u: Any = None, *arguments: Any, **keywords: Any
    ) -> NDArray[np.float64]:
        """Integrate the fitted equations with PySINDy's solver.

        Use `forecast` if you want a band too. Under `varying`, this runs the common values.

        Parameters
        ----------
        x0 : array-like, dict or series
            All states at `t[0]`, including any velocities. Labelled values are matched by name.
        t : array-like of shape (n_times,)
            Two or more times.
        u : float, array-like, dict or callable, optional
            The inputs, if the model has any. Give a constant for each, a row for each time of `t`,
            or a function of time. PySINDy draws a cubic through rows, so those need four or more
            times, none repeated.
        *arguments
            Passed on to `ps.SINDy.simulate`.
        **keywords
            Passed on too: `integrator`, `interpolator`, `integrator_kws` and `interpolator_kws`.

        Returns
        -------
        ndarray of shape (n_times, n_states)
            The states. If `u` has a row for each time, the last time gets no row.
        """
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
        """Compute the derivatives that the equations give at some states.

        Parameters
        ----------
        x : array-like, data frame or list of those
            A row for each point and a column for each state, as in `states_`. Include the
            velocities under `order=2`. Give the states even if the model has `outputs`.
        u : array-like, data frame or list of those, optional
            The inputs at those points. A model with inputs needs them.

        Returns
        -------
        ndarray of shape (n_points, n_states), or list of those
            The derivatives, with a list for a list of records. A row with a missing value gives
            NaN.
        """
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
