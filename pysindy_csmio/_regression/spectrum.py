"""Moments of the rows, frequency band by frequency band.

`y = Theta xi` survives any linear mixing of rows. Sines vanish at the ends of a record, so a
sine transform is a weak form, in which differentiation noise sits at high frequency. With one
Gram matrix per band, any weighting of the bands costs nothing more than a sum.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import dst, idst

from .._inputs import Data, batches
from .._structure import Structure, centred

# Longer records are cut, which bounds memory and costs about one row's information per cut.
# The transform is fastest on one less than a power of two.
MAX_PIECE = 2**14 - 1
# Bands hold enough rows to estimate a noise level, and widen with frequency.
MIN_BAND_ROWS = 12
BAND_GROWTH = 1.3
# The error left in a corrected central difference, as a multiple of the target's fourth
# difference. It covers PySINDy's default smoothing filter, which cannot be undone.
SMOOTHING_ERROR = 2.0
# The error of an unknown scheme, as a multiple of the target's second difference.
UNKNOWN_SCHEME_ERROR = 0.2


class BandMoments(NamedTuple):
    """`grams[b]` is band b's Gram matrix of the columns followed by the target."""

    grams: np.ndarray
    counts: np.ndarray
    scheme_error: np.ndarray


def _second_difference(y: np.ndarray) -> np.ndarray:
    if len(y) < 4:
        return np.zeros_like(y)
    result = np.empty_like(y)
    result[1:-1] = y[2:] - 2 * y[1:-1] + y[:-2]
    result[0], result[-1] = 2 * result[1] - result[2], 2 * result[-2] - result[-3]
    return result


@dataclass(frozen=True)
class Spectrum:
    """The sine transform of one data set."""

    data: Data
    records: list[slice]
    differenced: frozenset[int]

    @cached_property
    def pieces(self) -> list[slice]:
        return [
            slice(start, min(start + MAX_PIECE, rows.stop))
            for rows in self.records
            for start in range(rows.start, rows.stop, MAX_PIECE)
        ]

    @cached_property
    def _band_of_row(self) -> np.ndarray:
        """The band that each transformed row falls in; -1 for rows outside the records."""
        frequency = np.full(self.data.n_rows, np.inf)
        for rows in self.pieces:
            length = rows.stop - rows.start
            frequency[rows] = np.arange(1, length + 1) / (length + 1)
        ordered = np.sort(frequency[np.isfinite(frequency)])
        edges, count = [], MIN_BAND_ROWS
        while count * BAND_GROWTH + MIN_BAND_ROWS / 2 < len(ordered):
            edges.append(ordered[count - 1])
            filled = int(np.searchsorted(ordered, edges[-1], side="right"))
            count = max(filled + MIN_BAND_ROWS, int(filled * BAND_GROWTH))
        bands = np.searchsorted([edge for edge in edges if edge < ordered[-1]], frequency)
        return np.where(np.isfinite(frequency), bands, -1)

    def _chunks(self) -> Iterator[list[slice]]:
        """Short pieces are read together."""
        chunk: list[slice] = []
        for rows in self.pieces:
            if chunk and rows.stop - chunk[0].start > MAX_PIECE:
                yield chunk
                chunk = []
            chunk.append(rows)
        yield chunk

    def _target_rows(self, rows: slice, targets: list[int]) -> np.ndarray:
        """The targets less their known differencing error, then the size of what may remain."""
        y = self.data.targets[rows, targets]
        second = _second_difference(y)
        fourth = _second_difference(second)
        known = np.array([target in self.differenced for target in targets])
        # The series of w / sin(w), which undoes a central difference.
        correction = -second / 6 + fourth / 30 - _second_difference(fourth) / 140
        error = np.where(known, SMOOTHING_ERROR * fourth, UNKNOWN_SCHEME_ERROR * second)
        return np.hstack([y + known * correction, error]).T

    def _transformed(
        self, chunk: list[slice], columns: np.ndarray, targets: list[int]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each band of a chunk: a row for every column, target and scheme error."""
        span = slice(chunk[0].start, chunk[-1].stop)
        library = self.data.read(span, columns).T
        parts = []
        for rows in chunk:
            local = slice(rows.start - span.start, rows.stop - span.start)
            part = np.vstack([library[:, local], self._target_rows(rows, targets)])
            part = self.data.weigh(rows, part.T).T
            parts.append(dst(part, norm="ortho", overwrite_x=True))
        bands = np.concatenate([self._band_of_row[rows] for rows in chunk])
        values = parts[0] if len(parts) == 1 else np.hstack(parts)[:, bands.argsort(kind="stable")]
        yield from enumerate(np.split(values, np.cumsum(np.bincount(bands))[:-1], axis=1))

    def moments(self, columns: Mapping[int, np.ndarray]) -> Iterator[tuple[int, BandMoments]]:
        counts = np.bincount(self._band_of_row[self._band_of_row >= 0])
        for targets, union in batches(columns):
            width = len(union) + 2 * len(targets)
            grams = np.zeros((len(counts), width, width))
            for chunk in self._chunks():
                for band, values in self._transformed(chunk, union, targets):
                    grams[band] += values @ values.T
            for i, target in enumerate(targets):
                own = np.append(np.searchsorted(union, columns[target]), len(union) + i)
                error = len(union) + len(targets) + i
                own_grams = grams[:, own[:, None], own]
                yield target, BandMoments(own_grams, counts, grams[:, error, error].copy())

    def apply_weights(self, residual: np.ndarray, band_weights: np.ndarray) -> np.ndarray:
        """The vector whose product with a column is their band-weighted inner product."""
        result = np.zeros_like(residual)
        for rows in self.pieces:
            weighted = dst(residual[rows], norm="ortho") * band_weights[self._band_of_row[rows]]
            result[rows] = idst(weighted, norm="ortho")
        return result


def make_spectrum(data: Data, structure: Structure) -> Spectrum:
    exact = {t: scheme for t, scheme in structure.differencing.items() if scheme.exact}
    if any(scheme.side for scheme in exact.values()):
        data = replace(data, targets=data.targets.copy())
        for target, scheme in exact.items():
            data.targets[:, target] = centred(data.targets[:, target], scheme.side)
    return Spectrum(data, structure.records, frozenset(exact))
