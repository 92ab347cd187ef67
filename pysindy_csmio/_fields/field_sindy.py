"""A `ps.SINDy` that finds a PDE in noisy fields, and never differentiates the noise."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._common import Progress, one_blas_thread
from .._formulas import unknown_constants
from .._inputs import check_settings
from .._model import OwnLibrarySINDy, check_order, symbolic_columns
from .._optimizer import CSMIOOptimizer
from .arguments import (
    as_fields,
    as_times,
    check_points,
    check_size,
    is_list,
    make_record,
    space_axes,
    with_inputs,
)
from .fit import fit_fields
from .library import Derivative, read_columns, restore_grids
from .plot import plot_fields
from .task import FieldTask

MAX_COLUMNS = 1000


class FieldSINDy(OwnLibrarySINDy):
    """Find a partial differential equation in fields with noise, gaps and uneven axes.

    The terms are those under which the weak residuals are likeliest, less a price for each.

    Parameters
    ----------
    optimizer : CSMIOOptimizer, optional
        Carries the settings and, after the fit, the results.
    feature_library : PySINDy library
        A `ps.PDELibrary` with any pointwise functions, or a sum or product that has one.
    order : 1, 2 or a list of those for each field, default 1
        The derivative in time that each equation gives.

    Attributes
    ----------
    states_ : list of arrays
        For each record, the fields without noise or gaps.
    noise_levels_ : array
        For each field, the standard deviation of its noise.
    times_, measurements_ : lists of arrays
        Copies of what was fitted, for `plot_fit`.
    """

    __module__ = "pysindy_csmio"

    feature_library: Any

    def __init__(
        self,
        optimizer: CSMIOOptimizer | None = None,
        feature_library: Any = None,
        *,
        order: int | Sequence[int] = 1,
    ) -> None:
        super().__init__(CSMIOOptimizer() if optimizer is None else optimizer, feature_library)
        self.order = order

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in ("feature_library", "_library"):
            restore_grids(state.get(name))

    # In PySINDy 2.1, a PDELibrary cannot list its parameters, which all of these would ask of it.
    def __sklearn_clone__(self) -> Self:
        library, order = deepcopy((self.feature_library, self.order))
        return type(self)(clone(self.optimizer), library, order=order)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        inner = self.optimizer.get_params().items() if deep else ()
        return super().get_params(False) | {f"optimizer__{name}": own for name, own in inner}

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        library = type(self.feature_library).__name__
        return f"FieldSINDy({self.optimizer!r}, {library}(...), order={self.order!r})"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self)}

    _repr_html_ = None

    def _check_optimizer(self) -> None:
        if not isinstance(own := self.optimizer, CSMIOOptimizer):
            raise TypeError(f"optimizer must be a CSMIOOptimizer, got {type(own).__name__}.")
        if own.selection == "cv" or own.refine is False:
            raise ValueError(
                'FieldSINDy scores terms by their likelihood, which selection="cv", refine=False '
                "and paper() switch off. Use ps.SINDy with them."
            )

    def _checked_orders(self, n_fields: int) -> list[int]:
        order = check_order(self.order)
        orders = order.tolist() if order.ndim else [int(order)] * n_fields
        if len(orders) != n_fields:
            raise ValueError(
                f"order must have an entry for each of {n_fields} fields, got {orders}."
            )
        return orders

    def fit(
        self, x: Any, t: Any, u: Any = None, feature_names: Sequence[str] | None = None
    ) -> Self:
        """Fit one record or a list of them. NaN is a value that is masked or missing.

        A record has the axes of the library's grid, then time, then one for its fields. So have
        the inputs `u`. `t` is a time step, or times: for all records or for each. The data are not
        changed, and if the fit fails, neither is the model.
        """
        self._check_optimizer()
        space = space_axes(self.feature_library)
        measurements = as_fields(x, "x", tuple(map(len, space)))
        times, values = as_times(t, measurements), with_inputs(measurements, u)
        d, n_variables = measurements[0].shape[-1], values[0].shape[-1]
        names, orders = _names(feature_names, d, n_variables), self._checked_orders(d)
        grids = [[*space, own] for own in times]
        check_size(grids, values)
        records = [make_record(*own, names, d) for own in zip(grids, values, strict=True)]
        # A few times are enough to count the columns.
        outline = [np.nan_to_num(values[0][..., :2, :], nan=1.0)]
        library = deepcopy(self.feature_library).fit(outline)
        if (p := library.n_output_features_) > MAX_COLUMNS:
            raise ValueError(f"FieldSINDy takes up to {MAX_COLUMNS:,} columns, got {p:,}.")
        columns, terms = read_columns(library), library.get_feature_names(names)
        for own in records:
            check_points(own.axes, [*columns.highest_orders()[:-1], max(orders)])
        settings = check_settings(self.optimizer.get_params(deep=False), d, p)
        task = FieldTask(records, grids, measurements, columns, orders, settings, names, terms)
        with Progress(self.optimizer.verbose) as progress, one_blas_thread():
            fit, states = fit_fields(task, progress)
        rows, unknowns = np.zeros((1, p)), unknown_constants([own for own, _ in columns.functions])
        remarks = [
            f"FieldSINDy does not fit constants, so {name} kept its start, and the terms may be "
            "false. Give it equal bounds."
            for name in unknowns[:1]
        ]
        self.optimizer._take(fit, rows, rows, terms, names, remarks, 3, self)

        self.feature_library.fit(outline)
        self._library, self._orders, self._space = library, orders, space
        # PySINDy renamed this attribute after 2.1.
        self.feature_names = self.feature_names_ = names
        self.n_control_features_ = n_variables - d
        self._fit_shape()
        self.states_, self.times_, self.measurements_ = states, times, measurements
        self.noise_levels_ = np.array([own.misses.noise for own in fit.equations if own.misses])
        return self

    def _as_fitted(self) -> Self:
        check_is_fitted(self)
        model = object.__new__(type(self))
        model.__dict__ = vars(self) | {"feature_library": self._library}
        return model

    def print(self, lhs: Sequence[str] | None = None, precision: int = 3, **kwargs: Any) -> None:
        check_is_fitted(self)
        own = [
            f"({name})" + "'" * k for name, k in zip(self.feature_names, self._orders, strict=False)
        ]
        super().print(own if lhs is None else lhs, precision, **kwargs)

    def _fields(self, x: Any, name: str) -> list[np.ndarray]:
        check_is_fitted(self)
        fields = as_fields(x, name, tuple(map(len, self._space)))
        if (count := fields[0].shape[-1]) != len(self._orders):
            raise ValueError(f"{name} must have {len(self._orders)} fields, got {count}.")
        return fields

    @np.errstate(all="ignore")
    def _slopes(self, values: np.ndarray) -> np.ndarray:
        # PySINDy's polynomials refuse NaN, so two fillers show what the gaps touch.
        missing, chosen = np.isnan(values), self.optimizer.coef_.any(axis=0)
        first, *others = (
            np.asarray(self._library.transform([np.where(missing, filler, values)])[0])[..., chosen]
            for filler in (1.0, 2.0)[: 1 + missing.any()]
        )
        for other in others:
            first[first != other] = np.nan
        return first @ self.optimizer.coef_[:, chosen].T

    def predict(self, x: Any, u: Any = None) -> Any:
        """The right sides on the grid, by the library's own differences. Those amplify noise, so
        pass `states_` in place of noisy fields.
        """
        values = with_inputs(self._fields(x, "x"), u)
        if (count := values[0].shape[-1] - len(self._orders)) != self.n_control_features_:
            raise ValueError(f"u must have {self.n_control_features_} inputs, got {count}.")
        slopes = [self._slopes(own) for own in values]
        return slopes if is_list(x, tuple(map(len, self._space))) else slopes[0]

    def score(
        self,
        x: Any,
        t: Any,
        x_dot: Any = None,
        u: Any = None,
        metric: Callable[..., Any] = r2_score,
        **metric_kws: Any,
    ) -> Any:
        """Compare `predict` with `x_dot`, or else with differences in time of the fitted order."""
        fields, d = self._fields(x, "x"), len(self._orders)
        slopes = fields if x_dot is None else self._fields(x_dot, "x_dot")
        predicted = self.predict(fields, u)
        for own, times in zip(slopes, as_times(t, fields) if x_dot is None else (), strict=False):
            for k in np.repeat(np.arange(d), self._orders):
                own[..., k] = np.gradient(own[..., k], times, axis=-1, edge_order=2)
        pair = np.array(
            [np.vstack([own.reshape(-1, d) for own in side]) for side in (slopes, predicted)]
        )
        return metric(*pair[:, np.isfinite(pair).all(axis=(0, 2))], **metric_kws)

    def simulate(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError(
            "A PDE cannot be run without boundary conditions. Give to_sympy(model), or predict, to "
            "a solver that has yours."
        )

    def _plot_fit(self, record: int, axes: Any, pyplot: Any) -> np.ndarray:
        return plot_fields(self, record, axes, pyplot)

    def _symbolic_columns(self, symbols: list[Any]) -> Iterator[Callable[[], Any]]:
        """A derivative is a symbol with the library's name for it."""
        import sympy

        read, owners = read_columns(self._library), dict[str, list[tuple[int, int]]]()
        functions = [
            make
            for library, places in read.functions
            for make in symbolic_columns(library, [symbols[k] for k in places], owners)
        ]

        def factor(own: int | Derivative) -> Any:
            if not isinstance(own, Derivative):
                return functions[own]()
            axes = "".join(str(a + 1) * order for a, order in enumerate(own.orders))
            return sympy.Symbol(f"{symbols[own.variable].name}_{axes}")

        for column in read.columns:
            yield partial(lambda factors: prod(map(factor, factors)), column)


def _names(given: Sequence[str] | None, n_fields: int, n_variables: int) -> list[str]:
    if given is None:
        return [f"x{k}" for k in range(n_fields)] + [f"u{k}" for k in range(n_variables - n_fields)]
    names = [given] if isinstance(given, str) else [str(name) for name in given]
    if len(set(names)) != len(names) or len(names) != n_variables:
        raise ValueError(
            f"feature_names must have {n_variables} different names, of the fields and then the "
            f"inputs, got {names}."
        )
    return names
