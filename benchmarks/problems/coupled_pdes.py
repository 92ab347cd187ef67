"""Coupled fields in a plane, whose equations have many terms that nearly cancel."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pysindy as ps
from numpy import cos, pi, sin

from ..harness.cache import memory
from .fields import Field, solved
from .pde_solvers import Terms, symbol_of

GRIDS = ("fine", "coarse")
N_POINTS = 96


def _spreading(name: str, rate: float) -> Terms:
    return {f"{name}_11": rate, f"{name}_22": rate}


def _carried(name: str, velocity: str = "uv") -> Terms:
    return {f"{velocity[0]}{name}_1": -1, f"{velocity[1]}{name}_2": -1}


def _ripples(seed: int, means: list[float], sizes: list[float], top: int = 3) -> Callable:
    """A start of random periodic waves, up to `top` of them along a side."""

    def start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        rng, k = np.random.default_rng(seed), np.abs(np.fft.fftfreq(len(x), 1 / len(x)))
        modes = np.zeros((len(means), *x.shape), dtype=complex)
        for mode in modes:
            is_low = np.hypot(k[:, None], k) <= top
            mode[is_low] = rng.normal(size=(is_low.sum(), 2)) @ [1, 1j]
        modes[:, 0, 0] = 0
        waves = np.fft.ifft2(modes).real
        return (means + sizes * waves.T / waves.std(axis=(1, 2))).T

    return start


def _plane(
    terms: list[Terms],
    start: Callable,
    side: float,
    times: tuple,
    degree: int,
    n: int = N_POINTS,
    **scheme: Any,
) -> Field:
    return solved(terms, start, [(side, n)] * 2, times, degree, 2, **scheme)


def _landau(rate: float, b: float, c: float, turn: float = 0.0) -> list[Terms]:
    """The parts of `w_t = (1 + i turn) w + rate (1 + i b) lap w - (1 + i c) |w|^2 w`."""
    first = {"u": 1, "v": -turn, "u^3": -1, "uv^2": -1, "u^2v": c, "v^3": c}
    second = {"v": 1, "u": turn, "v^3": -1, "u^2v": -1, "uv^2": -c, "u^3": -c}
    first |= _spreading("u", rate) | _spreading("v", -rate * b)
    second |= _spreading("v", rate) | _spreading("u", rate * b)
    return [{term: size for term, size in law.items() if size} for law in (first, second)]


def _spiral_start(side: float, arms: int = 1) -> Callable:
    def start(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        z = x + 1j * y - side / 2 * (1 + 1j)
        w = np.tanh(np.abs(z)) * np.exp(1j * (arms * np.angle(z) - np.abs(z)))
        return [w.real, w.imag]

    return start


def _later(field: Field, first: int) -> Field:
    return field.part(slice(None), slice(None), slice(first, None))


def spiral(n: int) -> Field:
    """The reaction and diffusion of PySINDy's examples."""
    return _later(_plane(_landau(0.1, 0, 1), _spiral_start(20), 20, (9.9, 100, 4), 3, n), 10)


def _with_inverse() -> Any:
    """Two velocities, a density and its inverse."""
    functions = [lambda u, v, w: u, lambda u, v, w: v, lambda u, v, w: w, lambda u, v, w: 1 / w]
    names = [*functions[:3], lambda u, v, w: f"{w}^-1"]
    return ps.CustomLibrary(functions, names)


def _gas(viscosity: float, pressure: float) -> list[Terms]:
    def momentum(name: str, axis: int) -> Terms:
        forces = {f"w^-1w_{axis}": -pressure} | _spreading(f"w^-1{name}", viscosity)
        return _carried(name) | forces

    return [momentum("u", 1), momentum("v", 2), _carried("w") | {"wu_1": -1, "wv_2": -1}]


def compressible(n: int, n_times: int) -> Field:
    """The isothermal flow of PySINDy's examples, by central differences as there."""

    def start(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        a, b = 2 * pi * x / 5, 4 * pi * y / 5
        return [cos(b) / 2 - sin(a), cos(a) / 2 - sin(b), 1 + cos(a) * cos(b) / 2]

    times = 0.5, n_times, int(0.2 * n**2 / n_times)
    return replace(
        _plane(_gas(1, 1), start, 5, times, 1, n, is_spectral=False), functions=_with_inverse
    )


def _vortices(terms: list[Terms], start: Callable, times: tuple) -> Field:
    """The first field is a vorticity, and the two velocities that go with it are inputs."""
    axes = [np.arange(N_POINTS) * 2 * pi / N_POINTS] * 2
    laplacian = symbol_of(axes, "11") + symbol_of(axes, "22")
    laplacian[0, 0] = 1

    def velocities(_: float, modes: np.ndarray) -> list[np.ndarray]:
        stream = modes[0] / laplacian
        return [
            np.fft.irfft2(sign * symbol_of(axes, a) * stream) for sign, a in ((-1, "2"), (1, "1"))
        ]

    field = _plane(terms, start, 2 * pi, times, 1, drive=velocities)
    frames = [
        velocities(0, np.fft.rfft2(frame)[None]) for frame in np.moveaxis(field.u[..., 0], 2, 0)
    ]
    return replace(field, inputs=np.moveaxis(np.array(frames), (0, 1), (2, 3)))


def _swept(pairs: list[tuple[float, float]], side: float, seed: int) -> list[Field]:
    """Ginzburg and Landau's equation at several values of its parameters, as in SINDyCP."""
    first = {"u": 1, "u^3": -1, "uv^2": -1, "zu^2v": -1, "zv^3": -1} | _spreading("u", 1)
    second = {"v": 1, "v^3": -1, "u^2v": -1, "zuv^2": 1, "zu^3": 1} | _spreading("v", 1)
    terms = [first | _spreading("wv", -1), second | _spreading("wu", 1)]
    records = []
    for k, (b, c) in enumerate(pairs):
        field = _plane(
            _landau(1, b, -c), _ripples(seed + k, [0, 0], [0.5, 0.5]), side, (4, 61, 8), 3, 64
        )
        records.append(replace(field, terms=terms, products=False, parameters=(b, c)))
    return records


def _reacting(field: Field) -> Field:
    """In a library with a constant, and without products of functions and derivatives."""
    return replace(field, constant=True, products=False)


def _ginzburg_landau() -> Field:
    return _plane(_landau(1, 1.5, -0.8), _ripples(0, [0, 0], [0.5, 0.5]), 32, (10, 81, 6), 3)


def _gray_scott() -> Field:
    food = {"1": 0.04, "u": -0.04, "uv^2": -1} | _spreading("u", 0.2)
    eater = {"v": -0.1, "uv^2": 1, "v_1": -0.05} | _spreading("v", 0.1)
    start = _ripples(1, [0.5, 0.25], [0.1, 0.07], 4)
    return _reacting(_plane([food, eater], start, 64, (200, 81, 6), 3))


def _vorticity() -> Field:
    law = {"u": -0.1} | _carried("u", "vw") | _spreading("u", 0.02)
    return _vortices([law], _ripples(2, [0], [2]), (4, 81, 5))


def _three_rivals() -> Field:
    """Species that beat each other in turn."""
    laws = [
        {name: 1, f"{name}^2": -1, name + prey: -0.5, name + foe: -1.7} | _spreading(name, 0.2)
        for name, prey, foe in map(tuple, ("uvw", "vwu", "wuv"))
    ]
    return _reacting(_plane(laws, _ripples(3, [0.3] * 3, [0.08] * 3), 30, (30, 81, 4), 3))


def _two_arms() -> Field:
    return _later(_plane(_landau(0.2, 0, 1.5, 0.5), _spiral_start(24, 2), 24, (10, 91, 4), 3), 10)


def _ten_terms() -> Field:
    start = _ripples(10, [0.2, 0], [0.6, 0.6])
    return _plane(_landau(0.5, -1, 1.2, 0.7), start, 20, (8, 81, 6), 3)


def _brusselator() -> Field:
    first = {"1": 1, "u": -3.6, "u^2v": 1} | _spreading("u", 0.2)
    second = {"u": 2.6, "u^2v": -1, "v_2": 0.4} | _spreading("v", 0.5)
    start = _ripples(11, [1.2, 2.4], [0.3, 0.4])
    return _reacting(_plane([first, second], start, 24, (14, 101, 6), 3))


def _fitzhugh_nagumo() -> Field:
    fast = {"u": 1, "u^3": -1, "v": -1} | _spreading("u", 0.15)
    slow = {"1": 0.06, "u": 0.4, "v": -0.2} | _spreading("v", 0.3)
    field = _plane([fast, slow], _ripples(12, [0, 0], [0.6, 0.3]), 24, (16, 81, 4), 3)
    return replace(field, constant=True)


def _sound() -> Field:
    start = _ripples(13, [0, 0, 1], [0.35, 0.35, 0.12], 2)
    return replace(_plane(_gas(0.1, 2), start, 2 * pi, (2, 61, 20), 1), functions=_with_inverse)


def _shallow_water() -> Field:
    laws = [
        {"v": 1.5, "w_1": -1} | _carried("u") | _spreading("u", 0.05),
        {"u": -1.5, "w_2": -1} | _carried("v") | _spreading("v", 0.05),
        {"wu_1": -1, "wv_2": -1} | _carried("w") | _spreading("w", 0.03),
    ]
    return _plane(laws, _ripples(14, [0, 0, 1], [0.3, 0.3, 0.15]), 10, (5, 81, 4), 1)


def _stirred_dye() -> Field:
    vorticity = {"z": -0.8} | _carried("u", "wz") | _spreading("u", 0.03)
    dye = {"v": -0.2} | _carried("v", "wz") | _spreading("v", 0.04)
    return _vortices([vorticity, dye], _ripples(15, [0, 1], [1.5, 0.4]), (4, 61, 6))


DEVELOPMENT: dict[str, Callable[[], Field | list[Field]]] = {
    "spiral": lambda: spiral(128),
    "compressible flow": lambda: compressible(96, 49),
    "Ginzburg-Landau": _ginzburg_landau,
    "Gray-Scott in a stream": _gray_scott,
    "vorticity with drag": _vorticity,
    "three rivals": _three_rivals,
    "Ginzburg-Landau, four settings": lambda: _swept(
        [(2, 1), (2, 0.75), (0.5, 0.5), (1, 0.75)], 24, 4
    ),
}
HELD_OUT: dict[str, Callable[[], Field | list[Field]]] = {
    "spiral with two arms": _two_arms,
    "Ginzburg-Landau, ten terms": _ten_terms,
    "Brusselator": _brusselator,
    "FitzHugh-Nagumo in a plane": _fitzhugh_nagumo,
    "sound in a thin gas": _sound,
    "rotating shallow water": _shallow_water,
    "vortices that stir a dye": _stirred_dye,
    "Ginzburg-Landau, three settings": lambda: _swept(
        [(1.5, 0.4), (-0.5, 1.2), (0.3, -0.6)], 20, 16
    ),
}


@memory.cache
def _kept(name: str, edition: int) -> list[Field]:
    records = (DEVELOPMENT | HELD_OUT)[name]()
    return records if isinstance(records, list) else [records]


def coupled(name: str, grid: str) -> list[Field]:
    """The records. A coarse grid has every other point and time of the fine one."""
    every = slice(None, None, 2 if grid == "coarse" else 1)
    return [record.part(every, every, every) for record in _kept(name, 1)]
