"""Solutions of partial differential equations on periodic grids, with their true terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pysindy as ps

from .cache import memory
from .noise import Recorder

N_WINDOWS = 400


@dataclass(frozen=True)
class Field:
    """`u` has the axes of space, then time, then one for the states."""

    axes: list[np.ndarray]
    t: np.ndarray
    u: np.ndarray
    degree: int
    derivative_order: int
    terms: list[dict[str, float]]

    @property
    def names(self) -> list[str]:
        return ["u", "v"][: self.u.shape[-1]]

    def measured(self, level: float, seed: int) -> np.ndarray:
        return self.u + level * self.u.std() * np.random.default_rng(seed).normal(size=self.u.shape)

    def weak_library(self, seed: int) -> ps.WeakPDELibrary:
        np.random.seed(seed)  # noqa: NPY002 (PySINDy draws the windows from the global generator)
        grid = np.stack(np.meshgrid(*self.axes, self.t, indexing="ij"), axis=-1)
        functions = ps.PolynomialLibrary(self.degree, include_bias=False)
        return ps.WeakPDELibrary(functions, self.derivative_order, grid, K=N_WINDOWS)

    def posed(self, level: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weak library, its targets, and the true coefficients."""
        model = ps.SINDy(Recorder(), self.weak_library(seed))
        model.fit(self.measured(level, seed), t=self.t, feature_names=self.names)
        columns = model.feature_library.get_feature_names(self.names)
        coef = np.zeros((len(self.terms), len(columns)))
        for row, terms in zip(coef, self.terms, strict=True):
            row[[columns.index(name) for name in terms]] = list(terms.values())
        return model.optimizer.library, model.optimizer.targets, coef


def _evolve(
    start: np.ndarray, linear: np.ndarray, nonlinear: Callable, t: np.ndarray, substeps: int
) -> np.ndarray:
    """Runge-Kutta steps in Fourier space, with the linear part exact. States come first."""
    axes, h = tuple(range(1, start.ndim)), (t[1] - t[0]) / substeps
    half, modes, frames = np.exp(linear * h / 2), np.fft.fftn(start, axes=axes), []

    def change(modes: np.ndarray) -> np.ndarray:
        return h * nonlinear(np.fft.ifftn(modes, axes=axes).real)

    for _ in t:
        frames.append(np.fft.ifftn(modes, axes=axes).real)
        for _ in range(substeps):
            a = change(modes)
            b = change(half * (modes + a / 2))
            c = change(half * modes + b / 2)
            d = change(half * (half * modes + c))
            modes = half * (half * (modes + a / 6) + (b + c) / 3) + d / 6
    return np.moveaxis(np.array(frames), (0, 1), (-2, -1))


def _axis(length: float, n: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(n) * length / n, 2 * np.pi * np.fft.fftfreq(n, length / n)


def _advected(start: Callable, length: float, t: np.ndarray, terms: dict[str, float]) -> Field:
    x, k = _axis(length, 256)
    linear = sum(c * (1j * k) ** name.count("1") for name, c in terms.items() if name != "uu_1")
    u = _evolve(
        start(x)[None],
        np.array(linear),
        lambda u: 0.5j * terms["uu_1"] * k * np.fft.fft(u * u),
        t,
        40,
    )
    return Field([x], t, u, 2, 4, [terms])


def _burgers() -> Field:
    def start(x: np.ndarray) -> np.ndarray:
        return np.exp(-((x - 5) ** 2)) - 0.6 * np.exp(-((x - 12) ** 2) / 2)

    return _advected(start, 16, np.linspace(0, 8, 161), {"u_11": 0.1, "uu_1": -1})


def _kdv() -> Field:
    def start(x: np.ndarray) -> np.ndarray:
        return 0.6 / np.cosh(0.45 * (x - 12)) ** 2 + 0.25 / np.cosh(0.3 * (x - 28)) ** 2

    return _advected(start, 50, np.linspace(0, 20, 201), {"u_111": -1, "uu_1": -6})


def _kuramoto() -> Field:
    def start(x: np.ndarray) -> np.ndarray:
        return np.cos(x / 8) * (1 + np.sin(x / 8)) + 0.3 * np.sin(5 * x / 8 + 1)

    terms = {"u_11": -1.0, "u_1111": -1.0, "uu_1": -1.0}
    return _advected(start, 16 * np.pi, np.linspace(0, 80, 241), terms)


def _reaction() -> Field:
    (x, k), t = _axis(8 * np.pi, 256), np.linspace(0, 12, 201)
    start = np.array(
        [
            np.sin(x) * np.cos(x / 4) + 0.5 * np.cos(2.5 * x),
            0.5 * np.cos(1.75 * x) + 0.4 * np.sin(x / 2),
        ]
    )

    def reaction(w: np.ndarray) -> np.ndarray:
        return np.fft.fft([w[0] - w[0] ** 3 - w[1], 0.5 * w[0] - 0.2 * w[1]])

    u = _evolve(start, -np.array([[0.2], [0.1]]) * k**2, reaction, t, 10)
    terms = [{"u": 1, "v": -1, "u^3": -1, "u_11": 0.2}, {"u": 0.5, "v": -0.2, "v_11": 0.1}]
    return Field([x], t, u, 3, 2, terms)


def _plane() -> Field:
    (x, k), t = _axis(2 * np.pi, 64), np.linspace(0, 2, 81)
    a, b = np.meshgrid(x, x, indexing="ij")
    start = (
        np.sin(a) * np.cos(2 * b)
        + 0.7 * np.cos(2 * a + b)
        + 0.5 * np.sin(b - a)
        + 0.4 * np.sin(3 * a)
    )
    linear = -0.15 * k[:, None] ** 2 - 0.1 * k**2 - 0.8j * k
    u = _evolve(start[None], linear, lambda u: -0.5j * k[:, None] * np.fft.fft2(u * u), t, 5)
    return Field([x, x], t, u, 2, 2, [{"u_2": -0.8, "u_11": 0.15, "u_22": 0.1, "uu_1": -1}])


def _fisher() -> Field:
    (x, k), t = _axis(30, 256), np.linspace(0, 8, 161)
    start = 0.5 * np.exp(-((x - 8) ** 2)) + 1.4 * np.exp(-((x - 21) ** 2) / 2)
    u = _evolve(start[None], 1 - 0.4 * k**2, lambda u: -np.fft.fft(u * u), t, 10)
    return Field([x], t, u, 3, 3, [{"u": 1, "u^2": -1, "u_11": 0.4}])


def _dispersive() -> Field:
    def start(x: np.ndarray) -> np.ndarray:
        return np.sin(x / 4) + 0.6 * np.cos(0.75 * x)

    terms = {"u_11": 0.05, "u_111": -0.1, "uu_1": -1}
    return _advected(start, 8 * np.pi, np.linspace(0, 10, 161), terms)


def _heat() -> Field:
    def start(x: np.ndarray) -> np.ndarray:
        return np.exp(-((x - 6) ** 2) * 2) + 0.7 * np.exp(-((x - 13) ** 2))

    (x, k), t = _axis(20, 200), np.linspace(0, 6, 121)
    u = _evolve(start(x)[None], -0.15 * k**2 - 0.7j * k, lambda u: 0 * u, t, 1)
    return Field([x], t, u, 2, 4, [{"u_1": -0.7, "u_11": 0.15}])


_MAKERS = {
    "Burgers": _burgers,
    "KdV": _kdv,
    "Kuramoto-Sivashinsky": _kuramoto,
    "FitzHugh-Nagumo": _reaction,
    "Burgers in a plane": _plane,
    "Fisher": _fisher,
    "KdV-Burgers": _dispersive,
    "advection-diffusion": _heat,
}
FIELDS = list(_MAKERS)


@memory.cache
def field(name: str) -> Field:
    return _MAKERS[name]()
