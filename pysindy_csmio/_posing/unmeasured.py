"""The scale of states that are never measured: roughly what it is, for the starts and the prior."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._formulas import CONSTANT, VARIABLE, Node, evaluate
from .._inputs import Resolved
from .._libraries import ColumnTable
from .._trajectory import Mechanism, Records, first_path, with_hidden_spread

# A first value within this many ranges of a measured state that is far from zero shares its units.
NEARBY = 1.0
# A first value under this share of an output's peak is taken to be that, since it may be all noise.
FAINT_START = 0.003
# A state that grows to this many times its start needs a range of its own.
GROWN = 10.0
# The values of a range that are tried, to find the part on which the library is finite.
N_PROBES = 400
# Enough to place nearly every row where a fifth of the range will do.
N_DRAWS = 25
# Negative values suit a library less than this often as positive ones. For x/(K + x) it is 0.58.
ONE_SIDED = 0.75

Range = tuple[float, float]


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
        lower, upper = (least - margins / 2)[is_like], (most + margins / 2)[is_like]
        return float(lower.min()), float(upper.max())
    size = 1.5 * max(np.abs(known).max(), largest / 3 if is_amount else 0.0)
    return (0.0 if is_amount else -size), size


def _by_fixed_coefficient(
    records: Records, state: int, table: ColumnTable, variables: np.ndarray, constraints: Resolved
) -> float:
    """The factor on the state's range that a fixed coefficient calls for, or else 1."""
    doubled = variables * np.where(np.arange(variables.shape[1]) == state, 2, 1)
    fixed = np.argwhere((constraints.lower == constraints.upper) & (constraints.lower != 0))
    table = table.fitted_to(variables.T) if len(fixed) else table
    for equation, column in fixed:
        before, after = table.values(variables.T, [column]), table.values(doubled.T, [column])
        sizes = np.sqrt([np.nanmean(before**2), np.nanmean(after**2)])
        power = np.log2(sizes[1] / sizes[0]) - (equation == state)
        if abs(power) > 1e-6 and equation not in records.outputs:
            needed = first_path(records).speeds[equation] / abs(constraints.lower[equation, column])
            return float((needed / sizes[0]) ** (1 / power))
    return 1.0


def _summed(node: Node) -> list[int]:
    """The variables that a formula adds or subtracts as they are, or is."""
    if node.kind in ("+", "-", "negative"):
        return [place for part in node.parts for place in _summed(part)]
    return [node.key] if node.kind == VARIABLE else []


def _unit_groups(
    records: Records, table: ColumnTable, changes: np.ndarray, outputs: dict[int, int]
) -> np.ndarray:
    """States share their units if reactions turn them into each other, or formulas add them up."""
    d, shown = records.x.shape[1], {column: a for a, column in outputs.items()}
    links = np.abs(changes.T) @ np.abs(changes) > 0
    for place, column, _, variables in table.written():
        for node in column.node.walk():
            states = [variables[k] for k in _summed(node) if variables[k] < d]
            if node is column.node and place in shown and not node.leaves(CONSTANT):
                states.append(shown[place])
            links[np.ix_(states, states)] = True
    return connected_components(links)[1]


def _in_group(
    records: Records, state: int, changes: np.ndarray, groups: np.ndarray
) -> tuple[float, float]:
    """A state's range, by those that share its units. `changes` has a row for each reaction."""
    x, is_amount = records.x[:, state], bool(changes[:, state].any())
    # Beside outputs, the doses of other states are all that is known of the units.
    peers = [
        *records.measured,
        *(a for a in records.hidden if records.outputs and len(_known_values(records.x[:, a]))),
    ]
    partners = [a for a in peers if groups[a] == groups[state] and a != state]
    is_fed = bool(partners) and (changes[:, state] > 0).any()
    if len(_known_values(x)) and not is_fed:
        least, most = expected_range(x, records.x[:, records.measured], False)
        return (max(least, 0.0) if is_amount else least), most
    others = records.x[:, partners or [a for a in peers if a not in records.outputs] or peers]
    if partners and not is_amount and not len(_known_values(x)):
        least, most = np.nanmin(others), np.nanmax(others)
        return float(least - (most - least) / 2), float(most + (most - least) / 2)
    return expected_range(x, others, is_amount)


def _behind_gain(records: Records, state: int, output: int, node: Node) -> Range | None:
    """Of a state that an output is proportional to, if it grows far from a known start."""
    if node.kind not in ("*", "/") or node.parts[-1].kind not in (VARIABLE, CONSTANT):
        return None
    peaks = [0.0]
    for x in records.split(records.x):
        if (seen := np.abs(x[~np.isnan(x[:, output]), output])).any():
            peaks.append(abs(x[0, state]) * seen.max() / max(seen[0], FAINT_START * seen.max()))
    size, start = 1.5 * np.nanmax(peaks), np.abs(_known_values(records.x[:, state])).max(initial=0)
    return (-size, size) if size > GROWN * start else None


def _behind_function(records: Records, state: int, output: int, node: Node) -> Range | None:
    """Of a state that an output such as its logarithm shows, by where that has its values."""
    tried, seen = np.geomspace(1e-40, 1e40, 800), records.x[:, output]
    values = evaluate(node, {node.leaves(VARIABLE)[0]: tried}, {})
    is_inside = (np.nanmin(seen) <= values) & (values <= np.nanmax(seen))
    ends = tried[np.flatnonzero(is_inside[:-1] & ~is_inside[1:])]
    if len(ends) < 2:
        return (0.0, 1.5 * ends[0]) if len(ends) else None
    # A periodic output is taken to stay within its first turn, or near a known start.
    size = 1.5 * np.abs(_known_values(records.x[:, state])).max(initial=ends[0])
    return -size, size


def _by_outputs(
    records: Records, table: ColumnTable, outputs: dict[int, int]
) -> Iterator[tuple[int, Range]]:
    """The ranges of the states that an output shows alone."""
    shown = {column: a for a, column in outputs.items()}
    for place, column, _, variables in table.written():
        used = column.node.leaves(VARIABLE)
        if (
            place not in shown
            or len(used) > 1
            or (state := variables[used[0]]) not in records.hidden
        ):
            continue
        behind = _behind_gain if column.node.leaves(CONSTANT) else _behind_function
        if found := behind(records, state, shown[place], column.node):
            yield state, found


def _with_signs(records: Records, table: ColumnTable, variables: np.ndarray) -> Records:
    """Under a root, an unknown power or in a denominator, a state keeps the sign that suits it."""
    rows = np.linspace(0, len(variables) - 1, N_PROBES).round().astype(int)
    probes = with_hidden_spread(variables[rows], records)
    ranges, is_defined = dict(records.hidden), table.is_defined(probes.T)
    for state, (least, most) in records.hidden.items():
        if not least < 0 < most:
            continue
        below, above = (is_defined[sign * probes[:, state] > 0].mean() for sign in (-1, 1))
        if below < ONE_SIDED * above and not (below and (records.x[:, state] < 0).any()):
            ranges[state] = 0.0, most
        elif below and not above:
            ranges[state] = least, 0.0
    return replace(records, hidden=ranges)


def _spread(records: Records, table: ColumnTable, variables: np.ndarray) -> np.ndarray:
    """With the unmeasured states all over their ranges, as far as the library is finite there."""
    variables, rng = with_hidden_spread(variables.copy(), records), np.random.default_rng(0)
    for _ in range(N_DRAWS):
        if not (strays := ~table.is_defined(variables.T)).any():
            break
        for state, (least, most) in records.hidden.items():
            variables[strays, state] = rng.uniform(least, most, strays.sum())
    return variables


@np.errstate(all="ignore")
def with_ranges(
    records: Records,
    table: ColumnTable,
    variables: np.ndarray,
    constraints: Resolved,
    mechanism: Mechanism,
    outputs: dict[int, int],
) -> tuple[Records, np.ndarray]:
    """With the range of each unmeasured state, and the variables spread over it.

    `outputs` has the column of each that is carried. The table need not have been fitted.
    """
    directions = [step.direction for step in mechanism.reactions.values()]
    changes = np.reshape(directions, (-1, records.x.shape[1]))
    groups = _unit_groups(records, table, changes, outputs)
    is_placed = changes.any(axis=0) | (np.bincount(groups)[groups] > 1) | bool(outputs)
    amounts = {a: _in_group(records, a, changes, groups) for a in records.hidden if is_placed[a]}
    for state, bounds in (shown := dict(_by_outputs(records, table, outputs))).items():
        peers = [a for a in amounts if groups[a] == groups[state] and a not in shown]
        amounts |= dict.fromkeys([state, *peers], bounds)
    for position, velocity in records.velocities.items():
        if position in amounts:
            speed = np.ptp(amounts[position]) / np.sqrt(12) * first_path(records).rate
            amounts[velocity] = -2 * speed, 2 * speed
    records = _with_signs(replace(records, hidden=records.hidden | amounts), table, variables)
    hidden, variables = dict(records.hidden), _spread(records, table, variables)
    for state, (least, most) in records.hidden.items():
        if state in amounts or len(_known_values(records.x[:, state])):
            continue
        factor = _by_fixed_coefficient(records, state, table, variables, constraints)
        hidden[state] = least * factor, most * factor
    records = replace(records, hidden=hidden)
    return records, _spread(records, table, variables)
