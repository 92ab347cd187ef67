"""Solutions of partial differential equations, with their true terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import cos, cosh, exp, pi, sin
from scipy.io import loadmat

from ..harness.cache import memory
from . import datasets
from .fields import Field, bump, solved
from .pde_solvers import Terms, finite_volumes


def _wave(terms: Terms, start: Callable, *arguments: Any) -> Field:
    """Released from rest."""
    both = solved([{"v": 1}, terms], lambda *x: [start(*x), 0 * x[0]], *arguments)
    return replace(both, u=both.u[..., :1], terms=[terms], order=2)


def _shock(terms: Terms, start: Callable, length: float, end: float) -> Field:
    x, t = np.arange(4096) * length / 4096, np.linspace(0, end, 151)
    u = finite_volumes(terms, start(x)[None], x, t)
    return Field([x], t, u, [terms], 3, 3).part(slice(None, None, 16))


def _driven_rod() -> Field:
    def heater(time: float) -> np.ndarray:
        return exp(-((np.arange(200) / 20 - 5 - 2.5 * sin(0.9 * time)) ** 2) * 2) * (
            1 + cos(2.1 * time)
        )

    terms = [{"u": -0.3, "v": 1.5, "u_11": 0.4}]
    own = solved(
        terms,
        lambda x: sin(pi * x / 5) ** 2,
        [(10, 200)],
        (15, 201, 4),
        2,
        2,
        drive=lambda time, _: [heater(time)],
    )
    return replace(own, inputs=np.array([heater(time) for time in own.t]).T[..., None])


def burgers(n_points: int, n_times: int) -> Field:
    def start(x: np.ndarray) -> np.ndarray:
        return bump(x, 5, 1) - 0.6 * bump(x, 12, 1.4)

    return solved([{"u_11": 0.1, "uu_1": -1}], start, [(16, n_points)], (8, n_times, 10))


# Half of an odd solution is held at zero at its ends, and half of an even one is insulated.
HALF = slice(129)
DEVELOPMENT: dict[str, Callable[[], Field]] = {
    "Burgers": lambda: burgers(256, 161),
    "KdV": lambda: solved([{"u_111": -1, "uu_1": -6}], lambda x: 0.6 / cosh(0.45 * (x - 12)) ** 2 + 0.25 / cosh(0.3 * (x - 28)) ** 2, [(50, 256)], (20, 201, 40)),
    "Kuramoto-Sivashinsky": lambda: solved([{"u_11": -1, "u_1111": -1, "uu_1": -1}], lambda x: cos(x / 16) * (1 + sin(x / 16)), [(32 * pi, 256)], (150, 301, 20)),
    "advection-diffusion": lambda: solved([{"u_1": -0.7, "u_11": 0.15}], lambda x: bump(x, 6, 0.7) + 0.7 * bump(x, 13, 1), [(20, 200)], (6, 121, 1)),
    "Fisher, differences": lambda: solved([{"u": 1, "u^2": -1, "u_11": 0.4}], lambda x: 0.5 * bump(x, 8, 1) + 1.4 * bump(x, 21, 1.4), [(30, 200)], (8, 161, 4), 3, 3, is_spectral=False),
    "inviscid Burgers, shock": lambda: _shock({"uu_1": -1}, lambda x: 0.4 + sin(x) + 0.3 * cos(2 * x), 2 * pi, 3),
    "Klein-Gordon, held ends": lambda: _wave({"u": -1, "u^3": -0.5, "u_11": 1}, lambda x: 2 * bump(x, 8, 1.5) - 2 * bump(x, 32, 1.5), [(40, 256)], (25, 201, 4)).part(HALF),
    "nonlinear diffusion, window": lambda: solved([{"u_1": -0.5, "uu_11": 0.2}], lambda x: 0.3 + 1.5 * bump(x, 5, 0.8) + bump(x, 10, 0.6), [(20, 256)], (5, 151, 20)).part(slice(30, 190)),
    "FitzHugh-Nagumo": lambda: solved([{"u": 1, "v": -1, "u^3": -1, "u_11": 0.2}, {"u": 0.5, "v": -0.2, "v_11": 0.1}], lambda x: [sin(x) * cos(x / 4) + 0.5 * cos(2.5 * x), 0.5 * cos(1.75 * x) + 0.4 * sin(x / 2)], [(8 * pi, 256)], (12, 201, 4), 3, 2),
    "Burgers in a plane": lambda: solved([{"u_2": -0.8, "u_11": 0.15, "u_22": 0.1, "uu_1": -1}], lambda x, y: sin(x) * cos(2 * y) + 0.7 * cos(2 * x + y) + 0.5 * sin(y - x) + 0.4 * sin(3 * x), [(2 * pi, 64)] * 2, (2, 81, 3), 2, 2),
    "membrane": lambda: _wave({"u_11": 1, "u_22": 0.5}, lambda x, y: bump(x, 4, 1.2) * bump(y, 5.5, 1.2), [(10, 48)] * 2, (8, 61, 4), 2, 2),
    "cooling blob": lambda: solved([{"u": -0.4, "u_2": 0.8, "u_11": 0.15, "u_22": 0.15, "u_33": 0.15}], lambda x, y, z: bump(x, 4.5, 1.3) * bump(y, 5, 0.9) * bump(z, 3.5, 1.1), [(8, 32)] * 3, (2, 21, 1), 2, 2),
}  # fmt: skip
HELD_OUT: dict[str, Callable[[], Field]] = {
    "KdV-Burgers": lambda: solved([{"u_11": 0.1, "u_111": -0.1, "uu_1": -1}], lambda x: sin(x / 4) + 0.6 * cos(0.75 * x), [(8 * pi, 256)], (10, 161, 20)),
    "modified KdV": lambda: solved([{"u_111": -1, "u^2u_1": -6}], lambda x: 0.9 / cosh(0.9 * (x - 10)) - 0.6 / cosh(0.5 * (x - 22)), [(50, 256)], (20, 201, 60)),
    "Swift-Hohenberg": lambda: solved([{"u": -0.5, "u^3": -1, "u_11": -2, "u_1111": -1}], lambda x: 1.5 * bump(x, 15, 2) - bump(x, 40, 3) * cos(1.4 * x) + 0.2 * sin(2 * pi * x / 12), [(60, 256)], (12, 161, 6)),
    "Allen-Cahn, insulated, differences": lambda: solved([{"u": 1, "u^3": -1, "u_11": 0.05}], lambda x: 0.4 * cos(pi * x / 5) + 0.3 * cos(0.9 * pi * x) + 0.3 * cos(1.5 * pi * x), [(20, 256)], (6, 151, 3), 3, 3, is_spectral=False).part(HALF),
    "traffic, shock": lambda: _shock({"u_1": -1, "uu_1": 2}, lambda x: 0.15 + 0.75 * bump(x, 3, 1) + 0.4 * bump(x, 7, 0.6), 10, 6),
    "string, held ends": lambda: _wave({"u_11": 2.25}, lambda x: bump(x, 3, 0.7) - bump(x, 17, 0.7), [(20, 256)], (10, 201, 4)).part(HALF),
    "growth that spreads, window": lambda: solved([{"u": 0.3, "u^2u_11": 0.1}], lambda x: 0.6 + 0.3 * sin(3 * x) + 0.2 * cos(5 * x + 1), [(2 * pi, 128)], (3, 151, 80), 3, 3).part(slice(10, 120)),
    "heated rod, input": _driven_rod,
    "Schrodinger": lambda: solved([{"v_11": -0.5, "u^2v": -1, "v^3": -1}, {"u_11": 0.5, "uv^2": 1, "u^3": 1}], lambda x: [1.7 / cosh(x - 10) * cos(0.6 * x), 1.7 / cosh(x - 10) * sin(0.6 * x)], [(24, 256)], (5, 201, 20), 3, 2).part(slice(40, 200)),
    "shallow water": lambda: solved([{"uv_1": -1, "vu_1": -1}, {"u_1": -1, "vv_1": -1, "v_11": 0.1}], lambda x: [1 + 0.8 * bump(x, 8, 1.2), 0.5 * sin(pi * x / 10)], [(20, 256)], (12, 161, 10), 2, 2),
    "invasion in a plane": lambda: solved([{"u": 1, "u^2": -1, "u_11": 0.3, "u_22": 0.15}], lambda x, y: bump(x, 5, 1.2) * bump(y, 6, 1) + 1.5 * bump(x, 11, 1.2) * bump(y, 10, 1.5), [(16, 64)] * 2, (5, 51, 3), 3, 2),
    "plume in a box": lambda: solved([{"u_1": -1, "u_3": 0.5, "u_11": 0.1, "u_22": 0.2, "u_33": 0.1}], lambda x, y, z: bump(x, 3, 1) * bump(y, 4, 1) * bump(z, 5, 1), [(8, 32)] * 3, (2.5, 25, 1), 2, 2),
}  # fmt: skip


def _of_pde_find(file: str, terms: Terms) -> Field:
    """Simulated by Rudy, Brunton, Proctor and Kutz (2017)."""
    own = loadmat(datasets.locate(f"fields/{file}"))
    return Field([own["x"].ravel()], own["t"].ravel(), own["usol"].real[..., None], [terms])


def beam() -> Field:
    """A measured velocity, in metres and seconds. The law is only roughly known."""
    u = loadmat(datasets.locate("fields/velocity-clean-Al1-01-25.mat"))["velocity_data1"]
    x, t = np.arange(u.shape[0]) * 1e-3, np.arange(u.shape[1]) * 1e-6
    return Field([x], t, u[..., None], [{"u_1111": -4.4}], order=2)


FILES: dict[str, Callable[[], Field]] = {
    "burgers.mat": lambda: _of_pde_find("burgers.mat", {"u_11": 0.1, "uu_1": -1}),
    "kdv.mat": lambda: _of_pde_find("kdv.mat", {"u_111": -1, "uu_1": -6}),
}
FIELDS = DEVELOPMENT | HELD_OUT


@memory.cache
def _kept(name: str, edition: int) -> Field:
    return FIELDS[name]()


def field(name: str) -> Field:
    return FILES[name]() if name in FILES else _kept(name, 3)
