"""A result as plain data, which is all that a pickle holds of it.

A change of layout needs a new `FORMAT`, and a step in `upgrade.py` for the old one.
"""

from typing import Any, TypeVar

from .._common import from_plain, to_plain
from .result import Result
from .upgrade import result_of_formats_1_to_4

FORMAT = 5

Kind = TypeVar("Kind", bound=Result)


def store_result(result: Result) -> dict[str, Any]:
    return to_plain(result) | {"format": FORMAT}


def load_result(kind: type[Kind], stored: dict[str, Any], max_terms: int = 0) -> Kind:
    """Format 1 did not record `max_terms`, so it is taken from the optimizer."""
    plain = dict(stored)
    if (version := plain.pop("format")) > FORMAT:
        raise ValueError("This fit was saved by a newer pysindy_csmio; upgrade to load it.")
    if version <= 4:
        plain = result_of_formats_1_to_4(plain, version, max_terms)
    return from_plain(kind, plain)
