"""The formulas of `FormulaLibrary.common`, and which of their columns suit the data."""

from collections.abc import Sequence

import numpy as np

from .columns import Column
from .domain import is_defined, is_past_pole
from .tree import VARIABLE, evaluate

# The work grows with the cube of the variables.
MAX_COMMON_VARIABLES = 5
COMMON_CONSTANTS = ("K", "n", "p", "k", "E", "w", "phase")
COMMON_FORMULAS = (
    "{x}/(K + {x})",  # Michaelis-Menten
    "{x}^n/(K^n + {x}^n)",  # Hill, activating
    "1/(1 + ({x}/K)^n)",  # Hill, repressing
    "{x}^p",  # a power
    "sign({x})*abs({x})^p",  # drag
    "exp(k*{x})",
    "log({x})",
    "{x}*log({x})",  # Gompertz
    "tanh({x}/K)",  # friction
    "sin({x})",
    "cos({x})",
    "sin(w*{x})",
    "sin(w*{x} + phase)",  # a drive
    "{y}*{x}/(K + {x})",  # Monod, Holling II
    "{y}*{x}^2/(K^2 + {x}^2)",  # Holling III
    "{y}*{x}/(K^2 + {x}^2)",  # Holling IV
    "{x}/(K + {x} + k*{y})",  # a common denominator
    "{y}*exp(-E/{x})",  # Arrhenius
    "{y}/{x}",
    "{y}*sin({x})",
    "{y}*cos({x})",
    "sin({x} - {y})",  # phases that are coupled
    "sin({x})*cos({y})",
)
# Noise may take a positive variable below zero by this share of its largest value.
STRAY_NOISE = 0.15
N_PROBES = 200
# A spike leaves its neighbours by this many times their own distance, and the usual step.
SPIKE = 4.0


def _without_spikes(series: np.ndarray) -> np.ndarray:
    """One wild value must not decide which signs a variable takes."""
    if len(series := series[np.isfinite(series)]) < 5:
        return series if len(series) else np.array([np.nan])
    before, after = np.r_[series[2], series[:-1]], np.r_[series[1:], series[-3]]
    heights = np.minimum(np.abs(series - before), np.abs(series - after))
    steps = np.maximum(np.abs(after - before), np.median(np.abs(np.diff(series))))
    is_plain = heights <= SPIKE * steps
    return series[is_plain] if np.ptp(series[is_plain]) else series


@np.errstate(all="ignore")
def unsuited(
    columns: Sequence[Column], points: np.ndarray, values: dict[str, float]
) -> tuple[int, ...]:
    """The columns that are not finite on the data, pass a pole, or repeat an earlier one.

    `values` are those of the constants, and none is a whole number.
    """
    least, most = np.transpose([(row.min(), row.max()) for row in map(_without_spikes, points)])
    # A variable that is unknown, or takes both signs, may go anywhere.
    is_signed = ~(least >= -STRAY_NOISE * most)
    reach = np.nan_to_num(np.fmax(-least, most), nan=1.0)
    ends = np.where(is_signed, [-3 * reach, 3 * reach], [np.maximum(least, 1e-30 * most), most])
    shares = np.random.default_rng(0).random((len(points), N_PROBES))
    shares[:, :2] = 0, 1
    probes = ends[0, :, None] + shares * np.diff(ends, axis=0).T
    kept, left_out = list[np.ndarray](), []
    for j, node in enumerate(column.node for column in columns):
        row = evaluate(node, probes, values) + np.zeros(N_PROBES)
        is_sound = (is_defined(node, probes, values) & ~is_past_pole(node, probes, values)).all()
        is_sound = is_sound and all(
            most[k] > least[k] or is_signed[k] for k in node.leaves(VARIABLE)
        )
        # At zero, x*log(x) has a limit, and log(x) has none.
        for k in (k for k in node.leaves(VARIABLE) if least[k] <= 0 and not is_signed[k]):
            edge = np.where(np.arange(len(points))[:, None] == k, ends[0, k], probes)
            is_sound &= np.abs(evaluate(node, edge, values)[1:]).max() <= 3 * np.abs(row[1:]).max()
        unit = row / (np.linalg.norm(row) or np.nan)
        is_new = all(abs(unit @ earlier) < 1 - 1e-14 for earlier in kept)
        if is_sound and is_new and np.isfinite(unit).all():
            kept.append(unit)
        else:
            left_out.append(j)
    return tuple(left_out)
