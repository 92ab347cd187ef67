"""The one result of a fit. It never changes, and hands out only copies of its arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.exceptions import NotFittedError

from .._data import Names
from .._libraries import ColumnTable, Text
from .confidence import Rival, competing_models, inclusion_probabilities
from .findings import Doubt, Spread
from .fit import Fit
from .posterior import Posterior
from .verdicts import told_doubts, warn_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """All that an optimizer knows, since it is told no names."""

    fit: Fit
    verdicts: tuple[str, ...]

    @cached_property
    def _competitors(self) -> dict[int, list[Rival]]:
        return {}

    def _models(self, target: int) -> list[Rival]:
        if target not in self._competitors:
            self._competitors[target] = competing_models(self.fit, target)
        return self._competitors[target]

    def doubts(self, terms: Sequence[str] | None, states: Sequence[str] | None) -> list[Doubt]:
        return told_doubts(self.fit, self.verdicts, terms, states)

    def warn(self, terms: Any, states: Any, stacklevel: int) -> None:
        warn_of(self.doubts(terms, states), states, stacklevel + 1)

    def inclusion_probabilities(self) -> np.ndarray:
        n_targets, n_columns = self.fit.coef.shape
        models = map(self._models, range(n_targets))
        return np.array([inclusion_probabilities(competing, n_columns) for competing in models])

    def rivals(self, target: int) -> list[Rival]:
        """Nearest first, after any other values of the same terms."""
        chosen, *others = self._models(target)
        peaks = (other for other in self.fit.alternatives if not other.is_open)
        return [
            Rival(chosen.terms, peak.behind) for peak in peaks if peak.concerns(target)
        ] + others


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelResult(Result):
    """`variables` names the states and then the inputs, and the labels are those of the data.

    `orders` has the law's order for each column of the measurements. `axes` are those of space.
    """

    table: ColumnTable
    variables: tuple[str, ...]
    state_labels: tuple[str, ...] = ()
    input_labels: tuple[str, ...] = ()
    orders: tuple[int, ...]
    noise_levels: np.ndarray
    records: tuple[Any, ...]
    dimensions: tuple[str, ...] = ()  # As xarray named the axes of a field.
    axes: tuple[np.ndarray, ...] = ()

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def state_names(self) -> Names:
        n = len(self.fit.coef)
        return Names(self.variables[:n], self.state_labels, self.variables[n:] + self.input_labels)

    @property
    def input_names(self) -> Names:
        n = len(self.fit.coef)
        return Names(self.variables[n:], self.input_labels, self.variables[:n] + self.state_labels)

    def renamed(self, variables: tuple[str, ...]) -> Self:
        if len(set(variables)) != len(self.variables):
            raise ValueError(
                f"feature_names must have {len(self.variables)} different names, of the states and "
                f"then the inputs, got {list(variables)}."
            )
        if set(variables) & {*self.state_labels, *self.input_labels}:  # The new meaning wins.
            return replace(self, variables=variables, state_labels=(), input_labels=())
        return replace(self, variables=variables)

    def terms(self) -> list[str]:
        return self.table.names(self.variables)

    def primes(self) -> list[str]:
        """What follows each state's name on the left of its equation."""
        return ["'"] * len(self.fit.coef)

    def slopes(self, variables: np.ndarray) -> np.ndarray:
        """The right sides, for a record of states and inputs."""
        raise NotImplementedError

    @cached_property
    def chosen(self) -> list[int]:
        """The columns that some equation has."""
        return np.flatnonzero(self.fit.coef.any(axis=0)).tolist()


class FittedRecord(NamedTuple):
    """Each has a row for each sample. From `path` on, they have the columns of `x`.

    `deviations` are those of the noise. `fine_path` is `path` at `fine_times` since the start.
    """

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    states: np.ndarray
    path: np.ndarray
    outliers: np.ndarray
    censored: np.ndarray
    deviations: np.ndarray
    fine_times: np.ndarray
    fine_path: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class TrajectoryResult(ModelResult):
    """`outputs` has a formula for each column of `x`, unless those are the states.

    `constant_names` are in the order of the `posterior`, which version 0.2 did not keep. `domain`
    has the least and the most of each variable at which the table is finite.
    """

    records: tuple[FittedRecord, ...]
    outputs: Text | None = None
    constant_names: tuple[str, ...] = ()
    posterior: Posterior | None = None
    domain: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))

    def record_values(self, spread: Spread) -> tuple[np.ndarray, np.ndarray]:
        """Each record's own value of what has a `spread`, and its standard error.

        A reaction's value is its rate.
        """
        posterior, cell = self.posterior, (spread.equation, spread.column)
        assert posterior is not None
        if spread.constant:
            place = posterior.active.tolist().index(self.constant_names.index(spread.constant))
            return posterior.record_values(len(posterior.coef) + place)
        owners, equations, columns, _ = posterior.entries
        [term] = owners[(equations == spread.equation) & (columns == spread.column)]
        rates = {reaction.column: reaction.rate for reaction in self.fit.reactions}
        factor = rates.get(spread.column, self.fit.coef[cell]) / posterior.coef[term]
        values, errors = posterior.record_values(term)
        return factor * values, abs(factor) * errors

    def slopes(self, variables: np.ndarray) -> np.ndarray:
        """From rows of variables. A row with a missing value has no slopes."""
        is_known, found = (
            ~np.isnan(variables).any(axis=1),
            np.full((len(variables), len(self.fit.coef)), np.nan),
        )
        if not is_known.any():
            return found
        points = variables[is_known].T
        values = self.table.values(points, self.chosen)
        if not np.isfinite(values).all():
            column, row = np.argwhere(~np.isfinite(values))[0]
            pairs = zip(self.variables, points[:, row], strict=True)
            raise ValueError(
                f"The term {self.terms()[self.chosen[column]]!r} is not finite at "
                f"{', '.join(f'{name} = {value:.4g}' for name, value in pairs)}, so the law does "
                "not hold there. A simulation must end before it gets that far."
            )
        found[is_known] = values.T @ self.fit.coef[:, self.chosen].T
        return found


class FittedField(NamedTuple):
    """One record: its times, its measured fields and its denoised ones."""

    t: np.ndarray
    x: np.ndarray
    states: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldResult(ModelResult):
    records: tuple[FittedField, ...]

    def primes(self) -> list[str]:
        return ["'" * order for order in self.orders]

    def slopes(self, variables: np.ndarray) -> np.ndarray:
        """From the variables on the grid, with NaN wherever a gap is felt."""
        points = variables.reshape(-1, variables.shape[-1]).T
        # PySINDy's libraries may refuse NaN, so two fillers show what the gaps touch.
        missing = np.isnan(points)
        values = self.table.values(np.where(missing, 1.0, points), self.chosen)
        if missing.any():
            values[values != self.table.values(np.where(missing, 2.0, points), self.chosen)] = (
                np.nan
            )
        return (values.T @ self.fit.coef[:, self.chosen].T).reshape(*variables.shape[:-1], -1)


def result_of(estimator: Any) -> Result:
    """Of an optimizer or a model of this package."""
    if (result := estimator.__csmio_result__) is None:
        raise NotFittedError(f"This {type(estimator).__name__} is not fitted yet. Call fit first.")
    return result
