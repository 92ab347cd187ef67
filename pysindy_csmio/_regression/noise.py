"""From moments to evidence, under white or correlated noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._result import Leftover
from .._search import Evidence, Terms, coefficients, make_evidence, quick_choice
from .._structure import Origin
from .diagnosis import Error, mirrors_fit
from .spectrum import BandMoments

# Errors are shares of the target's amplitude. Unordered rows cannot show whether a residual is
# differencing error, so a small one is assumed to be. One that is a function of the state is for
# certain, and a few false terms can fit nearly all of it.
UNORDERED_ERROR = 3e-3
SYSTEMATIC_ERROR = 1e-2
SYSTEMATIC_CUT = 1e7
# A weak form is truncated by a per cent or two. With this added to every residual, no term of
# that size can pay its price.
WEAK_FORM_ERROR = 5e-2
# The least error assumed of a derivative whose residual is not raw noise, and the most of any.
SMOOTH_ERROR = 5e-3
MAX_DERIVATIVE_ERROR = 1e-2
NOISE_FILL = 0.5
# A residual that is not noise, and has this many times the power of such errors, is structure.
PLAIN_MISFIT = 100.0
# Keeps the band weights within what a Gram matrix can resolve.
MIN_LEVEL = 1e-10
# The signal band ends where the target's power falls under this multiple of the noise level.
MIN_SIGNAL_TO_NOISE = 5.0
# Noise in the columns biases the fit however many rows there are, so rows count for no more
# than this. Each term must then cut the residual by a tenth or so.
MAX_WORTH = 160.0
# A model may trail the R2 of all candidates by this much before it counts as inadequate ...
MAX_R2_SHORTFALL = 0.05
# ... and then a term need only cut the plain residual by about this share.
APPROXIMATION_CUT = 0.03
# At low frequency every map looks like x[k + 1] = x[k], and the weights can collapse onto that.
# Correcting for noisy states at most doubles a slow map's plain RSS, so more marks a collapse.
MAX_STEP_RSS_RATIO = 2.0
MAX_REWEIGHINGS = 4
# In short records the residual is mostly differentiated noise, so more would overcorrect.
MAX_BOOST = 3.0


class Weighing(NamedTuple):
    evidence: Evidence
    band_weights: np.ndarray | None = None
    leftover: Leftover = Leftover.UNKNOWN


def _discounted(n_effective: float) -> float:
    return 1 / (1 / n_effective + 1 / MAX_WORTH)


def weigh_rows(gram: np.ndarray, n_rows: int, terms: Terms, error: Error) -> Weighing:
    """Evidence from the rows as they are."""
    if error in (Error.WHITE, Error.UNORDERED):
        floor = UNORDERED_ERROR**2 * gram[-1, -1] if error is Error.UNORDERED else 0.0
        return Weighing(make_evidence(gram, terms, n_rows, n_rows, floor), None, Leftover.NOISE)
    gram, floor = gram.copy(), SYSTEMATIC_ERROR**2 * gram[-1, -1]
    if error is Error.INTEGRATED:
        gram[-1, -1], floor = gram[-1, -1] * (1 + WEAK_FORM_ERROR**2), 0.0
    evidence = make_evidence(gram, terms, n_rows, _discounted(n_rows), floor)
    return Weighing(replace(evidence, cut_below_floor=SYSTEMATIC_CUT))


def _solve(gram: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """By the columns' Gram matrix, with a ridge that only matters where it is singular."""
    return np.linalg.solve(gram[:-1, :-1] + np.diag(1e-12 * gram.diagonal()[:-1] + 1e-300), vector)


def _power(bands: BandMoments, coef: np.ndarray) -> np.ndarray:
    """The residual sum of squares in each band."""
    vector = np.append(-coef, 1.0)
    floor = MIN_LEVEL * bands.grams[:, -1, -1].sum() * bands.counts / bands.counts.sum()
    return np.maximum(bands.grams @ vector @ vector, 0) + floor


def _level(bands: BandMoments, power: np.ndarray) -> np.ndarray:
    """Noise power per row, smoothed and never falling with frequency.

    Where the residual does fall, a filter or a lack of signal has quietened the target too,
    and weighting those bands up would fit the filter.
    """
    levels = power / bands.counts
    padded = np.concatenate([levels[:1], levels, levels[-1:]])
    return np.maximum.accumulate(np.convolve(padded, [0.25, 0.5, 0.25], "valid"))


def _has_rough_fit(bands: BandMoments, coef: np.ndarray) -> bool:
    basis = np.array([np.append(coef, 0.0), np.append(-coef, 1.0)])
    return mirrors_fit(basis @ bands.grams[-3:].sum(axis=0) @ basis.T, bands.counts[-3:].sum())


def _column_noise(bands: BandMoments) -> np.ndarray:
    """The covariance per row of white noise in the columns: that of the highest bands."""
    noise = bands.grams[-3:, :-1, :-1].sum(axis=0) / bands.counts[-3:].sum()
    overall = np.einsum("bii->i", bands.grams)[:-1] / bands.counts.sum()
    smooth = noise.diagonal() < 0.8 * overall  # The others are random inputs.
    return noise * np.outer(smooth, smooth)


def _correct(
    gram: np.ndarray, noise: np.ndarray, coef: np.ndarray, residual: float, boost: float
) -> None:
    """Take the pull of the columns' `noise` off the fit, keeping the RSS of all candidates."""
    pull = noise @ coef
    change, explained = _solve(gram, pull), coef @ pull
    # Noise that is more than the residual, or than the columns, was misread and would harm.
    if not 0 < change @ pull < explained < 2 * residual:
        return
    # Smoothed or coloured noise is stronger at low frequency than the highest bands show.
    if residual > 1.6 * explained:
        factor = np.clip(min(residual / explained, 0.9 * explained / (change @ pull)), 1, boost)
        pull, change = factor * pull, factor * change
    gram[-1, -1] += change @ (2 * gram[-1, :-1] + pull)
    gram[-1, :-1] = gram[:-1, -1] = gram[-1, :-1] + pull


def _weigh_bands(
    bands: BandMoments, terms: Terms, coef: np.ndarray, from_states: bool, correct: bool
) -> Weighing:
    """Weigh each band by one over the noise level that the model `coef` leaves."""
    power = _power(bands, coef)
    level = _level(bands, power)
    weights = 1 / level
    if noisy_columns := from_states or _has_rough_fit(bands, coef):
        strong = np.flatnonzero(bands.grams[:, -1, -1] > MIN_SIGNAL_TO_NOISE * level * bands.counts)
        weights[max(strong.max(initial=0), 2) + 1 :] = 0
    gram, rss = np.einsum("b,bij->ij", weights, bands.grams), weights @ power
    n_effective = max(rss, min(bands.counts.sum(), 2 * bands.counts[0]))
    # Noise fills the bands evenly. What bunches at low frequency is an error of the model.
    is_noise = rss > NOISE_FILL * bands.counts[weights > 0].sum()
    is_raw = power[-3:].sum() > 0.05 * level[-1] * bands.counts[-3:].sum()
    least = 0.0 if is_noise and is_raw else SMOOTH_ERROR**2 * gram[-1, -1]
    floor = max(least, min(weights @ bands.scheme_error, MAX_DERIVATIVE_ERROR**2 * gram[-1, -1]))
    leftover = Leftover.NOISE if is_noise and rss > floor else Leftover.UNKNOWN
    if from_states and not is_noise and rss > PLAIN_MISFIT * floor:
        leftover = Leftover.STRUCTURE
    if correct and noisy_columns and leftover is Leftover.NOISE:
        n_weighted = weights @ bands.counts
        # Very short records have no low frequencies by which to judge that.
        boost = MAX_BOOST if bands.counts[0] < bands.counts.sum() / 20 else 1.0
        _correct(
            gram, _column_noise(bands) * n_weighted, coef, level[:3].mean() * n_weighted, boost
        )
    worth = _discounted(n_effective) if noisy_columns else n_effective
    return Weighing(make_evidence(gram, terms, n_effective, worth, floor), weights, leftover)


def _approximation(
    bands: BandMoments, terms: Terms, coef: np.ndarray, plain: np.ndarray, best: np.ndarray
) -> Weighing | None:
    """Plain least squares, for a target that the library explains but no small model does.

    `plain` is the unweighted Gram matrix, and `best` the power that its full fit leaves.
    """
    level = _level(bands, best)
    n_effective = float(np.sum(best / level))
    shortfall = (_power(bands, coef).sum() - best.sum()) / plain[-1, -1]
    by_chance = n_effective * np.log(plain[-1, -1] / best.sum()) < 1.5 * len(coef)
    is_slow = n_effective < bands.counts.sum() / 10 and level[-1] < 4 * level[:3].max()
    if shortfall < MAX_R2_SHORTFALL or by_chance or not is_slow:
        return None
    worth = max(n_effective, terms.base_price / APPROXIMATION_CUT)
    evidence = make_evidence(plain, terms, n_effective, worth)
    return Weighing(evidence, np.ones(len(level)), Leftover.STRUCTURE)


def weigh_correlated(bands: BandMoments, terms: Terms, origin: Origin) -> Weighing:
    """Estimate the noise spectrum and the model in turn."""
    from_states, is_map = origin is Origin.SLOPE, origin is Origin.NEXT_STATE
    plain, n_rows = bands.grams.sum(axis=0), int(bands.counts.sum())
    if plain[-1, -1] == 0 or not len(terms.prices):
        return weigh_rows(plain, n_rows, terms, Error.WHITE)
    # All candidates first, so that no missing term is mistaken for noise.
    low = np.einsum("b,bij->ij", (bands.counts.cumsum() + 50.0) ** -2, bands.grams)
    coef = _solve(low, low[-1, :-1])
    if bands.counts[:3].sum() < len(coef) and n_rows < 4 * len(coef):
        coef = np.zeros_like(coef)
    for step in range(MAX_REWEIGHINGS):
        weighing = _weigh_bands(bands, terms, coef, from_states, correct=step > 0)
        evidence, before = weighing.evidence, coef
        if origin is Origin.SECOND_DIFFERENCE:  # Its error can be a polynomial in the states.
            evidence = replace(evidence, cut_below_floor=SYSTEMATIC_CUT)
        coef = coefficients(evidence.problem, quick_choice(evidence, terms)) * evidence.units
        if step and np.array_equal(coef != 0, before != 0):
            break
    least = _power(bands, _solve(plain, plain[-1, :-1]))
    limit = MAX_STEP_RSS_RATIO * least.sum()
    if is_map and _power(bands, coef).sum() > limit > MAX_DERIVATIVE_ERROR**2 * plain[-1, -1]:
        return weigh_rows(plain, n_rows, terms, Error.WHITE)
    if terms.size is not None:  # The library's best is out of reach, but not that of these terms.
        kept = np.append(np.flatnonzero(coef), -1)
        best = np.zeros_like(coef)
        best[kept[:-1]] = _solve(plain[np.ix_(kept, kept)], plain[-1, kept[:-1]])
        least = _power(bands, best)
    is_free = not evidence.problem.bounded
    approximation = _approximation(bands, terms, coef, plain, least) if is_free else None
    return approximation or weighing._replace(evidence=evidence)
