"""The leading modes of flows and fields. They obey no short law, since the other modes act too."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.integrate import odeint

from ..harness.cache import memory
from . import datasets
from .pde_solvers import Terms, method_of_lines

# Seeds from here on are for tuning.
FIRST_DEVELOPMENT_SEED = 100
# Raise this with any change to what a seed gives, which the cache cannot see.
EDITION = 2
MAX_MODES = 16


class Modes(NamedTuple):
    """`x` has a row for each time, and a column for each mode."""

    x: np.ndarray
    dt: float


def _ripples(rng: Generator, n_fields: int, n_points: int) -> np.ndarray:
    angles = np.outer(np.arange(1, 5), np.arange(n_points)) * 2 * np.pi / n_points
    return (
        rng.normal(size=(n_fields, 4)) @ np.cos(angles)
        + rng.normal(size=(n_fields, 4)) @ np.sin(angles)
    ) / 3


def _on_a_ring(
    laws: list[Terms], start: np.ndarray, length: float, t: np.ndarray, substeps: int
) -> np.ndarray:
    axis = np.linspace(0, length, start.shape[1], endpoint=False)
    return method_of_lines(laws, start, [axis], t, substeps).swapaxes(0, 1).reshape(len(t), -1)


def flame_front(rng: Generator, t: np.ndarray) -> np.ndarray:
    """Kuramoto and Sivashinsky's equation, on a ring just long enough for chaos."""
    law = {"uu_1": -1.0, "u_11": -1.0, "u_1111": -1.0}
    return _on_a_ring([law], _ripples(rng, 1, 32), 22, t, 2)


def steepening_wave(rng: Generator, t: np.ndarray) -> np.ndarray:
    """Burgers' equation, in a stream."""
    return _on_a_ring([{"uu_1": -1.0, "u_11": 0.03}], 1 + _ripples(rng, 1, 128) / 2, 8, t, 2)


def solitons(rng: Generator, t: np.ndarray) -> np.ndarray:
    """Korteweg and de Vries' equation."""
    return _on_a_ring([{"uu_1": -6.0, "u_111": -1.0}], _ripples(rng, 1, 64) / 5, 20, t, 8)


def chemical_waves(rng: Generator, t: np.ndarray) -> np.ndarray:
    """The complex Ginzburg-Landau equation, past the onset of its disorder."""
    b, c = 1.5, -1.0
    real = {"u": 1.0, "u_11": 1.0, "v_11": -b, "u^3": -1.0, "uv^2": -1.0, "u^2v": c, "v^3": c}
    imaginary = {"v": 1.0, "v_11": 1.0, "u_11": b, "v^3": -1.0, "u^2v": -1.0, "uv^2": -c, "u^3": -c}
    return _on_a_ring([real, imaginary], _ripples(rng, 2, 24), 24, t, 4)


def weather_ring(rng: Generator, t: np.ndarray) -> np.ndarray:
    """Lorenz's model of 1996, on twelve sites."""

    def slope(x: np.ndarray, _: float) -> np.ndarray:
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 5

    return odeint(slope, 2 + rng.normal(size=12), t, rtol=1e-9, atol=1e-9)


def shear_flow(rng: Generator, t: np.ndarray) -> np.ndarray:
    """The velocity of Kolmogorov's flow in a plane, at a Reynolds number of 40."""
    n, viscosity, substeps = 32, 1 / 40, 4
    kx, ky = np.meshgrid(np.fft.fftfreq(n, 1 / n), np.fft.rfftfreq(n, 1 / n), indexing="ij")
    squares, h = kx**2 + ky**2, (t[1] - t[0]) / substeps
    is_kept = (squares > 0) & (squares < (n / 3) ** 2)
    # From the vorticity: the velocity's two parts, and its own two slopes.
    parts = 1j * np.array([ky / np.maximum(squares, 1), -kx / np.maximum(squares, 1), kx, ky])
    force = np.fft.rfft2(np.tile(-4 * np.cos(8 * np.pi * np.arange(n) / n), (n, 1)))

    def change(vorticity: np.ndarray) -> np.ndarray:
        u, v, along, across = np.fft.irfft2(parts * vorticity)
        carried = np.fft.rfft2(u * along + v * across)
        return h * is_kept * (force - carried - viscosity * squares * vorticity)

    vorticity, frames = is_kept * np.fft.rfft2(rng.normal(size=(n, n))), []
    for _ in t:
        frames.append(np.fft.irfft2(parts[:2] * vorticity).ravel())
        for _ in range(substeps):
            a = change(vorticity)
            b = change(vorticity + a / 2)
            c = change(vorticity + b / 2)
            vorticity = vorticity + (a + 2 * b + 2 * c + change(vorticity + c)) / 6
    return np.array(frames)


class Flow(NamedTuple):
    """The first `n_dropped` snapshots are a transient."""

    snapshots: Callable[[Generator, np.ndarray], np.ndarray]
    dt: float
    n_rows: int
    n_dropped: int


FLOWS = {
    "flame front": Flow(flame_front, 0.25, 2000, 400),
    "steepening wave": Flow(steepening_wave, 0.02, 1500, 0),
    "solitons": Flow(solitons, 0.05, 2000, 0),
    "chemical waves": Flow(chemical_waves, 0.05, 2000, 1000),
    "weather ring": Flow(weather_ring, 0.025, 3000, 800),
    "shear flow": Flow(shear_flow, 0.1, 1500, 500),
}
WAKE = "wake"
# The wake's last column is the shift of its mean flow.
WAKE_COLUMNS = {3: [1, 2, 9], 5: [1, 2, 3, 4, 9], 7: [1, 2, 3, 4, 5, 6, 9]}


@memory.cache
def _coefficients(name: str, seed: int, edition: int) -> np.ndarray:
    """Of the proper orthogonal modes about the mean, scaled so that the first has a size of one."""
    flow = FLOWS[name]
    t = flow.dt * np.arange(flow.n_rows + flow.n_dropped)
    snapshots = flow.snapshots(np.random.default_rng(seed), t)[flow.n_dropped :]
    left, sizes, _ = np.linalg.svd(snapshots - snapshots.mean(axis=0), full_matrices=False)
    return (left * sizes)[:, :MAX_MODES] * np.sqrt(flow.n_rows) / sizes[0]


def leading_modes(name: str, n_modes: int, seed: int = 0) -> Modes:
    if name == WAKE:
        return Modes(datasets.wake()[:, WAKE_COLUMNS[n_modes]], 0.1)
    return Modes(_coefficients(name, seed, EDITION)[:, :n_modes], FLOWS[name].dt)


def lawful_twin(shape: tuple[int, ...]) -> Modes:
    """As many clean rows of as many states, which obey a short quadratic law."""

    def slope(x: np.ndarray, _: float) -> np.ndarray:
        if len(x) == 3:
            return np.array(
                [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - x[2] * 8 / 3]
            )
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    start, dt = 1 + np.random.default_rng(0).normal(size=shape[1]), 0.01
    return Modes(odeint(slope, start, dt * np.arange(shape[0]), rtol=1e-10, atol=1e-10), dt)
