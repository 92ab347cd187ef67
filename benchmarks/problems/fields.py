"""A record of fields with its true terms, and the libraries that are tried on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np
import pysindy as ps

from .noise import Recorder
from .pde_solvers import NAMES, Terms, factors_of, method_of_lines

N_WINDOWS = 400


@dataclass(frozen=True)
class Field:
    """`u` has the axes of space, then time, then one for the fields. So have any `inputs`.

    The library has polynomials up to `degree`, or else the `functions`, then the derivatives, and
    the `products` of those two kinds. With `parameters`, it is multiplied by 1 and by each of them.
    """

    axes: list[np.ndarray]
    t: np.ndarray
    u: np.ndarray
    terms: list[Terms]
    degree: int = 3
    derivative_order: int = 4
    order: int = 1
    inputs: np.ndarray | None = None
    functions: Callable[[], Any] | None = None
    products: bool = True
    constant: bool = False
    parameters: tuple[float, ...] = ()

    @property
    def names(self) -> list[str]:
        return list(NAMES[: self.with_inputs(self.u).shape[-1]])

    def measured(self, level: float, seed: Any) -> np.ndarray:
        return noisy(self.u, level, seed)

    def with_inputs(self, x: np.ndarray) -> np.ndarray:
        if self.parameters:
            return np.concatenate([x, np.ones_like(x[..., :1]) * self.parameters], axis=-1)
        return x if self.inputs is None else np.concatenate([x, self.inputs], axis=-1)

    def part(self, *rows: slice) -> "Field":
        """Some rows of the first axes, of space and then time."""
        whole = [*self.axes, self.t]
        *axes, t = [x[own] for x, own in zip(whole, rows, strict=False)] + whole[len(rows) :]
        inputs = None if self.inputs is None else self.inputs[rows]
        return replace(self, axes=axes, t=t, u=self.u[rows].copy(), inputs=inputs)

    def _functions(self) -> Any:
        if self.functions is None:
            return ps.PolynomialLibrary(self.degree, include_bias=False)
        return self.functions()

    def library(self) -> Any:
        """After PySINDy 2.1, a `PDELibrary` has the derivatives alone."""
        functions, order = self._functions(), self.derivative_order
        grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)
        if "function_library" in signature(ps.PDELibrary).parameters:
            library = ps.PDELibrary(functions, order, grid, include_interaction=self.products)
        else:
            slopes = ps.PDELibrary(order, grid)
            library = (
                functions + slopes + functions * slopes if self.products else functions + slopes
            )
        if self.constant:
            library = ps.PolynomialLibrary(0) + library
        if count := len(self.parameters):
            return ps.ParameterizedLibrary(ps.PolynomialLibrary(1), library, count, len(self.terms))
        return library

    def weak_library(self, seed: int) -> ps.WeakPDELibrary:
        np.random.seed(seed)  # noqa: NPY002 (PySINDy draws the windows from the global generator)
        grid = np.stack(np.meshgrid(*self.axes, self.t, indexing="ij"), axis=-1)
        return ps.WeakPDELibrary(
            self._functions(),
            self.derivative_order,
            grid,
            include_bias=self.constant,
            include_interaction=self.products,
            K=N_WINDOWS,
        )

    def truth(self, columns: list[str]) -> np.ndarray:
        factors = [sorted(factors_of(name)) for name in columns]
        coef = np.zeros((len(self.terms), len(columns)))
        for row, terms in zip(coef, self.terms, strict=True):
            row[[factors.index(sorted(factors_of(name))) for name in terms]] = list(terms.values())
        return coef

    def posed(self, level: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weak library, its targets, and the true coefficients."""
        model, x = ps.SINDy(Recorder(), self.weak_library(seed)), self.measured(level, seed)
        if (
            self.order == 2
        ):  # PySINDy's weak form takes one derivative in time, so it gets the other.
            slopes = model.feature_library.convert_u_dot_integral(np.gradient(x, self.t, axis=-2))
        model.fit(self.with_inputs(x), t=self.t, feature_names=self.names)
        targets = np.asarray(slopes) if self.order == 2 else model.optimizer.targets
        truth = self.truth(model.feature_library.get_feature_names(self.names))
        return model.optimizer.library, targets[:, : len(truth)], truth


def noisy(values: np.ndarray, level: float, seed: Any) -> np.ndarray:
    """With noise that is a share of each field's spread."""
    spreads = values.reshape(-1, values.shape[-1]).std(axis=0)
    return values + level * spreads * np.random.default_rng(seed).normal(size=values.shape)


def solved(
    terms: list[Terms],
    start: Callable,
    box: list[tuple[float, int]],
    times: tuple[float, int, int],
    degree: int = 3,
    derivative_order: int = 4,
    **scheme: Any,
) -> Field:
    """`box` has each axis's length and points, and `times` the end, samples and substeps."""
    axes, t = [np.arange(n) * length / n for length, n in box], np.linspace(0, *times[:2])
    first = np.reshape(start(*np.meshgrid(*axes, indexing="ij")), (-1, *map(len, axes)))
    u = method_of_lines(terms, first, axes, t, times[2], **scheme)
    return Field(axes, t, u, terms, degree, derivative_order)


def bump(x: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((x - centre) / width) ** 2))
