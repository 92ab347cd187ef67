"""Spreading, drift and growth, seen at a few times in a few records."""

from dataclasses import dataclass

import numpy as np

from .fields import Field, bump
from .pde_solvers import Terms, method_of_lines

COUNTS = (4, 5, 6, 8)
MOST_RECORDS = 6
# The solver's frames, of which the snapshots are a few.
N_FRAMES = 120


@dataclass(frozen=True)
class Assay:
    """A law on a line or a square of side 10, with the `end` of its records."""

    terms: list[Terms]
    end: float
    degree: int = 2
    dimensions: int = 1
    has_wound: bool = False


DEVELOPMENT = {
    "Fisher's wound": Assay([{"u": 1, "u^2": -1, "u_11": 0.3}], 2.5, has_wound=True),
    "drift and spreading": Assay([{"u_1": -0.6, "u_11": 0.15}], 2.5),
    "spreading and decay": Assay([{"u": -0.4, "u_11": 0.2}], 3),
    "Burgers' drift": Assay([{"uu_1": -1, "u_11": 0.2}], 3),
    "cubic growth": Assay([{"u": 0.8, "u^3": -0.8, "u_11": 0.1}], 3, 3),
    "two pools": Assay([{"u": -0.6, "u_11": 0.25}, {"u": 0.6, "v": -0.3, "v_11": 0.1}], 3, 1),
    "a spot that drifts": Assay([{"u_1": 0.4, "u_11": 0.2, "u_22": 0.2}], 2.5, 2, 2),
}
HELD_OUT = {
    "spreading alone": Assay([{"u_11": 0.25}], 3, 3, has_wound=True),
    "growth in a current": Assay([{"u": 0.7, "u^2": -0.7, "u_1": 0.4, "u_11": 0.15}], 3),
    "a tracer that decays": Assay([{"u": -0.25, "u_1": -0.5, "u_11": 0.1}], 3),
    "crowded drift": Assay([{"u_1": -0.8, "uu_1": 1.2, "u_11": 0.2}], 2.5),
    "pairs that annihilate": Assay([{"u^2": -0.9, "u_11": 0.15}], 3, 3),
    "slow closing of a wound": Assay([{"u": 0.5, "u^2": -0.4, "u_11": 0.12}], 5, has_wound=True),
    "prey and predator": Assay(
        [{"u": 0.6, "uv": -1, "u_11": 0.15}, {"v": -0.4, "uv": 0.8, "v_11": 0.25}], 2.5
    ),
    "a colony on a plate": Assay([{"u": 0.8, "u^2": -0.8, "u_11": 0.12, "u_22": 0.12}], 3, 2, 2),
}


def _start(assay: Assay, grid: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A layer with a strip scraped off, or two or three spots."""
    if assay.has_wound:
        half, edge = rng.uniform([1.2, 0.3], [2, 0.6])
        sides = np.tanh((grid[0] - 5 + half) / edge) - np.tanh((grid[0] - 5 - half) / edge)
        return rng.uniform(0.2, 0.9) * (1 - sides / 2)
    spots = [
        np.prod([bump(x, rng.uniform(2.5, 7.5), rng.uniform(0.6, 1.2)) for x in grid], axis=0)
        for _ in range(rng.integers(2, 4))
    ]
    return np.tensordot(rng.uniform(0.3, 0.9, len(spots)), spots, 1)


def snapshots(name: str, count: int, seed: int) -> list[Field]:
    """One to six records on 40 or 80 points a side. On odd seeds, the steps in time are uneven."""
    assays = DEVELOPMENT | HELD_OUT
    assay, rng = assays[name], np.random.default_rng([list(assays).index(name), count, seed])
    axes, t = [np.arange(80) / 8] * assay.dimensions, np.linspace(0, assay.end, N_FRAMES + 1)
    steps = rng.uniform(1, 1 + 1.5 * (seed % 2), count - 1)
    if seed % 2 == 0:
        t = np.linspace(0, assay.end, N_FRAMES // (count - 1) * (count - 1) + 1)
    frames = np.round(np.append(0, steps.cumsum()) / steps.sum() * (len(t) - 1)).astype(int)
    every = slice(None, None, 2 if assay.dimensions > 1 else rng.integers(1, 3))
    grid, records = list(np.meshgrid(*axes, indexing="ij")), []
    for _ in range(rng.integers(1, MOST_RECORDS + 1)):
        start = np.array([_start(assay, grid, rng) for _ in assay.terms])
        u = method_of_lines(assay.terms, start, axes, t, 1)[..., frames, :]
        record = Field(axes, t[frames], u, assay.terms, assay.degree, 2, constant=True)
        records.append(record.part(*[every] * assay.dimensions))
    return records
