"""Solvers for PDEs that are given as terms, in the spelling of `ps.PDELibrary`.

A start has the fields first and then the axes of space, which are periodic.
"""

import re
from collections.abc import Callable, Iterator
from math import prod

import numpy as np

Terms = dict[str, float]
NAMES = "uvwz"


def factors_of(term: str) -> Iterator[tuple[int, int, str]]:
    """Each factor's field, its power, and the axes of its derivative."""
    for name, power, axes in re.findall(r"([uvwz])(?:\^(-?\d)|_(\d+))?", term):
        yield NAMES.index(name), int(power or 1), axes


def symbol_of(axes: list[np.ndarray], derivative: str, is_spectral: bool = True) -> np.ndarray:
    """What a derivative multiplies each Fourier mode by: exactly, or as central differences do."""
    factors = []
    for a, x in enumerate(axes):
        h, order = x[1] - x[0], derivative.count(str(a + 1))
        k = 2 * np.pi * (np.fft.rfftfreq if a == len(axes) - 1 else np.fft.fftfreq)(len(x), h)
        first, second = (k, k) if is_spectral else (np.sin(k * h) / h, 2 * np.sin(k * h / 2) / h)
        factors.append((1j * first) ** (order % 2) * (-(second**2)) ** (order // 2))
    return np.prod(np.meshgrid(*factors, indexing="ij"), axis=0)


def method_of_lines(
    laws: list[Terms],
    start: np.ndarray,
    axes: list[np.ndarray],
    t: np.ndarray,
    substeps: int,
    is_spectral: bool = True,
    drive: Callable[[float, np.ndarray], list[np.ndarray]] | None = None,
) -> np.ndarray:
    """Runge-Kutta steps in Fourier space, exact in each field's own linear terms.

    From the time and the modes, `drive` gives inputs on the grid, which are named after the fields.
    """
    space, shape, h = tuple(range(-len(axes), 0)), start.shape[1:], (t[1] - t[0]) / substeps
    modes, frames = np.fft.rfftn(start, axes=space), []
    linear, rest, symbols = np.zeros_like(modes), [], dict[tuple[int, str], np.ndarray]()
    for e, term, size in ((e, *own) for e, law in enumerate(laws) for own in law.items()):
        factors = list(factors_of(term))
        symbols |= {(k, own): symbol_of(axes, own, is_spectral) for k, _, own in factors}
        if [own[:2] for own in factors] == [(e, 1)]:
            linear[e] += size * symbols[e, factors[0][2]]
        else:
            rest.append((e, size, factors))
    needed = {(k, own) for *_, factors in rest for k, _, own in factors if k < len(laws)}

    def change(modes: np.ndarray, time: float) -> np.ndarray:
        values = {key: np.fft.irfftn(symbols[key] * modes[key[0]], shape, space) for key in needed}
        inputs = drive(time, modes) if drive else []
        values |= {(k, ""): field for k, field in enumerate(inputs, len(laws))}
        slopes = np.zeros(start.shape)
        for e, size, factors in rest:
            slopes[e] += size * prod(values[k, own] ** power for k, power, own in factors)
        return h * np.fft.rfftn(slopes, axes=space)

    half = np.exp(linear * h / 2)
    for begin in t:
        frames.append(np.fft.irfftn(modes, shape, space))
        for time in begin + h * np.arange(substeps):
            a = change(modes, time)
            b = change(half * (modes + a / 2), time + h / 2)
            c = change(half * modes + b / 2, time + h / 2)
            d = change(half * (half * modes + c), time + h)
            modes = half * (half * (modes + a / 6) + (b + c) / 3) + d / 6
    return np.moveaxis(np.array(frames), (0, 1), (-2, -1))


def finite_volumes(law: Terms, start: np.ndarray, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Rusanov's scheme for one field, whose terms are powers of it times its slope."""
    powers = {sum(own[1] for own in factors_of(term)) - 1: size for term, size in law.items()}
    speed = np.polynomial.Polynomial([-powers.get(k, 0) for k in range(max(powers) + 1)])
    flux, u, frames = speed.integ(), start[0], []
    courant = (t[1] - t[0]) / (x[1] - x[0])
    substeps = int(1.1 * courant * np.abs(speed(u)).max()) + 1
    for _ in t:
        frames.append(u)
        for _ in range(substeps):
            carried, fastest = flux(u), np.abs(speed(u))
            spread = np.maximum(fastest, np.roll(fastest, -1)) * (np.roll(u, -1) - u)
            through = (carried + np.roll(carried, -1) - spread) / 2
            u = u - courant / substeps * (through - np.roll(through, 1))
    return np.array(frames).T[..., None]
