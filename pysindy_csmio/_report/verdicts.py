"""Whether to believe each equation."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from .._inputs import Resolved
from .confidence import CLOSE_RIVAL, competing_models
from .fit import EquationFit, Fit, Leftover


class Twins(Protocol):
    """Which columns are equal on the data, and which are only multiples of each other."""

    @property
    def first_copies(self) -> list[int]: ...

    def multiples(self, column: int, among: np.ndarray) -> list[int]: ...


def _judged(fit: Fit, target: int, original: list[int]) -> EquationFit:
    equation, chosen = fit.equations[target], fit.terms(target)
    if fit.escape or equation.leftover not in (Leftover.NOISE, Leftover.UNKNOWN):
        return replace(equation, verdict="approximate")
    for rival in competing_models(fit, target, CLOSE_RIVAL)[1:]:
        # Exchanging a column for its exact copy makes no other model.
        is_same = sorted(original[j] for j in rival.terms) == sorted(original[j] for j in chosen)
        if rival.behind < CLOSE_RIVAL and not is_same:
            return replace(equation, verdict="ambiguous", close_rival=rival.terms)
    if fit.unsettled(target) or any(own.concerns(target) for own in fit.alternatives):
        return replace(equation, verdict="ambiguous")
    return replace(
        equation, verdict="adequate" if equation.leftover is Leftover.NOISE else "unchecked"
    )


def with_verdicts(fit: Fit, twins: Twins, constraints: Resolved) -> Fit:
    equations = []
    for target, equation in enumerate(fit.equations):
        chosen, required = fit.terms(target), constraints.required[target]
        is_open = constraints.allowed[target] & (fit.coef[target] == 0)
        multiples = {j: twins.multiples(j, is_open) for j in chosen if not required[j]}
        equations.append(replace(equation, look_alikes={j: m for j, m in multiples.items() if m}))
    fit = replace(fit, equations=tuple(equations))
    judged = (_judged(fit, target, twins.first_copies) for target in range(len(equations)))
    return replace(fit, equations=tuple(judged))
