"""Noisy regression problems from clean systems."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
import pysindy as ps
from scipy.signal import lfilter
from sklearn.preprocessing import PolynomialFeatures

from .systems import System


@dataclass(frozen=True)
class Problem:
    """What an optimizer is given, with the truth."""

    system: System
    library: np.ndarray
    targets: np.ndarray
    snr: float


def generator(system: System, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(system.name.encode())])


def build_library(system: System, states: Sequence[np.ndarray]) -> np.ndarray:
    """The columns of `system.library()`, several times faster."""
    return PolynomialFeatures(system.degree).fit_transform(np.vstack(states))


def _snr(signal: np.ndarray, noise: np.ndarray) -> float:
    with np.errstate(divide="ignore"):
        return float(np.mean(signal.var(axis=0) / noise.var(axis=0)))


def noisy_derivative(
    system: System, sigma: float, seed: int, library: np.ndarray | None = None
) -> Problem:
    """The paper's Type 1: exact states, Gaussian noise on the derivative."""
    library = build_library(system, system.trajectories) if library is None else library
    exact = library @ system.coef.T
    noise = sigma * generator(system, seed).normal(size=exact.shape)
    return Problem(system, library, exact + noise, _snr(exact, noise))


def unit_noise(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if kind == "heavy-tailed":
        return rng.standard_t(3, size=shape) / np.sqrt(3)
    white = rng.normal(size=shape)
    return lfilter([0.6], [1, -0.8], white, axis=0) if kind == "coloured" else white


def measure(
    system: System, sigma: float | np.ndarray, seed: int, kind: str = "gaussian"
) -> list[np.ndarray]:
    """The trajectories with noise on every state that is not a parameter."""
    rng = generator(system, seed)
    is_state = np.arange(len(system.state_names)) < system.n_equations
    return [x + sigma * is_state * unit_noise(kind, x.shape, rng) for x in system.trajectories]


def differentiate(
    system: System,
    measured: list[np.ndarray],
    method: Any = None,
    cut: tuple[int, int] = (0, 0),
    keep_noisy_states: bool = False,
) -> Problem:
    """The paper's Type 2: differentiate measured states as `ps.SINDy.fit` does."""
    method, n = method or ps.FiniteDifference(), system.n_equations
    states, slopes = [], []
    for x in measured:
        rows = slice(cut[0], len(x) - cut[1])
        slopes.append(np.asarray(method(x[:, :n], system.dt))[rows])
        smoothed = x[:, :n] if keep_noisy_states else np.asarray(method.smoothed_x_)
        states.append(np.hstack([smoothed, x[:, n:]])[rows])
    clean = np.vstack(system.trajectories)[:, :n]
    snr = _snr(clean, np.vstack(measured)[:, :n] - clean)
    return Problem(system, build_library(system, states), np.vstack(slopes), snr)


def relative_sigma(system: System, fraction: float) -> np.ndarray:
    return fraction * np.vstack(system.trajectories).std(axis=0)


class Recorder(ps.STLSQ):
    """Keeps the regression that PySINDy poses, and solves nothing."""

    def fit(self, x_: np.ndarray, y: np.ndarray, sample_weight: None = None) -> "Recorder":
        self.library, self.targets = np.asarray(x_), np.asarray(y)
        return self


def fit_map(model: ps.DiscreteSINDy, x: Any, **arguments: Any) -> ps.DiscreteSINDy:
    """After 2.1, PySINDy's maps take no time step."""
    return model.fit(x, **({"t": 1} if "t" in signature(model.fit).parameters else {}), **arguments)


def map_steps(system: System) -> Problem:
    """Next state against library, as `ps.DiscreteSINDy` poses it."""
    posed = fit_map(ps.DiscreteSINDy(Recorder(), system.library()), system.trajectories).optimizer
    targets = posed.targets[:, : system.n_equations]
    exact = posed.library @ system.coef.T
    return Problem(system, posed.library, targets, _snr(exact, targets - exact))
