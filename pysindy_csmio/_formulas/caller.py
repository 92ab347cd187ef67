"""The library behind the bare rows that an optimizer is handed.

PySINDy tells an optimizer nothing of its model, so that is looked up among the callers.
"""

from collections.abc import Iterator
from inspect import currentframe
from typing import Any, NamedTuple

from .columns import Columns


class TextInUse(NamedTuple):
    """`names` are those of all the library's columns. `remarks` say what a regression ignores."""

    names: list[str]
    remarks: list[str]


def _calling_model() -> Any:
    frame = currentframe()
    while frame := frame and frame.f_back:
        model = frame.f_locals.get("self") if frame.f_code.co_name == "fit" else None
        if hasattr(model, "feature_library") and hasattr(model, "optimizer"):
            return model
    return None


def _written(library: Any) -> Iterator[Columns]:
    if isinstance(columns := getattr(library, "_columns", None), Columns):
        yield columns
    for part in getattr(library, "libraries", ()):
        yield from _written(part)


def _unknowns(parts: list[Columns]) -> list[str]:
    return [k for own in parts for k, said in own.constants.items() if not said.is_known]


def _remarks(parts: list[Columns]) -> Iterator[str]:
    if unknowns := _unknowns(parts):
        yield (
            f"The library has constants, such as {unknowns[0]}, that only TrajectorySINDy fits. "
            "Here they kept their starts, so the terms may be false. Use that, or give each "
            "constant equal bounds."
        )
    if any(own.columns[0].label for own in parts):
        yield (
            "Only TrajectorySINDy gives a reaction one rate in all its equations. Here each rate "
            "law is a plain column."
        )


def _has_space(library: Any) -> bool:
    parts = getattr(library, "libraries", ())
    has_own = len(getattr(library, "multiindices", ())) and not getattr(
        library, "implicit_terms", 0
    )
    return bool(has_own or any(map(_has_space, parts)))


def is_pde_in_use() -> bool:
    """Whether the model that is being fitted has derivatives in space."""
    return _has_space(getattr(_calling_model(), "feature_library", None))


def unknown_constants(libraries: list[Any]) -> list[str]:
    return _unknowns([own for library in libraries for own in _written(library)])


def text_in_use() -> TextInUse:
    """Of the model that is being fitted. Raises if that has its variables in another order."""
    library: Any = getattr(model := _calling_model(), "feature_library", None)
    if not (parts := list(_written(library))) or not hasattr(library, "n_output_features_"):
        return TextInUse([], [])
    # PySINDy renamed this attribute after 2.1.
    variables = getattr(model, "feature_names_", getattr(model, "feature_names", None))
    if variables is None:
        variables = [f"x{place}" for place in range(library.n_features_in_)]
    return TextInUse(library.get_feature_names(variables), list(_remarks(parts)))
