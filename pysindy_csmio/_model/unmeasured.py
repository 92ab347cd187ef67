"""The scale of states that are never measured: what fixes it, and roughly what it is."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._inputs import Resolved
from .._trajectory import Mechanism, Records, first_path, with_hidden_spread
from .columns import summands, transformed
from .formula_library import TextLibrary

# A first value within this many ranges of a measured state that is far from zero shares its units.
NEARBY = 1.0
# The values of a range that are tried, to find the part on which the library is finite.
N_PROBES = 400
# Enough to place nearly every row where a fifth of the range will do.
N_DRAWS = 25
# Negative values suit a library less than this often as positive ones. For x/(K + x) it is 0.58.
ONE_SIDED = 0.75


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


def _of_amount(records: Records, state: int, changes: np.ndarray) -> tuple[float, float]:
    """Only states that reactions turn into each other must share their units.

    `changes` has a row for each reaction.
    """
    groups = connected_components(np.abs(changes.T) @ np.abs(changes) > 0)[1]
    partners = [a for a in records.measured if groups[a] == groups[state]]
    x, is_fed = records.x[:, state], bool(partners) and (changes[:, state] > 0).any()
    if len(_known_values(x)) and not is_fed:
        least, most = expected_range(x, records.x[:, records.measured], False)
        return max(least, 0.0), most
    return expected_range(x, records.x[:, partners or records.measured], True)


def _is_defined(library: Any, variables: np.ndarray) -> np.ndarray:
    is_defined = np.ones(len(variables), dtype=bool)
    for part, places in summands(library, np.arange(variables.shape[1])):
        if isinstance(part, TextLibrary):
            is_defined &= part._is_defined(variables[:, places])
        else:
            is_defined &= np.isfinite(transformed(part, places, variables)).all(axis=1)
    return is_defined


def _with_signs(records: Records, library: Any, variables: np.ndarray) -> Records:
    """Under a root, an unknown power or in a denominator, a state keeps the sign that suits it."""
    rows = np.linspace(0, len(variables) - 1, N_PROBES).round().astype(int)
    probes = with_hidden_spread(variables[rows], records)
    ranges, is_defined = dict(records.hidden), _is_defined(library, probes)
    for state, (least, most) in records.hidden.items():
        if not least < 0 < most:
            continue
        below, above = (is_defined[sign * probes[:, state] > 0].mean() for sign in (-1, 1))
        if below < ONE_SIDED * above and not (below and (records.x[:, state] < 0).any()):
            ranges[state] = 0.0, most
        elif below and not above:
            ranges[state] = least, 0.0
    return replace(records, hidden=ranges)


def _spread(records: Records, library: Any, variables: np.ndarray) -> np.ndarray:
    """With the unmeasured states all over their ranges, as far as the library is finite there."""
    variables, rng = with_hidden_spread(variables.copy(), records), np.random.default_rng(0)
    for _ in range(N_DRAWS):
        if not (strays := ~_is_defined(library, variables)).any():
            break
        for state, (least, most) in records.hidden.items():
            variables[strays, state] = rng.uniform(least, most, strays.sum())
    return variables


@np.errstate(all="ignore")
def with_ranges(
    records: Records,
    names: list[str],
    library: Any,
    variables: np.ndarray,
    constraints: Resolved,
    mechanism: Mechanism,
) -> tuple[Records, np.ndarray]:
    """With the range of each unmeasured state, and the variables spread over it.

    Raises where nothing fixes a state's scale. Only the library's outline has been fitted.
    """
    directions = [own.direction for own in mechanism.reactions.values()]
    changes = np.reshape(directions, (-1, records.x.shape[1]))
    amounts = {a: _of_amount(records, a, changes) for a in records.hidden if changes[:, a].any()}
    records = _with_signs(replace(records, hidden=records.hidden | amounts), library, variables)
    hidden, variables = dict(records.hidden), _spread(records, library, variables)
    for state, (least, most) in records.hidden.items():
        if state in amounts or len(_known_values(records.x[:, state])):
            continue
        factor = _by_fixed_coefficient(
            records, state, library.fit(variables), variables, constraints
        )
        if factor is None:
            raise ValueError(
                f"x has a state that is never measured, {names[state]}, and nothing fixes its "
                "scale. Give one value of it other than zero, a reaction that changes it, a fixed "
                "coefficient, or a record that measures it. If you know nothing of it, leave it "
                "out and give order=2 to a state that it drives, as in order=[2, 1]."
            )
        hidden[state] = least * factor, most * factor
    records = replace(records, hidden=hidden)
    return records, _spread(records, library, variables)
