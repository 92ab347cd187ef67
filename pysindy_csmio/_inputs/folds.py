"""The folds of a cross-validation, as places among the rows in use."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .data import Data


def split_rows(cv: Any, data: Data) -> list[tuple[np.ndarray, np.ndarray]]:
    """A splitter or a list counts the user's rows, including those that are left out."""
    if isinstance(cv, Integral):
        return list(check_cv(cv).split(data.targets))
    n_given = len(data.library)
    places = np.full(n_given, -1)
    places[slice(None) if data.rows is None else data.rows] = np.arange(data.n_rows)
    splits = list(check_cv(cv).split(places))
    try:
        folds = [(places[np.asarray(train)], places[np.asarray(test)]) for train, test in splits]
    except IndexError as error:
        raise ValueError(f"cv must hold row numbers below {n_given}: {error}.") from error
    folds = [(train[train >= 0], test[test >= 0]) for train, test in folds]
    if not (folds := [(train, test) for train, test in folds if len(train) and len(test)]):
        raise ValueError("cv must have a split with rows in use on both sides, and has none.")
    return folds
