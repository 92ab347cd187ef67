"""Matching what has labels to a model's states or inputs. What has none is taken by position."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common import CSMIOWarning, listed
from .._formulas import ordered_texts
from .._inputs import in_order_of
from .containers import TAG, as_row, entry, labels_of, read_array, shape_of, tags_of


class Names(NamedTuple):
    """Of the states or the inputs: the model's `own`, and the labels that it `fitted`.

    `others` are the model's other variables.
    """

    own: Sequence[str] = ()
    fitted: Sequence[str] = ()
    others: Sequence[str] = ()

    @property
    def aliases(self) -> list[str]:
        """Velocities are no columns of a frame."""
        return [*self.fitted, *self.own[len(self.fitted) :]]

    def first(self, count: int) -> "Names":
        return Names(self.own[:count], self.fitted[:count], self.others)

    def are_among(self, labels: Sequence[str]) -> bool:
        return set(self.own) <= set(labels) or set(self.aliases) <= set(labels)

    def overlap(self, labels: Sequence[str]) -> bool:
        return bool(set(labels) & {*self.own, *self.fitted})

    def match(self, values: Any, what: str, is_strict: bool = False) -> list[str] | None:
        """The labels in the model's order, or None to go by position, if none is the model's."""
        labels, is_dict = labels_of(values), isinstance(values, Mapping)
        tags = tags_of(values)
        if len(tags) > len(labels) and sorted(tags) == sorted(self.aliases) == sorted(set(tags)):
            return self.aliases  # Numbers are weak labels, which count only if all are there.
        is_misplaced = bool(labels) and set(labels) <= set(self.others)
        must_match = is_dict or is_misplaced or (labels and is_strict) or self.overlap(labels)
        if not self.own or not must_match:
            return None
        # Where the two use the same names differently, a frame is read as in the fit.
        choices = [list(self.own), self.aliases] if is_dict else [self.aliases, list(self.own)]
        best = max(choices, key=lambda choice: len(set(choice) & set(labels)))
        if missing := [name for name in best if name not in labels]:
            wanted = " or ".join(dict.fromkeys(map(str, [list(self.own), self.aliases])))
            raise ValueError(
                f"{what} must have the names {wanted}, got {labels}, which lacks {missing}."
            )
        if twice := [name for name in best if labels.count(name) > 1]:
            if labels == best:
                return None
            raise ValueError(f"{what} has the name {twice[0]!r} more than once.")
        return best

    def reorder(self, values: Any) -> bool:
        """Whether matching changes the order of its columns."""
        matched = self.match(values, "x") or []
        return matched != [tag for tag in tags_of(values) if tag in matched]

    def warn_of_position(self, values: Any, what: str, stacklevel: int) -> None:
        """For what lies beside an `x` that was reordered, and may have been meant in its order."""
        if shape_of(values)[1:][-1:] == (len(self.own),) and not self.match(values, what):
            message = (
                f"x was put in the order {list(self.own)} by its names. {what} has none of those, "
                "and is taken to be in that order too. Give it the same names."
            )
            warnings.warn(message, CSMIOWarning, stacklevel=stacklevel + 1)


def _doubt_position(labels: Sequence[str], names: Sequence[str], what: str) -> None:
    """Labels that go by position are doubted if one resembles the name of another place."""
    if len(labels) != len(names):
        return
    labels = [label.removeprefix(TAG) for label in labels]
    for label, own in zip(labels, names, strict=True):
        words = {label.lower(), *re.split(r"[\W_]+", label.lower())}
        if own.lower() not in words and words & {name.lower() for name in names}:
            message = (
                f"{what} has the names {list(labels)}, and is taken for {list(names)}, in that "
                "order. Give it the same names."
            )
            return warnings.warn(message, CSMIOWarning, stacklevel=2)


def by_name(setting: Any, names: Sequence[str]) -> Any:
    """A setting with an entry for each variable, as a list if it is a series with their names."""
    labels = labels_of(setting) if hasattr(setting, "iloc") else []
    names = list(names[: len(labels)])
    if labels and sorted(labels) == sorted(names):
        return setting[names].tolist()
    _doubt_position(labels, names, "A setting")
    return setting


def named_parameters(
    parameters: dict[str, Any], equations: Sequence[str], terms: Callable[[], list[str]]
) -> dict[str, Any]:
    """The optimizer's, with what was given by name in the model's order."""
    return parameters | {
        "n_terms": by_name(parameters["n_terms"], equations),
        "constraints": in_order_of(parameters["constraints"], equations, terms),
    }


def read_named(values: Any, what: str, names: Names, is_strict: bool = False) -> np.ndarray:
    """An array whose last axis is in the order of `names`. A number among samples holds for all."""
    if (labels := names.match(values := listed(values), what, is_strict)) is None:
        if what != "x0":  # That has its own warning.
            _doubt_position(tags_of(values), names.aliases, what)
        return read_array(values, what)
    columns = [read_array(entry(values, label), what) for label in labels]
    columns = [c[..., 0] if c.shape[1:][-1:] == (1,) else c for c in columns]
    if len({column.shape for column in columns if column.size != 1}) > 1:
        raise ValueError(
            f"{what} must have one value, or equally many, under each name; got the shapes "
            f"{[column.shape for column in columns]}."
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def read_start(x0: Any, names: Names, is_strict: bool) -> np.ndarray:
    """Unknown labels are doubted, or refused if it `is_strict` and the model fitted labels."""
    if hasattr(x0, "squeeze") and shape_of(x0)[1:] == (1,) and not names.overlap(labels_of(x0)):
        x0 = x0[x0.columns[0]] if hasattr(x0, "columns") else x0[:, 0]  # Its rows may have names.
    x0 = as_row(x0)
    labels = labels_of(x0 := listed(x0))
    is_strict = is_strict and any(not label.startswith(TAG) for label in names.fitted)
    start = read_named(x0, "x0", names, is_strict).ravel()
    if len(start) != len(names.own) or not np.isfinite(start).all():
        raise ValueError(f"x0 must have a finite value for each of {list(names.own)}, got {start}.")
    if labels and not names.overlap(labels) and names.own[0] != "x0":
        message = f"x0 has the names {labels}, and is taken for {list(names.own)}, in that order."
        warnings.warn(message, CSMIOWarning, stacklevel=4)
    return start


def read_feature_names(given: Any) -> list[str] | None:
    if given is None or isinstance(given, str | set | frozenset):
        return None if given is None else list(ordered_texts(given, "feature_names"))
    names = list(given)
    if any(isinstance(name, float) or np.ndim(name) for name in names):
        raise TypeError(
            "feature_names must be a list of strings, got numbers. The third argument of fit is u, "
            "and there is no x_dot."
        )
    return [str(name) for name in names]


class Header(NamedTuple):
    """The labels of the data of a fit. Only `titles`, such as a frame's, name the variables."""

    labels: Sequence[str] = ()
    are_titles: bool = False
    was_reordered: bool = False

    @property
    def titles(self) -> list[str]:
        return list(self.labels) if self.are_titles else []


def _header(values: Any, grid: tuple[int, ...]) -> Header:
    shape, is_dict = shape_of(values), isinstance(values, Mapping)
    if shape == grid and not is_dict:  # A single variable. The path of a dataset is no name.
        name = getattr(values, "name", None) if len(grid) == 1 else None
        return Header([name], True) if isinstance(name, str) and name[:1] not in "/" else Header()
    if (len(labels := tags_of(values)),) != shape[-1:]:
        return Header()
    row = values[0] if isinstance(values, list | tuple) else values
    are_titles = isinstance(row, Mapping | np.ndarray) or hasattr(row, "columns")
    return Header(labels, are_titles and labels == labels_of(values))


def read_header(
    records: Sequence[Any], grids: Sequence[Any], what: str, declared: Sequence[str]
) -> Header:
    """Labels that are all `declared` as variables take that order. `grids` are those of x."""
    headers = [_header(*pair) for pair in zip(records, grids, strict=True)]
    first = next((header for header in headers if header.labels), Header())
    for k, header in enumerate(headers):
        if header.labels and sorted(header.labels) != sorted(first.labels):
            are_numbers = any(label.startswith(TAG) for label in [*header.labels, *first.labels])
            if are_numbers or len(shape_of(records[k])) == len(header.labels) == 1:
                return Header()  # Those, and the names of series, may tell of their record.
            raise ValueError(
                f"{what} of record {k} has the columns {header.labels}, but an earlier record has "
                f"{first.labels}."
            )
    if set(first.labels) <= set(declared):
        first = first._replace(labels=sorted(first.labels, key=declared.index))
    elif what == "x":
        _doubt_position(first.labels, declared[: len(first.labels)], what)
    return first._replace(are_titles=headers[0].are_titles)
