"""The name of a column that was written as text."""

from collections.abc import Mapping
from typing import Self


class ColumnName(str):
    """What is printed, which changes with a fit and may be another column's too.

    PySINDy passes names on as plain lists, so each carries what else it answers to: its
    `formulas`, first with the constants by name, and its `reaction`. `unknowns` has the present
    values of the constants that are to be fitted.
    """

    formulas: tuple[str, ...]
    reaction: str
    unknowns: Mapping[str, float]

    def __new__(
        cls, text: str, formulas: tuple[str, ...], reaction: str, unknowns: Mapping[str, float]
    ) -> Self:
        name = super().__new__(cls, text)
        name.formulas, name.reaction, name.unknowns = formulas, reaction, unknowns
        return name

    def __reduce__(self) -> tuple[type, tuple[str]]:
        # A pickle names no private class.
        return str, (str(self),)

    def __deepcopy__(self, memo: object) -> Self:
        return self
