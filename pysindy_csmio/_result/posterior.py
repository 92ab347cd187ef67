"""What a forecast needs of a fit."""

from typing import Any, NamedTuple

import numpy as np


class Posterior(NamedTuple):
    """`covariance` is that of `coef`, and then of the coordinates of the `active` constants.
    By those, the logarithm of the size of each term's column has the slopes `growths`.

    Each record ends in one of `states`, `times` after its start. Given the unknowns, that state
    has one of `state_covariances`, and it moves with them by one of `state_slopes`. `step` is a
    substep that suits the data, and `freedom` the number of values from which the noise is known.

    Where records differ, `by_record` has each one's own values of some fields, and `between` the
    spread of each unknown's logarithm or coordinate.

    `rivals` are those of other laws, each with its `weight` beside the chosen one's. `misses`
    has the rms slope that each equation lacks, if one is plainly no true law.
    """

    entries: tuple[np.ndarray, ...]
    coef: np.ndarray
    bounds: np.ndarray
    constants: np.ndarray
    constant_bounds: np.ndarray
    active: np.ndarray
    is_log: np.ndarray
    growths: np.ndarray
    covariance: np.ndarray
    times: np.ndarray
    states: np.ndarray
    state_slopes: np.ndarray
    state_covariances: np.ndarray
    kicks: np.ndarray
    spreads: np.ndarray
    step: float
    freedom: float
    by_record: dict[str, np.ndarray] | None = None
    between: np.ndarray | None = None
    weight: float = 1.0
    rivals: tuple["Posterior", ...] = ()
    misses: np.ndarray | None = None

    @property
    def differs(self) -> np.ndarray:
        """Which unknowns have a spread between records."""
        return np.zeros(len(self.covariance), bool) if self.between is None else self.between > 0

    def record_values(self, unknown: int) -> tuple[np.ndarray, np.ndarray]:
        """Each record's own value of a term or an active constant, and its standard error."""
        assert self.by_record is not None
        errors = np.sqrt(self.by_record["covariance"][:, unknown, unknown])
        if unknown < len(self.coef):
            return self.by_record["coef"][:, unknown], errors
        constant = self.active[unknown - len(self.coef)]
        values = self.by_record["constants"][:, constant]
        return values, errors * np.abs(values) if self.is_log[constant] else errors

    def with_column(self, equation: int, column: int, other: int, ratio: float) -> "Posterior":
        """The same law with an `other` column, of which that one is `ratio` times on the data."""
        owners, equations, columns, weights = self.entries
        at = (equations == equation) & (columns == column)
        entries = owners, equations, np.where(at, other, columns), np.where(at, ratio, 1) * weights
        return self._replace(entries=entries, rivals=())

    def of_record(self, record: int) -> "Posterior":
        """Bounds bind the common values alone."""
        fields: dict[str, Any] = {k: rows[record] for k, rows in (self.by_record or {}).items()}
        bounds, constant_bounds = self.bounds.copy(), self.constant_bounds.copy()
        of_terms, of_constants = np.split(self.differs, [len(self.coef)])
        bounds[:, of_terms] = [[-np.inf], [np.inf]]
        constant_bounds[:, self.active[of_constants]] = [[-np.inf], [np.inf]]
        fields["rivals"] = tuple(rival.of_record(record) for rival in self.rivals)
        return self._replace(**fields, bounds=bounds, constant_bounds=constant_bounds, between=None)
