"""From checked samples and a library to the task of the trajectory fit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data import Samples, named_parameters
from .._formulas import STRAY_NOISE, texts
from .._inputs import check_settings, check_sizes, count_allowed, name_index, resolve
from .._libraries import ColumnTable, read_library
from .._trajectory import Mechanism, Records, TrajectoryTask, Varying, check_size
from .layout import Layout
from .library import LibraryOnRecords, on_records
from .mechanism import check_curved_terms, check_reactions, read_mechanism
from .outputs import gauge_starts
from .records import check_varying_size, rough_variables
from .unmeasured import with_ranges


class Posed(NamedTuple):
    """All but the user's `samples` are of the inner problem. The table is fitted to `variables`."""

    samples: Samples
    layout: Layout
    variables: np.ndarray
    table: ColumnTable
    library: LibraryOnRecords
    task: TrajectoryTask
    parameters: dict[str, Any]


def _varying(given: Any, terms: list[str], mechanism: Mechanism, n_states: int) -> Varying:
    check_varying_size(n_states)
    constants = list(mechanism.constants)
    if isinstance(given, bool | np.bool_):
        return Varying(list(range(len(terms))), constants)
    if not isinstance(given, Iterable) or not all(isinstance(name, str) for name in given):
        raise ValueError(
            f"varying must be True, or a list of term and constant names; got {given!r}."
        )
    names = texts(given, "varying")
    try:
        columns = [name_index(terms, name, "term") for name in names if name not in constants]
    except ValueError as error:
        raise ValueError(f"varying: {error} The constants are {constants}.") from None
    return Varying(columns, [name for name in names if name in constants])


def _with_likely_signs(variables: np.ndarray, records: Records) -> np.ndarray:
    """An unmeasured state may take either sign, unless all that was measured is an amount."""
    if not (hidden := list(records.hidden)):
        return variables
    seen, found = np.delete(variables, hidden, axis=1), variables.copy()
    found[:, hidden] = np.abs(found[:, hidden])
    if (seen.min(axis=0) < -STRAY_NOISE * seen.max(axis=0)).any():
        found[1::2, hidden] *= -1
    found[0, hidden] = 0
    return found


def _fitted(table: ColumnTable, variables: np.ndarray) -> ColumnTable:
    table = table.fitted_to(variables.T)
    for text, places in table.texts():
        text.check_finite(variables.T[places])
    return table


def pose(
    samples: Samples, layout: Layout, library: Any, parameters: dict[str, Any], varying: Any
) -> Posed:
    """`parameters` are the optimizer's, and `varying` is None if nothing varies."""
    records, names = layout.inner_records(samples), layout.inner_names
    variables, n_states = rough_variables(records), records.x.shape[1]
    check_size(n_states, 0)

    def check_count(n_columns: int) -> None:
        if getattr(parameters["constraints"], "allowed", None) is None:
            check_size(n_states, n_states * n_columns)

    points = _with_likely_signs(variables, records).T
    table = read_library(layout.inner_library(library), points, check_count)
    n_columns, mechanism = len(table), read_mechanism(table, names, n_states)
    terms = partial(layout.user_table(table).names, layout.names)
    parameters = named_parameters(parameters, layout.names[: len(layout.states)], terms)
    parameters = layout.inner_parameters(parameters, n_columns)
    settings = check_settings(parameters, n_states, n_columns)
    check_size(n_states, count_allowed(settings.constraints, n_states, n_columns))
    outputs = {a: n_columns - len(layout.carried) + k for k, a in enumerate(layout.carried)}
    if records.hidden or mechanism.formulas or mechanism.reactions:
        known = resolve(settings.constraints, n_states, np.ones(n_columns, dtype=bool))
        check_curved_terms(mechanism, known)
        check_reactions(mechanism, settings, known, names)
    if records.hidden:
        records, variables = with_ranges(records, table, variables, known, mechanism, outputs)
    mechanism = replace(mechanism, gauges=gauge_starts(mechanism, outputs, records, variables))
    table = _fitted(table, variables)
    read = on_records(table, names, records, variables, mechanism)
    constraints = resolve(settings.constraints, n_states, np.abs(read.rows).max(axis=0) > 0)
    if not mechanism.reactions:
        check_sizes(settings, constraints)
    given = read.function, read.products, constraints, settings, names[n_states:]
    task = TrajectoryTask(records, *given, mechanism=mechanism)
    if varying is not None:
        fitted_terms = layout.user_table(table).names(layout.names)
        task = replace(task, varying=_varying(varying, fitted_terms, mechanism, n_states))
    return Posed(samples, layout, variables, table, read, task, parameters)
