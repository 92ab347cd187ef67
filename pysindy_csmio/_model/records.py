"""From the checked samples to the records and the names of a model's variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._formulas import texts
from .._inputs import Samples
from .._trajectory import Records, are_replicates, one_clock, with_hidden_spread
from .columns import text_libraries
from .unmeasured import expected_range


def check_order(order: Any) -> np.ndarray:
    given = list(order) if isinstance(order, list | tuple) or np.ndim(order) == 1 else [order]
    if not given or any(
        isinstance(own, bool) or np.ndim(own) or own not in (1, 2) for own in given
    ):
        raise ValueError(
            f"order must be 1 or 2, or a list with one of those for each state, got {order!r}."
        )
    return np.array(order, dtype=int)


def _with_starts(samples: Samples, n_states: int) -> tuple[np.ndarray, np.ndarray]:
    """All values and their deviations. A state that has values at one time alone has their mean."""
    tables = []
    for k, (own, t) in enumerate(zip(samples.x, samples.t, strict=True)):
        x, sigma = table = np.full((2, len(t), n_states), np.nan)
        x[:, : own.shape[1]] = own
        sigma[:, : own.shape[1]] = samples.sigma[k] if samples.sigma else np.nan
        for state in np.flatnonzero(np.isnan(own).any(axis=0)):
            at = np.flatnonzero(~np.isnan(x[:, state]))
            if len(at) > 1 and t[at[0]] == t[at[-1]] and np.isnan(sigma[at, state]).all():
                x[at[0], state], x[at[1:], state] = x[at, state].mean(), np.nan
        for state in np.flatnonzero(~np.isnan(samples.starts[k : k + 1])):
            x[t == t[0], state] = np.nan
            x[0, state], sigma[0, state] = samples.starts[k, state], 0.0
        tables.append(table)
    x, sigma = np.concatenate(tables, axis=1)
    return x, sigma


def make_records(samples: Samples) -> Records:
    positions, d = np.flatnonzero(samples.orders == 2).tolist(), len(samples.orders)
    unmeasured, (t, last) = samples.unmeasured, one_clock(samples.t)
    x, sigma = _with_starts(samples, d + len(positions))
    velocities = {a: d + place for place, a in enumerate(positions)}
    unmeasured = [*unmeasured, *(velocities[a] for a in unmeasured if a in velocities)]
    measured = np.delete(x[:, :d], samples.unmeasured, axis=1)
    return Records(
        t,
        x,
        np.vstack(samples.u),
        np.ones(len(x)),
        last,
        velocities=velocities,
        resolution=max(float(np.spacing(np.abs(own).max())) for own in samples.t),
        hidden={a: expected_range(x[:, a], measured, False) for a in unmeasured},
        sigma=sigma,
        limits=samples.limits,
        outputs=tuple(samples.outputs),
    )


def variable_names(
    samples: Samples, given: Sequence[str] | None, library: Any
) -> tuple[list[str], bool]:
    """The measured states, any velocities, then the inputs; and whether the user named them."""
    d = samples.x[0].shape[1]
    m = samples.u[0].shape[1]
    positions = np.flatnonzero(samples.orders == 2)
    n_states = d + len(positions)
    lists = [list(texts(own.variables, "variables")) for own in text_libraries(library)]
    declared = next((own for own in lists if len(own) == n_states + m), None)
    states = samples.state_names or (declared[:d] if declared else [f"x{i}" for i in range(d)])
    inputs = samples.input_names or (
        declared[n_states:] if declared else [f"u{i}" for i in range(m)]
    )
    names = None
    if given is not None:
        given = [given] if isinstance(given, str) else list(given)
        if len(given) not in (d, d + m, n_states + m):
            raise ValueError(
                f"feature_names must name the {d} measured states and then the {m} inputs, "
                f"got {len(given)} names."
            )
        states, inputs = given[:d], given[d:] or inputs
        names = given if len(given) == n_states + m else None
    if names is None:
        is_declared = declared is not None and declared[:d] == states
        velocities = (
            declared[d:n_states]
            if declared and is_declared
            else [f"{states[a]}_dot" for a in positions]
        )
        names = states + velocities + inputs
    for own in (own for own in lists if len(own) == len(names)):
        if any(name in names and name != same for name, same in zip(own, names, strict=True)):
            raise ValueError(
                f"variables must be in the model's order, which is {names}; got {own}."
            )
    return names, bool(samples.state_names or given is not None or declared)


def rough_variables(records: Records) -> np.ndarray:
    """States and inputs in every row: straight across gaps, with velocities by differences."""
    x = records.x.copy()
    for rows in records.split(np.arange(len(x))):
        t, own = records.t[rows], x[rows[0] : rows[-1] + 1]
        for state in records.measured:
            if (seen := ~np.isnan(own[:, state])).any():
                own[:, state] = np.interp(t, t[seen], own[seen, state])
            else:
                own[:, state] = np.nanmedian(records.x[:, state])
        for position, velocity in records.velocities.items():
            apart = np.append(~are_replicates(np.diff(t)), True)
            own[:, velocity] = np.interp(t, t[apart], np.gradient(own[apart, position], t[apart]))
    return with_hidden_spread(np.hstack([x, records.u]), records)
