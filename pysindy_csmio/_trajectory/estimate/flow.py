"""Runge-Kutta steps from every node at once, with their derivatives.

Steps do not depend on each other, so the nodes run along the last axis of every array.
"""

from typing import NamedTuple

import numpy as np

from ..._common import kernel
from ..model import Law, Library, Slopes


class Flow(NamedTuple):
    """Where each step ends, and how that depends on its start and on the slope at each stage."""

    end: np.ndarray
    by_start: np.ndarray
    by_slope: np.ndarray
    points: np.ndarray
    columns: np.ndarray


@kernel
def _advance(
    points: np.ndarray, slope: np.ndarray, h: np.ndarray, stage: int, end: np.ndarray
) -> None:
    """Add a stage's slope to `end`, and place the next stage."""
    phase = stage % 4
    weight = 1 / 6 if phase == 0 or phase == 3 else 1 / 3
    reach = 1.0 if phase == 2 else 0.5
    for a in range(len(end)):
        start, ahead, k, total = points[stage - phase, a], points[stage + 1, a], slope[a], end[a]
        for i in range(len(h)):
            total[i] += weight * h[i] * k[i]
        if phase == 3:
            for i in range(len(h)):
                ahead[i] = total[i]
        else:
            for i in range(len(h)):
                ahead[i] = start[i] + reach * h[i] * k[i]


@kernel
def _pull_back(
    jacobians: np.ndarray, h: np.ndarray, by_start: np.ndarray, by_slope: np.ndarray
) -> None:
    """Reverse-mode derivatives of the steps, whose cost does not grow with the number of terms."""
    n_stages, d, _, n = jacobians.shape
    after, by_point = np.empty((d, n)), np.empty((d, n))
    for a in range(d):
        total = by_start[a]
        for i in range(n):
            total[a, i] = 1.0
        for stage in range(n_stages - 1, -1, -1):
            phase = stage % 4
            weight = 1 / 6 if phase == 0 or phase == 3 else 1 / 3
            reach = 1.0 if phase == 2 else 0.5
            own = by_slope[stage, a]
            for b in range(d):
                if phase == 3:
                    for i in range(n):
                        after[b, i] = total[b, i]
                        by_point[b, i] = 0.0
                for i in range(n):
                    own[b, i] = h[i] * (weight * after[b, i] + reach * by_point[b, i])
                    by_point[b, i] = 0.0
            for c in range(d):
                for b in range(d):
                    entry = jacobians[stage, b, c]
                    for i in range(n):
                        by_point[c, i] += own[b, i] * entry[i]
                for i in range(n):
                    total[c, i] += by_point[c, i]


@kernel
def term_effects(
    by_slope: np.ndarray, values: np.ndarray, owners: np.ndarray, equations: np.ndarray,
    places: np.ndarray, weights: np.ndarray, first: int, out: np.ndarray,
) -> None:  # fmt: skip
    """Add to `out[a, owner]` how far a unit of it moves state `a`, from node `first` on.

    `values` has, for each stage, the rows in which the entries' `places` count.
    """
    for entry in range(len(owners)):
        weight = weights[entry]
        for a in range(by_slope.shape[1]):
            total = out[a, owners[entry]]
            for stage in range(len(by_slope)):
                sensitivity = by_slope[stage, a, equations[entry], first:]
                column = values[stage, places[entry]]
                for i in range(len(total)):
                    total[i] += weight * sensitivity[i] * column[i]


class Stages(NamedTuple):
    end: np.ndarray
    points: np.ndarray
    jacobians: np.ndarray
    columns: np.ndarray


def stages_of(
    library: Library, law: Law, start: np.ndarray, h: np.ndarray, inputs: np.ndarray
) -> Stages:
    """Substeps of length `h`, with the law at each of their stages."""
    (d, n), n_stages = start.shape, len(inputs)
    points = np.empty((n_stages + 1, d + inputs.shape[1], n))
    points[0, :d], points[:-1, d:] = start, inputs
    jacobians = np.zeros((n_stages, d, d, n))
    columns, end = np.empty((n_stages, len(law.coef), n)), np.array(start, order="C")
    for stage in range(n_stages):
        out = Slopes(np.zeros((d, n)), jacobians[stage], columns[stage])
        library.evaluate(points[stage], law, out)
        _advance(points, out.value, h, stage, end)
    return Stages(end, points[:-1], jacobians, columns)


def integrate(
    library: Library, law: Law, start: np.ndarray, steps: np.ndarray, inputs: np.ndarray
) -> Flow:
    """`inputs` has the inputs at each stage, and so gives the number of substeps."""
    h = steps * (4 / len(inputs))
    end, points, jacobians, columns = stages_of(library, law, start, h, inputs)
    by_start, by_slope = np.zeros_like(jacobians[0]), np.empty_like(jacobians)
    _pull_back(jacobians, h, by_start, by_slope)
    return Flow(end, by_start, by_slope, points, columns)


def integrate_to_outputs(
    library: Library, law: Law, start: np.ndarray, steps: np.ndarray, inputs: np.ndarray
) -> Flow:
    """The outputs are one more stage, at the end of each step, for which `inputs` has one too."""
    flow = integrate(library, law.only(~law.is_output), start, steps, inputs[:-1])
    last, rows = (
        iterate(library, law.only(law.is_output), flow.end, inputs[-1]),
        law.equations[law.is_output],
    )
    flow.end[rows] = last.end[rows]
    flow.by_start[rows] = np.einsum("abi,bci->aci", last.by_start[rows], flow.by_start)
    flow.by_slope[:, rows] = np.einsum("abi,sbci->saci", last.by_start[rows], flow.by_slope)
    by_slope = np.concatenate([flow.by_slope, np.zeros_like(last.by_slope)])
    by_slope[-1, rows, rows] = 1.0
    columns = np.zeros((len(by_slope), len(law.coef), len(steps)))
    columns[:-1, ~law.is_output], columns[-1, law.is_output] = flow.columns, last.columns[0]
    return Flow(flow.end, flow.by_start, by_slope, np.vstack([flow.points, last.points]), columns)


def iterate(library: Library, law: Law, start: np.ndarray, inputs: np.ndarray) -> Flow:
    """A map's step, which is a single evaluation."""
    (d, n), points = start.shape, np.vstack([start, inputs])
    out = Slopes(np.zeros((d, n)), np.zeros((d, d, n)), np.empty((len(law.coef), n)))
    library.evaluate(points, law, out)
    by_slope = np.repeat(np.eye(d)[None, :, :, None], n, axis=3)
    return Flow(out.value, out.jacobian, by_slope, points[None], out.columns[None])
