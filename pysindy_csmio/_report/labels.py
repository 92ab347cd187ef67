"""The result of any fitted model or optimizer, with the names of its terms and equations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._result import ModelResult, Result, result_of


class Labels(NamedTuple):
    terms: list[str]
    equations: list[str]
    left_sides: list[str]


def variable_names_of(model: Any) -> Any:
    """PySINDy renamed this attribute after 2.1."""
    names = getattr(model, "feature_names_", None)
    return getattr(model, "feature_names", None) if names is None else names


def holds_result(model: Any) -> bool:
    """Whether it is an optimizer or a model of this package."""
    return hasattr(model, "__csmio_result__")


def _names(given: Sequence[str] | None, default: Sequence[str], kind: str, count: int) -> list[str]:
    if len(names := [str(name) for name in (default if given is None else given)]) != count:
        raise ValueError(f"{kind} must have {count} names, got {len(names)}.")
    return names


def labelled_result(
    model: Any, terms: Sequence[str] | None = None, equations: Sequence[str] | None = None
) -> tuple[Result, Labels]:
    """`terms` and `equations` replace the model's names."""
    holder = model if holds_result(model) else getattr(model, "optimizer", model)
    if not holds_result(holder):
        raise TypeError(
            "model must be a CSMIOOptimizer or a PySINDy model that uses one, "
            f"got {type(holder).__name__}."
        )
    result = result_of(holder)
    n_targets, n_columns = result.fit.coef.shape
    if holder is not model:
        columns, states = model.get_feature_names(), variable_names_of(model)[:n_targets]
        suffixes = ["[k+1]" if type(model).__name__.startswith("Discrete") else "'"] * n_targets
    elif isinstance(result, ModelResult):
        columns, states, suffixes = result.terms(), list(result.state_names.own), result.primes()
    else:
        columns = getattr(model, "feature_names_in_", [f"f{j}" for j in range(n_columns)])
        states, suffixes = [f"y{i}" for i in range(n_targets)], [""] * n_targets
    columns = _names(terms, columns, "terms", n_columns)
    states = _names(equations, states, "equations", n_targets)
    return result, Labels(columns, states, list(map(str.__add__, states, suffixes)))
