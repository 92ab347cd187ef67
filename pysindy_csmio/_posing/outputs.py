"""What the columns of the measurements are, as formulas of the states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._common import listed
from .._formulas import CONSTANT, VARIABLE, Node, Suited, differentiate, read_constants, suit, texts
from .._libraries import Constants, FormulaLibrary
from .._trajectory import Mechanism, Records

N_MATCHING_STEPS = 6


class Outputs(BaseEstimator):
    """Says that the columns of `x` measure formulas of the states, and not the states themselves.

    Parameters
    ----------
    formulas : dict
        A formula of the states and inputs for each column of `x`, in order or by a frame's names.
    constants : list of str, or dict
        As for `FormulaLibrary`. A name that the library declares too is one constant.
    """

    __module__ = "pysindy_csmio"

    def __init__(self, formulas: Mapping[str, str], constants: Constants = ()) -> None:
        self.formulas, self.constants = formulas, listed(constants)
        checked_outputs(self)


def checked_outputs(outputs: Any) -> Outputs | None:
    if outputs is None:
        return None
    if not isinstance(outputs, Outputs):
        raise TypeError(f"outputs must be an Outputs, got {type(outputs).__name__}.")
    if not isinstance(formulas := outputs.formulas, Mapping) or not formulas:
        raise ValueError(f"formulas must be a dict of each output's formula, got {formulas!r}.")
    texts([*formulas, *formulas.values()], "The outputs' names and formulas")
    read_constants(outputs.constants)
    if any("{" in formula for formula in formulas.values()):
        raise ValueError("An output is one column, so its formula cannot have {x} or {y}.")
    return outputs


def output_library(outputs: Outputs, variables: Sequence[str], names: Any = None) -> FormulaLibrary:
    """A column for each output, or for those of some `names`."""
    formulas = [outputs.formulas[name] for name in names or outputs.formulas]
    return FormulaLibrary(formulas, list(variables), outputs.constants)


def _moments(values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The mean, the deviation, and the slope by each standardised input."""
    return np.r_[values.mean(), values.std(), inputs @ values / len(values)]


def _match_moments(
    node: Node,
    free: dict[int, Suited],
    values: dict[int, float],
    points: np.ndarray,
    inputs: np.ndarray,
    goal: np.ndarray,
) -> None:
    """Gauss-Newton steps in the `free` constants, which change `values`."""
    for _ in range(N_MATCHING_STEPS):
        value, by = differentiate(node, points, values, CONSTANT)
        value = value + 0 * points[0]
        units = {k: values[k] if suited.is_log else suited.width for k, suited in free.items()}
        now = _moments(value, inputs)
        slopes = [(_moments(value + 1e-6 * by[k] * units[k], inputs) - now) / 1e-6 for k in free]
        if not np.isfinite(slopes).all():
            return
        steps = np.linalg.lstsq(np.transpose(slopes), goal - now, 1e-4)[0]
        for (k, suited), step in zip(free.items(), steps, strict=True):
            step = max(step, -0.99) if suited.is_log else step
            values[k] = np.clip(values[k] + units[k] * step, suited.lower, suited.upper)


@np.errstate(all="ignore")
def gauge_starts(
    mechanism: Mechanism, columns: dict[int, int], records: Records, variables: np.ndarray
) -> dict[str, float]:
    """For the constants that only outputs use: values that give those the moments of the data.

    `columns` has the library column of each output. The states are spread over their ranges.
    """
    formulas, n_states = mechanism.formulas, records.x.shape[1]
    if not (nodes := {a: formulas[j] for a, j in columns.items() if j in formulas}):
        return {}
    law = (node for j, node in formulas.items() if j not in columns.values())
    in_law = {k for node in law for k in node.leaves(CONSTANT)}
    declared, names = dict(enumerate(mechanism.constants.values())), list(mechanism.constants)
    is_open = {k: said.start is None and not said.is_known for k, said in declared.items()}
    suited = suit(list(formulas.values()), declared, variables.T)
    values, found = {k: constant.starts[0] for k, constant in suited.items()}, dict[str, float]()
    for a, node in nodes.items():
        if free := {k: suited[k] for k in node.leaves(CONSTANT) if k not in in_law and is_open[k]}:
            seen = ~np.isnan(records.x[:, a])
            u = records.u[seen] - records.u[seen].mean(axis=0)
            used = [k - n_states for k in node.leaves(VARIABLE) if k >= n_states]
            inputs = (u / (u.std(axis=0) + 1e-300)).T[used]
            goal = _moments(records.x[seen, a], inputs)
            _match_moments(node, free, values, variables[seen].T, inputs, goal)
            found |= {names[k]: float(values[k]) for k in free}
    return found
