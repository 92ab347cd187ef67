"""What the columns of the measurements are, as formulas of the states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from .._common import listed
from .._formulas import (
    CONSTANT,
    VARIABLE,
    Node,
    Suited,
    evaluate,
    read_constants,
    suit,
    texts,
)
from .._libraries import Constants, FormulaLibrary
from .._trajectory import Mechanism, Records

N_MATCHING_STEPS = 6
NUDGE = 1e-6
# A known start is worth more than moments over a range that is only guessed.
START_WEIGHT = 5.0
# A gain takes the other sign if that leaves less than this share of the miss.
TURNED_MISS = 0.8


class Outputs(BaseEstimator):
    """What the instruments measure, as formulas of the states.

    Pass it to `TrajectorySINDy` as `outputs` if the columns of `x` are not the states themselves. A
    column may be a sum of states, say, or a signal with an unknown gain. The library's `variables`,
    or else `feature_names`, then name the states and the inputs.

    Parameters
    ----------
    formulas : dict
        For each column of `x`, its name and its formula of the states and inputs. A frame's columns
        are matched by name, and an array's go in order. The grammar is that of `FormulaLibrary`,
        without `{x}` and `{y}`.
    constants : list of str or dict, optional
        The unknown constants, as for `FormulaLibrary`. If the library declares the same name, the
        two are one constant.

    Raises
    ------
    ValueError
        If `formulas` is not a dict, is empty, or uses `{x}` or `{y}`. The rest of the grammar is
        checked in the model's `fit`.

    Examples
    --------
    An assay measures `A`, and a glow of unknown gain `s` shows `B`:

    >>> from pysindy_csmio import Outputs, ReactionLibrary, TrajectorySINDy
    >>> outputs = Outputs({"assay": "A", "glow": "s*B"}, constants=["s"])
    >>> library = ReactionLibrary(["A -> B", "B ->"], variables=["A", "B"])
    >>> model = TrajectorySINDy(feature_library=library, outputs=outputs)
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


class _Match(NamedTuple):
    """An output's formula, and what its values should be like.

    `points` are spread over the states' ranges, and `starts` are where records are known to begin.
    """

    node: Node
    points: np.ndarray
    inputs: np.ndarray
    measured: np.ndarray
    starts: np.ndarray
    at_starts: np.ndarray
    is_hidden: np.ndarray

    def misses(self, constants: dict[int, float]) -> np.ndarray:
        """In the mean, the deviation, the slope by each scaled input, and the first values."""
        values = evaluate(self.node, self.points, constants) + 0 * self.points[0]
        errors = values - self.measured
        firsts = np.nan_to_num(evaluate(self.node, self.starts, constants) - self.at_starts)
        slopes = self.inputs @ errors / len(errors)
        return np.r_[
            errors.mean(), values.std() - self.measured.std(), slopes, START_WEIGHT * firsts
        ]

    def fitted(self, free: dict[int, Suited], constants: dict[int, float]) -> dict[int, float]:
        """After Gauss-Newton steps in the `free` constants."""
        found = dict(constants)
        for _ in range(N_MATCHING_STEPS):
            units = {k: found[k] if suited.is_log else suited.width for k, suited in free.items()}
            now = self.misses(found)
            slopes = [(self.misses(found | {k: found[k] + NUDGE * units[k]}) - now) for k in free]
            if not np.isfinite(slopes).all():
                break
            steps = np.linalg.lstsq(np.transpose(slopes) / NUDGE, -now, 1e-4)[0]
            for (k, suited), step in zip(free.items(), steps, strict=True):
                step = max(step, -0.99) if suited.is_log else step
                found[k] = np.clip(found[k] + units[k] * step, suited.lower, suited.upper)
        return found

    def best(self, free: dict[int, Suited], constants: dict[int, float]) -> dict[int, float]:
        """A constant keeps its sign as it moves, so the other is tried too where bounds allow."""
        # A state is more often on the side of zero where it starts, which is all that tells a sign.
        sides = np.sign(np.nansum(self.starts, axis=1, keepdims=True)) * self.is_hidden[:, None]
        judge = self._replace(points=np.where(sides, sides * np.abs(self.points), self.points))
        best = self.fitted(free, constants)
        for k, suited in free.items():
            # Beside an offset, either sign would match.
            if suited.is_log and suited.lower < 0 < suited.upper and len(free) == 1:
                turned = self.fitted(free, constants | {k: -constants[k]})
                before, after = (np.linalg.norm(judge.misses(found)) for found in (best, turned))
                best = turned if after < TURNED_MISS * before else best
        return best


def _match(node: Node, output: int, records: Records, variables: np.ndarray) -> _Match:
    seen, n_states = ~np.isnan(records.x[:, output]), records.x.shape[1]
    u = records.u[seen] - records.u[seen].mean(axis=0)
    used = [k - n_states for k in node.leaves(VARIABLE) if k >= n_states]
    # A record's first row has `x0` alone, and the next has what was measured then.
    leads = np.flatnonzero(np.append(True, records.last[:-1]))
    starts = np.hstack([np.fmax(records.x[leads], records.x[leads + 1]), records.u[leads]])
    return _Match(
        node,
        variables[seen].T,
        (u / (u.std(axis=0) + 1e-300)).T[used],
        records.x[seen, output],
        starts.T,
        starts[:, output],
        np.isin(np.arange(starts.shape[1]), list(records.hidden)),
    )


@np.errstate(all="ignore")
def gauge_starts(
    mechanism: Mechanism, columns: dict[int, int], records: Records, variables: np.ndarray
) -> dict[str, float]:
    """For the constants that only outputs use: values that make those like the data.

    `columns` has the library column of each output. The states are spread over their ranges.
    """
    formulas = mechanism.formulas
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
            values = _match(node, a, records, variables).best(free, values)
            found |= {names[k]: float(values[k]) for k in free}
    return found
