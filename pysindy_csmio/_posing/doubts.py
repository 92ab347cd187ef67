"""What is doubtful about the records and the formulas that the user gave a trajectory fit."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from .._data import Samples
from .._formulas import CONSTANT, VARIABLE, suit
from .._result import Doubt, Fit, Severity
from .posing import Posed

# A constant that ends this many widths from its prior's centre may be on its way to the other sign.
FAR_OUT = 2.0
# A wave's frequency is tied to its phase once its variable is this many ranges from zero.
FAR_WAVE = 3.0


def _exact_zeros(samples: Samples, names: list[str]) -> Iterator[Doubt]:
    """A deviation that was worked out from each value vanishes with it, which is seldom meant."""
    if not samples.sigma:
        return
    # A first value of zero may well be exact.
    x, sigma = (np.vstack([record[1:] for record in part]) for part in (samples.x, samples.sigma))
    vanishes = ((sigma == 0) & (x == 0)).any(axis=0) & (sigma > 0).any(axis=0)
    for column in np.flatnonzero(vanishes).tolist():
        are_censored = column in samples.limits and samples.limits[column][0] >= 0
        if not are_censored:
            yield Doubt(
                Severity.CAUTION,
                f"sigma is zero where {names[column]} is zero, which makes those values exact and "
                "may add false terms. Give them a sigma, or leave the noise to be fitted.",
            )


def _far_waves(fit: Fit, posed: Posed) -> Iterator[Doubt]:
    """Of chosen waves with two constants, whose variable lies far from zero."""
    chosen = (node for j, node in posed.task.mechanism.formulas.items() if fit.coef[:, j].any())
    waves = (part for node in chosen for part in node.walk() if part.kind in ("sin", "cos"))
    used = {k for wave in waves if len(wave.leaves(CONSTANT)) > 1 for k in wave.leaves(VARIABLE)}
    for k in sorted(used):
        if abs(posed.variables[:, k].mean()) > FAR_WAVE * np.ptp(posed.variables[:, k]):
            yield Doubt(
                Severity.CAUTION,
                f"{posed.layout.inner_names[k]} lies far from zero, so the frequency and the phase "
                "of its wave cannot be fitted apart, and may be off. Subtract its first value.",
            )


def _signed_powers(posed: Posed) -> Iterator[Doubt]:
    """Of unknown powers whose base is often negative."""
    texts, points = posed.table.texts(), posed.variables.T
    if formulas := [f for text, places in texts for f in text.whole_by_chance(points[places])]:
        yield Doubt(
            Severity.CAUTION,
            f"The formula {formulas[0]!r} has an unknown power of negative values, which were "
            "taken as zero. To keep their sign write sign(x)*abs(x)^p, or give the power equal "
            "bounds.",
        )


def _one_signed_constants(fit: Fit, posed: Posed) -> Iterator[Doubt]:
    """Of those that ran as far as their sign lets them."""
    mechanism, names = posed.task.mechanism, list(posed.task.mechanism.constants)
    if not fit.constants:
        return
    # Only the chosen formulas are read, since seeking starts takes long.
    nodes = [node for j, node in mechanism.formulas.items() if fit.coef[:, j].any()]
    said = {k: mechanism.constants[names[k]] for node in nodes for k in node.leaves(CONSTANT)}
    all_suited = suit(nodes, dict(sorted(said.items())), posed.variables.T)
    for name, value, _, _, columns in fit.constants:
        suited = all_suited[names.index(name)]
        is_open = suited.is_log and suited.lower < 0 < min(suited.starts.min(), value)
        if is_open and abs(np.log(value) - suited.centre) > FAR_OUT * suited.width:
            yield Doubt(
                Severity.ADVICE,
                f"The constant {name} was sought among positive values only, and ran to "
                f"{value:.3g}. If its sign may be negative, give it a negative start or bound.",
                tuple(np.flatnonzero(fit.coef[:, list(columns)].any(axis=1)).tolist()),
            )


def given_doubts(fit: Fit, posed: Posed) -> Iterator[Doubt]:
    if twice := [name for name, count in Counter(posed.layout.names).items() if count > 1]:
        yield Doubt(Severity.CAUTION, f"Two variables are named {twice[0]!r}. Rename one.")
    if posed.task.varying and len(posed.samples.x) == 1:
        yield Doubt(
            Severity.CAUTION,
            "varying has no effect, since x is one record. If its rows come from several "
            "specimens, pass a list with a record for each.",
        )
    yield from _exact_zeros(posed.samples, posed.layout.column_names)
    yield from _far_waves(fit, posed)
    yield from _signed_powers(posed)
    yield from _one_signed_constants(fit, posed)
