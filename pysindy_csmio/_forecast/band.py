"""The law's own run, and the quantiles of the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._formulas import Node, evaluate
from .ensemble import N_PAIRS, Ensemble
from .integrate import Integrator
from .signal import Signal

# Past this level, less than one run lies beyond each edge of the band.
MAX_LEVEL = 1 - 1 / N_PAIRS
# A band ends once more runs have escaped than lie beyond one edge, and more than this share.
FEW_ESCAPES = 0.01
# So many values of runs are held at once: 2 MB, which stays in the cache while it is sorted.
BLOCK_ENTRIES = 2**18


class Loss(NamedTuple):
    """From this `time` on there are no values: the runs have escaped, or else `stalled`."""

    time: float
    stalled: bool


class Band(NamedTuple):
    """The own run, the lower and the upper `values`. What is lost is NaN."""

    values: np.ndarray
    own_loss: Loss | None
    band_loss: Loss | None

    def widened(self, other: "Band") -> "Band":
        """To hold the `other` too, wherever both have values."""
        mean, lower, upper = self.values
        # The inner call passes over the other's NaN, and the outer keeps this band's.
        lower = np.minimum(lower, np.fmin(lower, other.values[1]))
        upper = np.maximum(upper, np.fmax(upper, other.values[2]))
        return self._replace(values=np.array([mean, lower, upper]))


def _summarised(runs: np.ndarray, tail: float) -> np.ndarray:
    """Of times by states by runs."""
    own, count = runs[..., 0], runs.shape[2]
    if count == 1:
        return np.array([own, own * np.nan, own * np.nan])
    ordered, place = np.sort(runs, axis=2), round(tail * (count - 1))
    lower, upper = ordered[..., place], ordered[..., count - 1 - place]
    return np.array([own, np.minimum(lower, own), np.maximum(upper, own)])


def _output(node: Node, points: list[np.ndarray], constants: np.ndarray) -> np.ndarray:
    """By times and runs. Where the law's own run leaves the formula's domain, all are NaN."""
    values = evaluate(node, points, constants) + 0 * points[0]
    strict = evaluate(node, points, constants, is_lenient=False) + 0 * points[0]
    return np.where(np.isnan(strict[:, :1]), np.nan, values)


@np.errstate(all="ignore")
def run_band(
    ensemble: Ensemble, signal: Signal, t: np.ndarray, level: float, outputs: Sequence[Node] = ()
) -> Band:
    """At the times `t` since the start: the states, then the `outputs`. One run has no band."""

    # The first row of a switch has the inputs from before it.
    is_before = np.append(np.diff(t) == 0, False) & np.append(True, np.diff(t) > 0)
    input_times = np.where(is_before, np.nextafter(t, -np.inf), t)

    def summarised(runs: np.ndarray, rows: slice) -> np.ndarray:
        if outputs:
            inputs = np.vstack([*map(signal.at, input_times[rows, None])])
            runs = np.broadcast_to(runs, (len(inputs), *runs.shape[1:]))
            points = [*runs.swapaxes(0, 1), *inputs.T[..., None]]
            seen = [_output(node, points, ensemble.constants) for node in outputs]
            runs = np.concatenate([runs, np.stack(seen, axis=1)], axis=1)
        return _summarised(runs, tail)

    values, tail = np.full((3, len(t), len(ensemble.x) + len(outputs)), np.nan), (1 - level) / 2
    # That the truth stays finite rules out a rival that does not, so its runs are just dropped.
    fewest = 0 if ensemble.is_mixed else ensemble.n_runs * (1 - max(tail, FEW_ESCAPES))
    done = np.searchsorted(t, 0, "right")
    if done:
        values[:, :done] = summarised(ensemble.x[None], slice(done))
    integrator, band_loss = Integrator(ensemble, signal, t[-1]), None
    while True:
        for step in integrator.steps():
            if 1 < ensemble.n_runs < fewest:
                band_loss = Loss(step.start, False)
                ensemble.keep(slice(1))
            reached, block = np.searchsorted(t, step.end, "right"), BLOCK_ENTRIES // step.x.size
            for first in range(done, reached, block):
                rows = slice(first, min(first + block, reached))
                values[:, rows] = summarised(step.at(t[rows])[..., : ensemble.n_runs], rows)
            done = reached
        loss = Loss(integrator.now, integrator.stalled) if done < len(t) else None
        if not integrator.stalled or ensemble.n_runs == 1:
            return Band(values, loss, band_loss)
        band_loss = loss
        ensemble.keep(slice(1))
