"""The scale of states that are never measured: what fixes it, and roughly what it is."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs import Resolved
from .._trajectory import Records, first_path
from .columns import transformed

# A first value within this many ranges of a measured state that is far from zero shares its units.
NEARBY = 1.0


def _known_values(x: np.ndarray) -> np.ndarray:
    return x[~np.isnan(x) & (x != 0)]


def expected_range(x: np.ndarray, measured: np.ndarray, is_amount: bool) -> tuple[float, float]:
    """Of a state with the few values `x`, beside the `measured` columns."""
    least, most = np.nanmin(measured, axis=0), np.nanmax(measured, axis=0)
    known, largest = _known_values(x), float(np.nanmax(np.abs(measured))) or 1.0
    if not len(known):
        return (0.0 if is_amount else -2 * largest), 2 * largest
    margins = NEARBY * (most - least)
    is_like = (
        (least - margins <= known.min())
        & (known.max() <= most + margins)
        & (least > 2 * margins)
        & (margins > 0)
    )
    if is_like.any():
        return float((least - margins / 2)[is_like].min()), float(
            (most + margins / 2)[is_like].max()
        )
    size = 1.5 * max(np.abs(known).max(), largest / 3 * is_amount)
    return (0.0 if is_amount else -size), size


def _by_fixed_coefficient(
    records: Records, state: int, library: Any, variables: np.ndarray, constraints: Resolved
) -> float | None:
    """The factor on the state's range that a fixed coefficient calls for, if one fixes it."""
    doubled = variables * np.where(np.arange(variables.shape[1]) == state, 2, 1)
    before, after = (transformed(library, slice(None), own) for own in (variables, doubled))
    for equation, column in np.argwhere(
        (constraints.lower == constraints.upper) & (constraints.lower != 0)
    ):
        sizes = np.sqrt([np.nanmean(own[:, column] ** 2) for own in (before, after)])
        power = np.log2(sizes[1] / sizes[0]) - (equation == state)
        if abs(power) > 1e-6:
            speeds = first_path(records).speeds
            return float(
                (speeds[equation] / abs(constraints.lower[equation, column]) / sizes[0])
                ** (1 / power)
            )
    return 1.0 if state in constraints.linked_targets else None


@np.errstate(all="ignore")
def with_scales_fixed(
    records: Records,
    names: list[str],
    library: Any,
    variables: np.ndarray,
    constraints: Resolved,
    in_reactions: np.ndarray,
) -> Records:
    """Raises where nothing fixes one."""
    hidden = dict(records.hidden)
    for state, (least, most) in records.hidden.items():
        if in_reactions[state] or len(_known_values(records.x[:, state])):
            continue
        if (
            factor := _by_fixed_coefficient(records, state, library, variables, constraints)
        ) is None:
            raise ValueError(
                f"x has a state that is never measured, {names[state]}, and nothing fixes its "
                "scale. Give one value of it other than zero, a reaction that changes it, a fixed "
                "coefficient, or a record that measures it. If you know nothing of it, leave it "
                "out and give order=2 to a state that it drives, as in order=[2, 1]."
            )
        hidden[state] = least * factor, most * factor
    return replace(records, hidden=hidden)
