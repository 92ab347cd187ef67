"""A fitted optimizer together with the names of its terms and equations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sklearn.utils.validation import check_is_fitted

from .attributes import Reporting


class Named(NamedTuple):
    optimizer: Reporting
    terms: list[str]
    equations: list[str]
    left_sides: list[str]


def variable_names_of(model: Any) -> list[str]:
    """PySINDy renamed this attribute after 2.1."""
    names = getattr(model, "feature_names_", None)
    return model.feature_names if names is None else names


def named(model: Any, terms: Sequence[str] | None, equations: Sequence[str] | None) -> Named:
    """`model` is a PySINDy model, which knows the names, or a bare optimizer."""
    optimizer = getattr(model, "optimizer", model)
    if not isinstance(optimizer, Reporting):
        raise TypeError(
            "model must be a CSMIOOptimizer or a PySINDy model that uses one, "
            f"got {type(optimizer).__name__}."
        )
    check_is_fitted(optimizer)
    n_targets, n_columns = optimizer.coef_.shape
    if optimizer is model:
        own_terms = getattr(optimizer, "feature_names_in_", [f"f{j}" for j in range(n_columns)])
        own_equations, suffix = [f"y{i}" for i in range(n_targets)], ""
    else:
        own_terms, own_equations = model.get_feature_names(), variable_names_of(model)[:n_targets]
        suffix = "[k+1]" if type(model).__name__.startswith("Discrete") else "'"
    term_names = [str(name) for name in (own_terms if terms is None else terms)]
    equation_names = [str(name) for name in (own_equations if equations is None else equations)]
    for kind, names, count in (
        ("terms", term_names, n_columns),
        ("equations", equation_names, n_targets),
    ):
        if len(names) != count:
            raise ValueError(f"{kind} must have {count} names, got {len(names)}.")
    orders = getattr(model, "_orders", [1] * n_targets)
    left_sides = [name + suffix * k for name, k in zip(equation_names, orders, strict=True)]
    return Named(optimizer, term_names, equation_names, left_sides)
