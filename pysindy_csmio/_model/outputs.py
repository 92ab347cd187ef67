"""What the columns of the measurements are, as formulas of the states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._formulas import CONSTANT, Node, differentiate, read_constants, suit, texts
from .._trajectory import Mechanism, Records
from .formula_library import Constants, FormulaLibrary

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
        self.formulas, self.constants = formulas, constants
        self._check()

    def _check(self) -> None:
        if not isinstance(self.formulas, Mapping) or not self.formulas:
            raise ValueError(
                f"formulas must be a dict of each output's formula, got {self.formulas!r}."
            )
        texts([*self.formulas, *self.formulas.values()], "The outputs' names and formulas")
        read_constants(self.constants)
        if any("{" in own for own in self.formulas.values()):
            raise ValueError("An output is one column, so its formula cannot have {x} or {y}.")

    def _library(self, variables: Sequence[str], places: Any = slice(None)) -> FormulaLibrary:
        formulas = np.array(list(self.formulas.values()), dtype=object)[places].tolist()
        return FormulaLibrary(formulas, list(variables), self.constants)


def _moments(values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The mean, the deviation, and the slope by each standardised input."""
    return np.r_[values.mean(), values.std(), inputs @ values / len(values)]


@np.errstate(all="ignore")
def gauge_starts(
    mechanism: Mechanism, columns: dict[int, int], records: Records, variables: np.ndarray
) -> dict[str, float]:
    """For the constants that only outputs use: values that give those the moments of the data.

    `columns` has the library column of each output. The states are spread over their ranges.
    """
    nodes: dict[int, Node] = {
        a: mechanism.formulas[j] for a, j in columns.items() if j in mechanism.formulas
    }
    in_law = {
        k
        for j, node in mechanism.formulas.items()
        if j not in columns.values()
        for k in node.leaves(CONSTANT)
    }
    declared, names = dict(enumerate(mechanism.constants.values())), list(mechanism.constants)
    suited = suit(list(mechanism.formulas.values()), declared, variables.T) if nodes else {}
    values, found = {k: own.starts[0] for k, own in suited.items()}, dict[str, float]()
    for a, node in nodes.items():
        free = [
            k
            for k in node.leaves(CONSTANT)
            if k not in in_law and declared[k].start is None and not declared[k].is_known
        ]
        seen = ~np.isnan(records.x[:, a])
        points, u = variables[seen].T, records.u[seen] - records.u[seen].mean(axis=0)
        inputs = (u / (u.std(axis=0) + 1e-300)).T[
            [k - records.x.shape[1] for k in node.leaves("variable") if k >= records.x.shape[1]]
        ]
        goal = _moments(records.x[seen, a], inputs)
        for _ in range(N_MATCHING_STEPS * bool(free)):
            value, by = differentiate(node, points, values, CONSTANT)
            value = value + 0 * points[0]
            units = [values[k] if suited[k].is_log else suited[k].width for k in free]
            now = _moments(value, inputs)
            slopes = [
                (_moments(value + 1e-6 * by[k] * unit, inputs) - now) / 1e-6
                for k, unit in zip(free, units, strict=True)
            ]
            if not np.isfinite(slopes).all():
                break
            for k, unit, step in zip(
                free, units, np.linalg.lstsq(np.transpose(slopes), goal - now, 1e-4)[0], strict=True
            ):
                step = max(step, -0.99) if suited[k].is_log else step
                values[k] = np.clip(values[k] + unit * step, suited[k].lower, suited[k].upper)
        found |= {names[k]: float(values[k]) for k in free}
    return found
