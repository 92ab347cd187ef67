"""From the checked samples to the records of the trajectory fit."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from .._common import require_memory
from .._data import Samples, Shape
from .._structure import MAX_STATES
from .._trajectory import FEW_STATES, Records, are_replicates, one_clock, with_hidden_spread
from .unmeasured import expected_range

MIN_RECORD_LENGTH = 2
# Beyond those that only fix where each record starts.
MIN_SPARE_VALUES = 4
# A value whose deviation is this many times the span of the others counts as missing.
USELESS_SIGMA = 10.0
# The least that a fit takes.
BYTES_PER_VALUE = 100


def _check_length(count: int, record: int) -> None:
    if count < MIN_RECORD_LENGTH:
        raise ValueError(
            f"x of record {record} has too few points: {count} measured, and {MIN_RECORD_LENGTH} "
            "are needed."
        )


def check_varying_size(n_states: int) -> None:
    if n_states > FEW_STATES:
        raise ValueError(f"varying takes up to {FEW_STATES} states and outputs, got {n_states}.")


def check_record_sizes(shapes: list[Shape], _: int, order: Any = 1, varying: bool = False) -> None:
    for k, (n_samples, n_columns) in enumerate(shapes):
        _check_length(n_samples, k)
        n_states = int(np.sum(order) if np.ndim(order) else order * n_columns)
        if n_states > MAX_STATES:
            raise ValueError(
                f"x of record {k} makes {n_states} states, and the limit is {MAX_STATES}. Time "
                "runs along its first axis. For more, use ps.SINDy(optimizer=CSMIOOptimizer())."
            )
        if varying:
            check_varying_size(n_states)
    n_values = sum(map(prod, shapes))
    require_memory(BYTES_PER_VALUE * n_values, f"A fit of {n_values:,} values", "thin the records")


def _unmeasured(samples: Samples, orders: np.ndarray, labels: Sequence[str]) -> list[int]:
    """The columns with values at one time at most in any record. Raises if others have few."""
    seen, has_course = [~np.isnan(x) for x in samples.x], np.zeros(len(orders), dtype=bool)
    for mask, start in zip(seen, samples.starts, strict=False):
        mask[0] |= ~np.isnan(start[: len(orders)])
    for k, (mask, t) in enumerate(zip(seen, samples.t, strict=True)):
        _check_length(int(mask.any(axis=1).sum()), k)
        first, last = t[mask.argmax(axis=0)], t[-1 - mask[::-1].argmax(axis=0)]
        has_course |= mask.any(axis=0) & (first < last)
    is_unmeasured = ~has_course & has_course.any()
    counts = np.array([mask.sum(axis=0) for mask in seen])
    spare = np.where(is_unmeasured, MIN_SPARE_VALUES, np.maximum(counts - orders, 0).sum(axis=0))
    if spare.min() < MIN_SPARE_VALUES:
        where = "record 0" if len(seen) == 1 else f"records 0 to {len(seen) - 1}"
        raise ValueError(
            f"x of {where} has too few points: state {labels[int(spare.argmin())]} needs "
            f"{MIN_SPARE_VALUES} values beyond the first {orders[spare.argmin()]} of each record, "
            f"and has {spare.min()}."
        )
    return np.flatnonzero(is_unmeasured).tolist()


def _reach(samples: Samples, state: int) -> tuple[float, float]:
    """A value that is further past a limit than the others' range is a code, such as -999.

    Nearer ones are kept, since they show the step that the values were rounded to.
    """
    values, (lower, upper) = np.concatenate([x[:, state] for x in samples.x]), samples.limits[state]
    inside = values[~(values <= lower) & ~(values >= upper) & ~np.isnan(values)]
    span = np.ptp(inside) if len(inside) else 0.0
    return lower - span, upper + span


def _say_nothing(x: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The values of one column whose deviation dwarfs all that the better ones span."""
    if not (is_known := (sigma > 0) & ~np.isnan(x)).any():
        return is_known
    better = x[~np.isnan(x) & ~(sigma > np.quantile(sigma[is_known], 0.25))]
    reach = np.ptp(better) + np.abs(x - np.median(better))
    return sigma > USELESS_SIGMA * np.maximum(reach, sigma[is_known].min())


def _with_starts(samples: Samples, n_states: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All values, their deviations, and which are from `x0`.

    A state that has values at one time alone has their mean.
    """
    tables, reaches = [], {state: _reach(samples, state) for state in samples.limits}
    for k, (measured, t) in enumerate(zip(samples.x, samples.t, strict=True)):
        x, sigma, starts = table = np.full((3, len(t), n_states), np.nan)
        x[:, : measured.shape[1]] = measured
        sigma[:, : measured.shape[1]] = samples.sigma[k] if samples.sigma else np.nan
        for state in np.flatnonzero(np.isnan(measured).any(axis=0)):
            at = np.flatnonzero(~np.isnan(x[:, state]))
            if len(at) > 1 and t[at[0]] == t[at[-1]] and np.isnan(sigma[at, state]).all():
                x[at[0], state], x[at[1:], state] = x[at, state].mean(), np.nan
        for a, (lower, upper) in reaches.items():
            x[x[:, a] < lower, a], x[x[:, a] > upper, a] = samples.limits[a]
        for state in np.flatnonzero(~np.isnan(samples.starts[k : k + 1])):
            x[t == t[0], state] = np.nan
            x[0, state] = starts[0, state] = samples.starts[k, state]
            sigma[0, state] = 0.0
        tables.append(table)
    x, sigma, starts = np.concatenate(tables, axis=1)
    for values, deviations in zip(x.T, sigma.T, strict=True):
        values[_say_nothing(values, deviations)] = np.nan
    return x, sigma, ~np.isnan(starts)


def make_records(
    samples: Samples, orders: np.ndarray, labels: Sequence[str], outputs: Sequence[int] = ()
) -> Records:
    """`orders` and `labels` are by column of `x`, of which `outputs` are formulas of the states."""
    positions, d = np.flatnonzero(orders == 2).tolist(), len(orders)
    unmeasured, velocities = _unmeasured(samples, orders, labels), dict[int, int]()
    for place, a in enumerate(positions):
        velocities[a] = d + place
        if a in unmeasured and not outputs:
            raise ValueError(f"order must be 1 for state {labels[a]}, which is never measured.")
    t, last = one_clock(samples.t)
    x, sigma, is_x0 = _with_starts(samples, d + len(positions))
    measured = np.delete(x[:, :d], unmeasured, axis=1)
    unmeasured += [velocities[a] for a in unmeasured if a in velocities]
    return Records(
        t,
        x,
        np.vstack(samples.u),
        np.ones(len(x)),
        last,
        velocities=velocities,
        resolution=max(float(np.spacing(np.abs(times).max())) for times in samples.t),
        hidden={a: expected_range(x[:, a], measured, False) for a in unmeasured},
        sigma=sigma,
        limits=samples.limits,
        outputs=tuple(outputs),
        is_x0=is_x0,
    )


def rough_variables(records: Records) -> np.ndarray:
    """States and inputs as a library sees them: within the limits, and straight across gaps."""
    x = records.x.copy()
    for state, (lower, upper) in records.limits.items():
        is_exact = np.broadcast_to(records.sigma, x.shape)[:, state] == 0
        x[~is_exact & (x[:, state] < lower), state] = lower
        x[~is_exact & (x[:, state] > upper), state] = upper
    for t, record in zip(records.split(records.t), records.split(x), strict=True):
        for state in records.measured:
            if (seen := ~np.isnan(record[:, state])).any():
                record[:, state] = np.interp(t, t[seen], record[seen, state])
            else:
                record[:, state] = np.nanmedian(records.x[:, state])
        for position, velocity in records.velocities.items():
            apart = np.append(~are_replicates(np.diff(t)), True)
            slopes = np.gradient(record[apart, position], t[apart])
            record[:, velocity] = np.interp(t, t[apart], slopes)
    return with_hidden_spread(np.hstack([x, records.u]), records)
