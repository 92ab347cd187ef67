"""A `ps.SINDy` that finds a PDE in noisy fields, and never differentiates the noise."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from pysindy.feature_library.base import BaseFeatureLibrary

from .._common import Progress, one_blas_thread
from .._data import (
    Samples,
    by_name,
    read_feature_names,
    read_order,
    read_record_times,
    read_samples,
)
from .._fields import check_field_sizes, fit_fields, pose_fields
from .._result import FieldResult, FittedField, verdicts_of
from .model import Model
from .optimizer import CSMIOOptimizer
from .position import ByPosition, marking_third_argument


class FieldSINDy(Model[FieldResult]):
    """Find a partial differential equation in fields with noise, gaps and uneven axes.

    This is a `ps.SINDy` that never differentiates the noise. It tests the equation on smooth local
    averages of the data, which is known as the weak form. It chooses the terms that make those
    likeliest, less a price for each term. It needs no boundary conditions, window or threshold.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings, such as `n_terms`, `constraints` and `time_limit`. The default is
        `CSMIOOptimizer()`. One with `selection="cv"` or `refine=False` is refused.
    feature_library : PySINDy library
        A `ps.PDELibrary` with any pointwise functions, or a sum or product that has one. Its
        `spatial_grid` gives one to three axes of space. The constants of a formula are not fitted.
    order : {1, 2} or list of those, default 1
        The order of the derivative in time, for all fields or for each.

    Attributes
    ----------
    verdicts_ : list of str
        How far each equation can be trusted.
    standard_errors_ : ndarray of shape (n_fields, n_columns)
        The standard error of each coefficient.
    inclusion_probabilities_ : ndarray of shape (n_fields, n_columns)
        The probability that each term belongs in each equation.
    states_ : list of ndarray
        For each record, the fields without noise or gaps.
    noise_levels_ : ndarray of shape (n_fields,)
        For each field, the standard deviation of its noise.
    times_ : list of ndarray
        A copy of each record's times.
    measurements_ : list of ndarray
        A copy of each record's fields.

    See Also
    --------
    summary : The equations with their verdicts, errors and rivals.
    plot_fit : Images of the measured and the denoised fields.

    Notes
    -----
    A fitted model does not change until its next `fit`. Editing its attributes, its optimizer's
    `coef_` or its library has no effect on it. You may set `feature_names` to rename the variables.

    A pickle holds your data too: the times and the measured fields of every record.

    Examples
    --------
    A pulse that spreads by diffusion. `u_11` is the second derivative along the first axis.

    >>> import numpy as np
    >>> import pysindy as ps
    >>> from pysindy_csmio import FieldSINDy
    >>> x, t = np.linspace(-6, 6, 50), np.linspace(1, 4, 20)
    >>> u = np.exp(-x[:, None] ** 2 / (2 * t)) / np.sqrt(t)
    >>> u += np.random.default_rng(0).normal(scale=0.005, size=u.shape)
    >>> library = ps.PDELibrary(derivative_order=2, spatial_grid=x)
    >>> model = FieldSINDy(feature_library=library).fit(u, t, feature_names=["u"])
    >>> model.print(precision=1)
    (u)' =  0.5 u_11
    """

    __module__ = "pysindy_csmio"

    _kind = FieldResult

    def __init__(
        self,
        optimizer: CSMIOOptimizer | None = None,
        feature_library: BaseFeatureLibrary | None = None,
        *,
        order: int | Sequence[int] = 1,
    ) -> None:
        super().__init__(CSMIOOptimizer() if optimizer is None else optimizer, feature_library)
        self.order = order

    @marking_third_argument
    def fit(
        self, x: Any, t: ArrayLike, u: Any = None, feature_names: Sequence[str] | None = None
    ) -> Self:
        """Find the equations in one record of the fields, or in several.

        Your data are not changed. If the fit fails, neither is the model.

        Parameters
        ----------
        x : array-like, dict or list of those
            A record has the axes of the library's grid, then time, then one axis for the fields. A
            single field may leave that last axis out. A dict names the fields. Several records go
            in a list, and share the grid. NaN marks a value that is missing or masked.
        t : float, array-like or list of those
            The time step, or times that rise. Give it once for all records, or as a list with an
            entry for each.
        u : array-like or list of those, optional
            The inputs on the grid, with the same axes as `x`. A number, or one for each input,
            holds for a whole record. Unlike `ps.SINDy`, this model takes no `x_dot`.
        feature_names : list of str, optional
            The names of the fields and then the inputs. By default they come from the data's
            labels.

        Returns
        -------
        FieldSINDy
            This model, fitted.

        Raises
        ------
        ValueError
            If the data or a setting are not valid, or the library has no derivatives in space.
        TypeError
            If `optimizer` or `feature_library` is of the wrong class.

        Warns
        -----
        CSMIOWarning
            If the answer is in doubt.
        """
        outline, given = self._checked_outline(), read_feature_names(feature_names)
        axes, inputs = outline.axes(), u.u if isinstance(u, ByPosition) else u
        lists = (text.source.variables for text in outline.texts)
        space, declared = tuple(map(len, axes)), given or max(lists, key=len, default=())
        samples = read_samples(x, t, inputs, check_field_sizes, space=space, declared=declared)
        names = _names(given, samples)
        orders = read_order(by_name(self.order, names), samples.x[0].shape[-1]).tolist()
        parameters = self.optimizer.get_params(deep=False)
        task = pose_fields(samples, axes, names, orders, self.feature_library, parameters)
        with Progress(self.optimizer.verbose) as progress, one_blas_thread():
            fit, states = fit_fields(task, progress)
        levels = [equation.misses.noise for equation in fit.equations if equation.misses]
        result = FieldResult(
            fit=fit,
            verdicts=verdicts_of(fit),
            table=task.library.table,
            variables=tuple(names),
            state_labels=tuple(samples.x_header.labels),
            input_labels=tuple(samples.u_header.labels),
            orders=tuple(orders),
            noise_levels=np.array(levels),
            records=tuple(map(FittedField, samples.t, samples.x, states)),
            axes=tuple(axes),
            dimensions=samples.dimensions,
        )
        result = self._warned(result, samples, u, names)
        # A few times are enough for PySINDy to count the columns.
        early = np.concatenate([samples.x[0][..., :2, :], samples.u[0][..., :2, :]], axis=-1)
        self.feature_library.fit([np.nan_to_num(early, nan=1.0)])
        self._keep(result, np.zeros((1, len(result.table))))
        return self

    def predict(self, x: Any, u: Any = None) -> Any:
        """Compute the right sides of the equations on the grid.

        This uses the library's own finite differences, which amplify noise. So pass `states_` in
        place of noisy fields.

        Parameters
        ----------
        x : array-like, dict or list of those
            The fields, as for `fit`.
        u : array-like or list of those, optional
            The inputs, as for `fit`. A model with inputs needs them.

        Returns
        -------
        ndarray or list of ndarray
            The derivatives in time, of the fitted order. The axes are those of space, then time,
            then one for the fields. A list of records gives a list.
        """
        records, is_many = self._variables(x, u)
        slopes = [self._fitted.slopes(record) for record in records]
        return slopes if is_many else slopes[0]

    def _slopes_of(self, x: Any, t: Any, u: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
        (records, _), orders = self._variables(x, u), self._fitted.orders
        times = read_record_times(t, [record.shape[-2] for record in records], may_repeat=False)
        slopes = [record[..., : len(orders)].copy() for record in records]
        for field, at in zip(slopes, times, strict=True):
            for k in np.repeat(np.arange(len(orders)), orders):
                field[..., k] = np.gradient(field[..., k], at, axis=-1, edge_order=2)
        return records, slopes

    def simulate(self, *arguments: Any, **keywords: Any) -> NoReturn:
        """Refuse to simulate, since a PDE cannot be run without boundary conditions.

        Give `to_sympy(model)` or `predict` to a solver that has your boundary conditions.

        Parameters
        ----------
        *arguments
            Not used.
        **keywords
            Not used.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise NotImplementedError(
            "A PDE cannot be run without boundary conditions. Give to_sympy(model), or predict, to "
            "a solver that has yours."
        )


def _names(given: list[str] | None, samples: Samples) -> list[str]:
    n_fields, n_inputs = samples.x[0].shape[-1], samples.u[0].shape[-1]
    if given is None:
        fields = samples.x_header.titles or [f"x{k}" for k in range(n_fields)]
        given = fields + (samples.u_header.titles or [f"u{k}" for k in range(n_inputs)])
    if len(set(given)) != len(given) or len(given) != n_fields + n_inputs:
        raise ValueError(
            f"feature_names must have {n_fields + n_inputs} different names, of the fields and "
            f"then the inputs, got {given}. The last axis of x counts the fields."
        )
    return given
