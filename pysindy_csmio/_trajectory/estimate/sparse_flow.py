"""The derivatives of steps of many states, from sparse Jacobians. Nodes run along the first axis.

A term's effect is Simpson's rule on its push at the start, the middle and the end of a step. That
costs the states times the terms, where the exact derivative would cost the Jacobian's entries
times the terms at every stage. It steers the iteration only: the steps' ends are exact.
"""

from typing import NamedTuple

import numpy as np

from ..._common import kernel


class Jacobians(NamedTuple):
    """`values` runs over nodes, stages and entries."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@kernel
def fill_transitions(j: Jacobians, steps: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    n_stages, d = j.values.shape[1], out.shape[1]
    start, point, slope = work[0], work[1], work[2]
    for i in range(len(steps)):
        h, end = steps[i] * 4 / n_stages, out[i]
        for a in range(d):
            for b in range(d):
                start[a, b] = point[a, b] = end[a, b] = 1.0 if a == b else 0.0
        for stage in range(n_stages):
            for entry in range(len(j.rows)):
                value = j.values[i, stage, entry]
                source = point[j.columns[entry]]
                target = slope[j.rows[entry]]
                for b in range(d):
                    target[b] += value * source[b]
            phase = stage % 4
            weight = h / 6 if phase == 0 or phase == 3 else h / 3
            reach = h if phase == 2 else h / 2
            for a in range(d):
                for b in range(d):
                    end[a, b] += weight * slope[a, b]
                if phase == 3:
                    for b in range(d):
                        start[a, b] = point[a, b] = end[a, b]
                else:
                    for b in range(d):
                        point[a, b] = start[a, b] + reach * slope[a, b]
                for b in range(d):
                    slope[a, b] = 0.0


@kernel
def add_effects(
    j: Jacobians, steps: np.ndarray, transitions: np.ndarray, pushes: np.ndarray,
    owners: np.ndarray, equations: np.ndarray, out: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """The axes of `pushes` are nodes, stages and entries; of `out`, nodes, owners and states."""
    d, last = transitions.shape[1], j.values.shape[1] - 1
    whole, half = work[0], work[1]
    for i in range(len(steps)):
        h = steps[i]
        # Both are transposed. The second half's transition is Hermite's, from those of the ends.
        for a in range(d):
            for b in range(d):
                whole[a, b] = transitions[i, b, a]
                half[a, b] = (whole[a, b] + (a == b)) / 2
        for entry in range(len(j.rows)):
            row, column, value = j.rows[entry], j.columns[entry], j.values[i, 0, entry] * h / 8
            half[column, row] += j.values[i, last, entry] * h / 8
            source, target = whole[row], half[column]
            for b in range(d):
                target[b] -= value * source[b]
        for entry in range(len(owners)):
            e, total = equations[entry], out[i, owners[entry]]
            early, middle = pushes[i, 0, entry] * h / 6, pushes[i, 1, entry] * h * 2 / 3
            first, second = whole[e], half[e]
            for b in range(d):
                total[b] += early * first[b] + middle * second[b]
            total[e] += pushes[i, 2, entry] * h / 6
