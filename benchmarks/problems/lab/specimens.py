"""Experiments whose instrument misses a state or measures none, or whose records differ."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...harness.cache import memory
from .experiments import EDITION, LEAST_DEVIATION, NOISES, driven_system, instrument
from .laws import LAWS, spread
from .oracle import SETTLED, is_resolved, least_chi_square, sensitivities, true_path

# What the first column measures. Its state's start is then given.
OUTPUTS = {"sum": "x + y", "gain": "s*x", "offset": "x + s", "input": "x + s*u"}
KINDS = [*OUTPUTS, "records differ", "records alike", "unmeasured"]


@dataclass(frozen=True)
class Specimens:
    """`coef` has the common values, in a quadratic library over the `names`.

    `fresh` is the true path of one more record, unless the law has an input.
    """

    law: str
    t: np.ndarray
    x: list[np.ndarray]
    u: list[np.ndarray] | None
    names: list[str]
    outputs: dict[str, str] | None
    x0: list[dict[str, float]] | None
    coef: np.ndarray
    fresh: np.ndarray | None


def _first_output(
    kind: str, s: float, path: np.ndarray, slopes: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its values, its sensitivities, and its derivative by the constant `s`."""
    x, own = path[:, 0], slopes[:, 0]
    if kind == "sum":
        return x + path[:, 1], own + slopes[:, 1], 0 * x
    if kind == "gain":
        return s * x, s * own, x
    by_constant = u[:, 0] if kind == "input" else 1 + 0 * x
    return x + s * by_constant, own, by_constant


def _drawn(rng: Generator, kind: str, n_records: int = 0) -> Specimens | None:
    name = str(rng.choice(list(LAWS)))
    law, has_outputs = LAWS[name](rng), kind in [*OUTPUTS, "unmeasured"]
    is_lone = len(law.equations) < 2
    if (kind in ("sum", "unmeasured") and is_lone) or (kind == "input" and not law.is_driven):
        return None
    n_records = n_records or round(spread(rng, 1, 3) if has_outputs else spread(rng, 4, 30))
    n_samples = round(spread(rng, 15, 60) if has_outputs else spread(rng, 8, 25))
    t = np.linspace(0, spread(rng, 2, law.longest_span), n_samples)
    common = driven_system(rng, law, t)
    # A column's coefficients move together, as those of one rate do.
    size = rng.uniform(0.1, 0.4) * (kind == "records differ")
    factors = np.exp(size * rng.normal(size=(n_records, common.coef.shape[1])))
    runs = [(common._replace(coef=common.coef * own), np.array(law.start())) for own in factors]
    if not all(is_resolved(*run, t) for run in runs):
        return None
    paths = np.array([true_path(*run, t) for run in runs])
    slopes = np.array([sensitivities(*run, t) for run in runs])
    u, gauges = np.array([common.drive(own) for own in t]), np.zeros_like(paths)
    if has_outputs:
        s = spread(rng, 0.01, 1000) if kind == "gain" else spread(rng, 0.2, 3)
        for path, own, gauge in zip(paths, slopes, gauges, strict=True):
            path[:, 0], own[:, 0], gauge[:, 0] = _first_output(kind, s, path, own, u)
        slopes[..., common.coef.size] = 0
    noise, level = str(rng.choice(NOISES[:4])), spread(rng, 0.02, 0.1)
    deviations, measure = instrument(rng, noise, level, paths)
    credited = np.maximum(deviations, LEAST_DEVIATION * np.abs(paths).max(axis=(0, 1)))
    if kind == "unmeasured":
        credited[..., 0] = np.inf
    whitened = list(slopes / credited[..., None])
    own_values = None if has_outputs else [system.coef for system, _ in runs]
    if not least_chi_square(common.coef, whitened, gauges / credited, own_values) > SETTLED:
        return None
    states = list("xyz"[: len(common.coef)])
    outputs = {f"column {own}": own for own in states} | {"column x": OUTPUTS.get(kind, "")}
    x = list(np.where(np.isinf(credited), np.nan, measure()))
    other = common._replace(coef=common.coef * np.exp(size * rng.normal(size=len(factors.T))))
    return Specimens(
        name,
        t,
        x,
        [u] * n_records if law.is_driven else None,
        states + ["u"] * law.is_driven,
        outputs if kind in OUTPUTS else None,
        [{"x": start[0]} for _, start in runs] if has_outputs else None,
        common.coef,
        None if law.is_driven else true_path(other, np.array(law.start()), t),
    )


@memory.cache
def _kept(seed: int, kinds: list[str], edition: int) -> Specimens:
    rng = np.random.default_rng([seed, 1])
    while not (found := _drawn(rng, kinds[seed % len(kinds)])):
        pass
    return found


def specimens(seed: int) -> Specimens:
    """Consecutive seeds take the `KINDS` in turn."""
    return _kept(seed, KINDS, EDITION)


@memory.cache
def cohort(seed: int, n_records: int) -> Specimens:
    """So many records that differ."""
    rng = np.random.default_rng([seed, 2])
    while not (found := _drawn(rng, "records differ", n_records)):
        pass
    return found
