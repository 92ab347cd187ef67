"""From moments to evidence, under white or correlated noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._report import Leftover
from .._search import Evidence, Terms, coefficients, make_evidence, quick_choice
from .diagnosis import Error, mirrors_fit
from .spectrum import BandMoments

# Rows out of time order cannot show whether a residual is differencing error. Below this
# share of the target (as an amplitude) it is assumed to be.
UNORDERED_ERROR = 3e-3
# If such a residual is a function of the state, it is differencing error for certain, and a few
# false terms can fit nearly all of it. Then the floor is higher, and the cut to pass it deeper.
SYSTEMATIC_ERROR = 1e-2
SYSTEMATIC_CUT = 1e7
# A weak form is truncated by a per cent or two. With this share of the target added to every
# residual, no term of that size can pay its price.
WEAK_FORM_ERROR = 5e-2
# The least and the most numerical error assumed of a derivative, as shares of its amplitude.
DERIVATIVE_ERROR = 1e-4
MAX_DERIVATIVE_ERROR = 1e-2
# The least, where the residual does not look like raw differentiated noise: smoothing, spatial
# derivatives and quadrature have errors of their own.
SMOOTH_ERROR = 5e-3
NOISE_FILL = 0.5
# A residual that is not noise, and has this many times the power of such errors, is structure.
PLAIN_MISFIT = 100.0
# Keeps the band weights within what a Gram matrix can resolve.
MIN_LEVEL = 1e-10
# The signal band ends where the target's power falls under this multiple of the noise level.
MIN_SIGNAL_TO_NOISE = 5.0
# A noise level that climbs by this factor is the mark of differentiated noise.
RISING = 4.0
# Noise in the columns biases the fit however many rows there are, so rows count for no more
# than this. Each term must then cut the residual by a tenth or so.
MAX_WORTH = 160.0
# Noise in the columns is taken off the Gram matrix up to this share of any direction. More
# would inflate chance correlations, so the rest is taken off the gradient.
MAX_GRAM_CORRECTION = 0.45
# A model may trail the R2 of all candidates by this much before it counts as inadequate ...
MAX_R2_SHORTFALL = 0.05
# ... and then a term need only cut the plain residual by about this share.
APPROXIMATION_CUT = 0.03
# At low frequency every map looks like x[k + 1] = x[k], and the weights can collapse onto that.
# Correcting for noisy states at most doubles a slow map's plain RSS, so more marks a collapse ...
MAX_STEP_RSS_RATIO = 2.0
# ... unless the residual is so small a share of the target that it is the error of a time step.
STEP_ERROR = 1e-2
REWEIGHINGS = 4
RESCALE = False
CORRECT = True


class Weighing(NamedTuple):
    evidence: Evidence
    band_weights: np.ndarray | None = None
    leftover: Leftover = Leftover.UNKNOWN


def weigh_rows(gram: np.ndarray, n_rows: int, terms: Terms, error: Error) -> Weighing:
    """Evidence from the rows as they are."""
    if error is Error.INTEGRATED:
        gram = gram.copy()
        gram[-1, -1] *= 1 + WEAK_FORM_ERROR**2
        return Weighing(make_evidence(gram, terms, n_rows, _discounted(n_rows)))
    if error is Error.SYSTEMATIC:
        floor = SYSTEMATIC_ERROR**2 * gram[-1, -1]
        evidence = make_evidence(gram, terms, n_rows, _discounted(n_rows), floor)
        return Weighing(replace(evidence, cut_below_floor=SYSTEMATIC_CUT))
    floor = UNORDERED_ERROR**2 * gram[-1, -1] if error is Error.UNORDERED else 0.0
    return Weighing(make_evidence(gram, terms, n_rows, n_rows, floor), None, Leftover.NOISE)


def _discounted(n_effective: float) -> float:
    return 1 / (1 / n_effective + 1 / MAX_WORTH)


def _whitening(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`root` with `root @ root.T = gram` on its well-resolved part, and the dual basis."""
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)[:, None]
    values, vectors = np.linalg.eigh(gram / norms / norms.T)
    keep = values > 1e-11
    roots = np.sqrt(values[keep])
    return vectors[:, keep] * roots * norms, vectors[:, keep] / roots / norms


def _full_fit(gram: np.ndarray) -> np.ndarray:
    _, dual = _whitening(gram[:-1, :-1])
    return dual @ (dual.T @ gram[:-1, -1])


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
    padded = np.pad(power / bands.counts, 1, mode="edge")
    return np.maximum.accumulate(np.convolve(padded, [0.25, 0.5, 0.25], "valid"))


def _rises(level: np.ndarray) -> bool:
    return bool(level[-1] > RISING * level[:3].max())


def _has_rough_fit(bands: BandMoments, coef: np.ndarray) -> bool:
    basis = np.array([np.append(coef, 0.0), np.append(-coef, 1.0)])
    return mirrors_fit(basis @ bands.grams[-3:].sum(axis=0) @ basis.T, bands.counts[-3:].sum())


def _column_noise(bands: BandMoments, coef: np.ndarray, low_level: float) -> np.ndarray | None:
    """The covariance per row of the noise in the columns, if it can be seen.

    Its shape is that of the highest bands. Where the noise is coloured or was smoothed, its
    size comes from the low-frequency residual, which is that noise passed through the model.
    """
    noise = bands.grams[-3:, :-1, :-1].sum(axis=0) / bands.counts[-3:].sum()
    overall = np.diag(bands.grams.sum(axis=0))[:-1] / bands.counts.sum()
    smooth = np.diag(noise) < 0.8 * overall  # The others are random inputs.
    noise = noise * np.outer(smooth, smooth)
    explained = coef @ noise @ coef
    if not 1e-12 * low_level < explained < 2 * low_level:
        return None
    return noise if explained > low_level / 1.6 or not RESCALE else noise * (low_level / explained)


def _without_column_noise(gram: np.ndarray, noise: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Correct the errors-in-variables bias, keeping the matrix positive and its full-fit RSS."""
    root, dual = _whitening(gram[:-1, :-1])
    shares, turn = np.linalg.eigh(dual.T @ noise @ dual)
    root, cross = root @ turn, turn.T @ (dual.T @ gram[:-1, -1])
    removed = np.clip(shares, 0, MAX_GRAM_CORRECTION)
    shift = (np.clip(shares, 0, 1) - removed) * (root.T @ coef)
    result = gram.copy()
    result[:-1, :-1] -= (root * removed) @ root.T
    result[-1, :-1] = result[:-1, -1] = gram[:-1, -1] + root @ shift
    result[-1, -1] += np.sum((cross + shift) ** 2 / (1 - removed) - cross**2)
    return result


def _weigh_bands(
    bands: BandMoments,
    terms: Terms,
    coef: np.ndarray,
    from_states: bool,
    is_map: bool,
    correct: bool,
) -> Weighing:
    """Weigh each band by one over the noise level that the model `coef` leaves."""
    power = _power(bands, coef)
    level = _level(bands, power)
    weights = 1 / level
    noisy_columns = from_states or _rises(level) or _has_rough_fit(bands, coef)
    if noisy_columns:
        strong = np.flatnonzero(bands.grams[:, -1, -1] > MIN_SIGNAL_TO_NOISE * level * bands.counts)
        weights[max(strong.max(initial=0), 2) + 1 :] = 0
    gram = np.tensordot(weights, bands.grams, 1)
    rss = weights @ power
    n_effective = max(rss, min(bands.counts.sum(), 2 * bands.counts[0]))
    floor = np.clip(
        weights @ bands.scheme_error / gram[-1, -1], DERIVATIVE_ERROR**2, MAX_DERIVATIVE_ERROR**2
    )
    # Noise fills the bands evenly. What bunches at low frequency is an error of the model.
    is_noise = rss > NOISE_FILL * bands.counts[weights > 0].sum()
    is_unsmoothed = power[-3:].sum() > 0.05 * level[-1] * bands.counts[-3:].sum()
    floor = gram[-1, -1] * (floor if is_noise and is_unsmoothed else max(floor, SMOOTH_ERROR**2))
    if CORRECT and correct and noisy_columns and is_noise and rss > floor:
        noise = _column_noise(bands, coef, level[:3].mean())
        if noise is not None:
            gram = _without_column_noise(gram, noise * (weights @ bands.counts), coef)
    worth = _discounted(n_effective) if noisy_columns else n_effective
    evidence = make_evidence(gram, terms, n_effective, worth, floor)
    # The error of an unknown scheme, such as a second difference, can be a polynomial itself.
    if not from_states and not is_map:
        evidence = replace(evidence, cut_below_floor=SYSTEMATIC_CUT)
    leftover = Leftover.NOISE if is_noise and rss > floor else Leftover.UNKNOWN
    if from_states and not is_noise and rss > PLAIN_MISFIT * floor:
        leftover = Leftover.STRUCTURE
    return Weighing(evidence, weights, leftover)


def _quick_fit(evidence: Evidence, terms: Terms) -> np.ndarray:
    return coefficients(evidence.problem, quick_choice(evidence, terms)) * evidence.units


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
    is_slow = n_effective < bands.counts.sum() / 10 and not _rises(level)
    if shortfall < MAX_R2_SHORTFALL or by_chance or not is_slow:
        return None
    worth = max(n_effective, terms.base_price / APPROXIMATION_CUT)
    return Weighing(
        make_evidence(plain, terms, n_effective, worth), np.ones(len(level)), Leftover.STRUCTURE
    )


def weigh_correlated(bands: BandMoments, terms: Terms, from_states: bool, is_map: bool) -> Weighing:
    """Estimate the noise spectrum and the model in turn.

    `from_states` says that the target was differentiated from the states in the library, and
    `is_map` that it is the next value of one.
    """
    plain, n_rows = bands.grams.sum(axis=0), int(bands.counts.sum())
    if plain[-1, -1] == 0 or not len(terms.prices):
        return weigh_rows(plain, n_rows, terms, Error.WHITE)
    # All candidates first, so that no missing term is mistaken for noise.
    coef = _full_fit(np.tensordot((bands.counts.cumsum() + 50.0) ** -2, bands.grams, 1))
    if bands.counts[:3].sum() < len(coef) and bands.counts.sum() < 4 * len(coef):
        coef = np.zeros_like(coef)
    for step in range(REWEIGHINGS):
        weighing = _weigh_bands(bands, terms, coef, from_states, is_map, correct=step > 0)
        coef = _quick_fit(weighing.evidence, terms)
    least = _power(bands, _full_fit(plain))
    if (
        is_map
        and _power(bands, coef).sum()
        > MAX_STEP_RSS_RATIO * least.sum()
        > STEP_ERROR**2 * plain[-1, -1]
    ):
        return weigh_rows(plain, n_rows, terms, Error.WHITE)
    is_free = terms.size is None and not weighing.evidence.problem.bounded
    return (_approximation(bands, terms, coef, plain, least) if is_free else None) or weighing
