"""The optimizer's parameters, checked against the shape of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._common import real_array
from .constraints import Constraints

# The "auto" budgets for one search: about a tenth of a second where the size is being chosen,
# of which there are several per equation, and a few seconds where it is given.
NODES_WHEN_CHOOSING = 1e8
NODES_WHEN_GIVEN = 3e9


@dataclass(frozen=True)
class Settings:
    sizes: list[int | None]
    max_terms: int
    selection: str
    alphas: tuple[float, ...] | None
    cv: Any
    n_alphas: int
    term_costs: np.ndarray | None  # None asks for the degree prior.
    noise: str
    max_candidates: int
    screening_alpha: float
    rescreen: bool
    constraints: Constraints | None
    solver: str
    time_limit: float
    mip_gap: float
    nodes_when_choosing: float
    nodes_when_given: float
    n_jobs: int | None
    refine: bool | str


def _is_count(value: Any, least: float = 0) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _one_of(*choices: str) -> tuple[Callable[[Any], bool], str]:
    return lambda v: isinstance(v, str) and v in choices, f"one of {choices}"


_POSITIVE_COUNT = (lambda v: _is_count(v, 1), "a whole number of at least 1")
_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "max_terms": _POSITIVE_COUNT,
    "n_alphas": _POSITIVE_COUNT,
    "max_candidates": _POSITIVE_COUNT,
    "selection": _one_of("evidence", "cv"),
    "noise": _one_of("auto", "white", "correlated"),
    "solver": _one_of("auto", "native", "cplex"),
    "cv": (
        lambda v: _is_count(v, 2) or hasattr(v, "get_n_splits") or isinstance(v, list | tuple),
        "a number of folds of at least 2, a scikit-learn splitter or a list of splits",
    ),
    "screening_alpha": (lambda v: _is_number(v) and 0 <= v < np.inf, "a number of at least 0"),
    "rescreen": (lambda v: isinstance(v, bool | np.bool_), "True or False"),
    "constraints": (lambda v: v is None or isinstance(v, Constraints), "None or a Constraints"),
    "time_limit": (lambda v: v is None or (_is_number(v) and v >= 0), "seconds from 0 up, or None"),
    "mip_gap": (lambda v: _is_number(v) and 0 <= v < 1, "at least 0 and below 1"),
    "max_nodes": (
        lambda v: v is None or (isinstance(v, str) and v == "auto") or (_is_number(v) and v >= 1),
        '"auto", None or a number of at least 1',
    ),
    "refine": (
        lambda v: isinstance(v, bool | np.bool_) or (isinstance(v, str) and v == "auto"),
        '"auto", True or False',
    ),
    "n_jobs": (lambda v: v is None or (_is_count(v, -np.inf) and v != 0), "None or a count, not 0"),
}


def _sizes(n_terms: Any, n_targets: int, n_columns: int, max_candidates: int) -> list[int | None]:
    is_list = isinstance(n_terms, list | tuple) or np.ndim(n_terms) == 1
    sizes = list(n_terms) if is_list else [n_terms] * n_targets
    if len(sizes) != n_targets:
        raise ValueError(
            f"n_terms must have one entry for each of the {n_targets} targets, got {len(sizes)}."
        )
    for target, size in enumerate(sizes):
        place = f"n_terms[{target}]" if is_list else "n_terms"
        if size is None:
            continue
        if not _is_count(size):
            raise ValueError(f"{place} must be None or a whole number from 0 up, got {size!r}.")
        if size > n_columns:
            raise ValueError(f"{place} must not exceed the {n_columns} columns, got {size}.")
        if size > max_candidates:
            raise ValueError(
                f"{place} must not exceed max_candidates={max_candidates}, got {size}."
            )
    return [None if size is None else int(size) for size in sizes]


def _non_negative(values: Any, name: str) -> np.ndarray:
    array = real_array(values, name).astype(float)
    if array.size == 0 or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must hold finite numbers of at least 0, got {values!r}.")
    return array


def _term_costs(term_costs: Any, n_targets: int, n_columns: int) -> np.ndarray | None:
    if isinstance(term_costs, str):
        if term_costs != "auto":
            raise ValueError(f'term_costs must be "auto", None or an array, got {term_costs!r}.')
        return None
    costs = np.zeros(n_columns) if term_costs is None else _non_negative(term_costs, "term_costs")
    if costs.shape not in ((n_columns,), (n_targets, n_columns)):
        raise ValueError(
            f"term_costs must have one entry for each of the {n_columns} columns (or a row of "
            f"them for each target), got shape {costs.shape}. Settings per column cannot follow "
            "a library that drops columns."
        )
    return costs


def check_settings(parameters: dict[str, Any], n_targets: int, n_columns: int) -> Settings:
    for name, (is_valid, rule) in _RULES.items():
        if not is_valid(parameters[name]):
            raise ValueError(f"{name} must be {rule}, got {parameters[name]!r}.")
    values = {name: parameters[name] for name in _RULES}
    if values["selection"] == "cv":
        if values["noise"] == "correlated":
            raise ValueError(
                'noise="correlated" needs selection="evidence": cross-validation takes the rows '
                "as they are."
            )
        values["noise"] = "white"
    if values["refine"] != "auto":
        values["refine"] = bool(values["refine"])
    if values["time_limit"] is None:
        values["time_limit"] = np.inf
    nodes, alpha = values.pop("max_nodes") or np.inf, parameters["alpha"]
    return Settings(
        sizes=_sizes(parameters["n_terms"], n_targets, n_columns, values["max_candidates"]),
        alphas=None if alpha is None else tuple(_non_negative(alpha, "alpha").ravel().tolist()),
        term_costs=_term_costs(parameters["term_costs"], n_targets, n_columns),
        nodes_when_choosing=NODES_WHEN_CHOOSING if nodes == "auto" else nodes,
        nodes_when_given=NODES_WHEN_GIVEN if nodes == "auto" else nodes,
        **values,
    )
