"""From checked samples and a library to the task of the trajectory fit."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._formulas import texts
from .._inputs import Samples, check_settings, check_sizes, count_allowed, name_index, resolve
from .._trajectory import FEW_STATES, Mechanism, TrajectoryTask, Varying, check_size
from .columns import read_mechanism
from .layout import Layout
from .library import ReadLibrary, read_library
from .mechanism_checks import check_curved_terms, check_reactions
from .outputs import gauge_starts
from .own_library import fit_outline, own_copy
from .records import make_records, rough_variables
from .unmeasured import with_ranges


def _varying(given: Any, terms: list[str], mechanism: Mechanism, n_states: int) -> Varying | None:
    if given is None or (isinstance(given, bool | np.bool_) and not given):
        return None
    if n_states > FEW_STATES:
        raise ValueError(f"varying takes up to {FEW_STATES} states and outputs, got {n_states}.")
    constants = list(mechanism.constants)
    if isinstance(given, bool | np.bool_):
        return Varying(list(range(len(terms))), constants)
    if not isinstance(given, Iterable) or not all(isinstance(own, str) for own in given):
        raise ValueError(
            f"varying must be True, or a list of term and constant names; got {given!r}."
        )
    names = texts(given, "varying")
    try:
        columns = [name_index(terms, name, "term") for name in names if name not in constants]
    except ValueError as error:
        raise ValueError(f"varying: {error} The constants are {constants}.") from None
    return Varying(columns, [name for name in names if name in constants])


def posed(
    samples: Samples, layout: Layout, given: Any, parameters: dict[str, Any], varying: Any
) -> tuple[Any, ReadLibrary, TrajectoryTask]:
    """A fitted copy of the inner library, its reading, and the task. `given` is the user's."""
    library, names = own_copy(layout.inner_library(given)), layout.inner_names
    records = make_records(layout.inner_samples(samples))
    variables, n_states = rough_variables(records), records.x.shape[1]
    check_size(n_states, 0)
    is_hidden = np.isin(np.arange(variables.shape[1]), list(records.hidden))
    fit_outline(library, variables, is_hidden)
    n_columns, mechanism = library.n_output_features_, read_mechanism(library, names, n_states)
    settings = check_settings(layout.inner_parameters(parameters, n_columns), n_states, n_columns)
    check_size(n_states, count_allowed(settings.constraints, n_states, n_columns))
    outputs = {a: n_columns - len(layout.carried) + k for k, a in enumerate(layout.carried)}
    if records.hidden or mechanism.formulas or mechanism.reactions:
        known = resolve(settings.constraints, n_states, np.ones(n_columns, dtype=bool))
        check_curved_terms(mechanism, known)
        check_reactions(mechanism, settings, known, names)
    if records.hidden:
        records, variables = with_ranges(records, library, variables, known, mechanism, outputs)
    mechanism = replace(mechanism, gauges=gauge_starts(mechanism, outputs, records, variables))
    library.fit(variables)
    read = read_library(library, records, variables, mechanism)
    constraints = resolve(settings.constraints, n_states, np.abs(read.rows).max(axis=0) > 0)
    if not mechanism.reactions:
        check_sizes(settings, constraints)
    terms = layout.own_library(library).get_feature_names(layout.names) if varying else []
    task = TrajectoryTask(
        records,
        read.function,
        read.products,
        constraints,
        settings,
        names[n_states:],
        mechanism=mechanism,
        varying=_varying(varying, terms, mechanism, n_states),
    )
    return library, read, task
