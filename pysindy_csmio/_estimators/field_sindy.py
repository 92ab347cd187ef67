"""A `ps.SINDy` that finds a PDE in noisy fields, and never differentiates the noise."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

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

    The terms are those under which the weak residuals are likeliest, less a price for each.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings and, after the fit, shows the results.
    feature_library : PySINDy library
        A `ps.PDELibrary` with any pointwise functions, or a sum or product that has one.
    order : 1, 2 or a list of those for each field, default 1
        The derivative in time that each equation gives.

    Attributes
    ----------
    verdicts_ : list of str
        For each equation, "adequate", "ambiguous" or "approximate".
    standard_errors_, inclusion_probabilities_ : arrays
        In the shape of `coefficients()`.
    states_ : list of arrays
        For each record, the fields without noise or gaps.
    noise_levels_ : array
        For each field, the standard deviation of its noise.
    times_, measurements_ : lists of arrays
        Copies of what was fitted.
    """

    __module__ = "pysindy_csmio"

    _kind = FieldResult

    def __init__(
        self,
        optimizer: CSMIOOptimizer | None = None,
        feature_library: Any = None,
        *,
        order: int | Sequence[int] = 1,
    ) -> None:
        super().__init__(CSMIOOptimizer() if optimizer is None else optimizer, feature_library)
        self.order = order

    @marking_third_argument
    def fit(
        self, x: Any, t: Any, u: Any = None, feature_names: Sequence[str] | None = None
    ) -> Self:
        """Fit one record or a list of them. NaN is a value that is masked or missing.

        A record has the axes of the library's grid, then time, then one for its fields. So have
        the inputs `u`, unless they are numbers that hold for a whole record. `t` is a time step,
        or times: for all records or for each. The data are not changed, and if the fit fails,
        neither is the model.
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
        """The right sides on the grid, by the library's own differences. Those amplify noise, so
        pass `states_` in place of noisy fields.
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

    def simulate(self, *arguments: Any, **keywords: Any) -> Any:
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
