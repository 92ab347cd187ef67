"""The package's typed values as dicts, lists and arrays, so that a pickle names none of them."""

from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

_field_types = cache(get_type_hints)


def _is_private(kind: Any) -> bool:
    return isinstance(kind, type) and kind.__module__.startswith("pysindy_csmio._")


def to_plain(value: Any) -> Any:
    if isinstance(value, range):
        return value.start, value.stop
    if type(value) is dict:
        return {key: to_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(to_plain, value))
    if not _is_private(type(value)) or type(value).__base__ is str:
        return value
    if isinstance(value, Enum):
        return value.value
    names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
    return {name: to_plain(getattr(value, name)) for name in names}


def from_plain(kind: Any, plain: Any) -> Any:
    """A value of the type `kind`. A field that is missing takes its default."""
    origin, members = get_origin(kind), get_args(kind)
    if plain is None:
        return None
    if origin in (Union, UnionType):
        kinds = [member for member in members if member is not NoneType]
        if len(kinds) > 1:  # Classes are told apart by their fields.
            kinds = [member for member in kinds if plain.keys() <= _field_types(member).keys()]
        return from_plain(kinds[0], plain)
    if origin is dict:
        return {key: from_plain(members[1], item) for key, item in plain.items()}
    if origin is list or (origin is tuple and members[-1] is ...):
        return origin(from_plain(members[0], item) for item in plain)
    if origin is tuple:
        return tuple(map(from_plain, members, plain))
    if kind is range:
        return range(*plain)
    if not _is_private(kind):
        return plain
    if issubclass(kind, Enum):
        return kind(plain)
    types = _field_types(kind)
    return kind(**{name: from_plain(types[name], item) for name, item in plain.items()})
