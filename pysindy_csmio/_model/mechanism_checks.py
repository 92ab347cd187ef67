"""What is refused or doubted of formulas and reactions, beside the search."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._formulas import CONSTANT, VARIABLE, suit
from .._inputs import Resolved, Settings
from .._report import Fit
from .._trajectory import MAX_JOINT_COLUMNS, CannotFit, Mechanism
from .columns import summands
from .formula_library import TextLibrary

# A constant that ends this many widths from its prior's centre may be on its way to the other sign.
FAR_OUT = 2.0
# A wave's frequency is tied to its phase once its variable is this many ranges from zero.
FAR_WAVE = 3.0


def check_curved_terms(mechanism: Mechanism, constraints: Resolved) -> None:
    """Each makes at least two columns of the linear problem, whatever its starts."""
    allowed, reactions = constraints.allowed, mechanism.reactions
    count = sum(
        allowed[reactions[j].direction != 0, j].all() if j in reactions else allowed[:, j].sum()
        for j in mechanism.formulas.keys() - set(mechanism.speculative)
    )
    if 2 * count > MAX_JOINT_COLUMNS:
        raise CannotFit(
            f"its {count:,} terms with constants are past the limit of {MAX_JOINT_COLUMNS:,} "
            "columns; allow each formula in fewer equations"
        )


def _in_vain(constraints: Resolved, column: int, changed: np.ndarray) -> Iterator[int]:
    """The equations through which a constraint misses a reaction, and reaches it by no other.

    One that was broadcast to every equation is meant for those that the reaction changes.
    """
    _, required, lower, upper = (own[:, column] for own in constraints[:4])
    for e in np.flatnonzero(required & ~changed).tolist():
        is_alike = (lower[e] <= 0 <= upper[e]) | ((lower == lower[e]) & (upper == upper[e]))
        if not (required & changed & is_alike).any():
            yield e
    if constraints.linear is not None:
        cells = np.arange(len(changed)) * constraints.allowed.shape[1] + column
        rows = constraints.linear.matrix[:, cells].toarray() != 0
        yield from np.nonzero(rows[~rows[:, changed].any(axis=1)])[1].tolist()


def check_reactions(
    mechanism: Mechanism, settings: Settings, constraints: Resolved, names: list[str]
) -> None:
    if mechanism.reactions and any(size is not None for size in settings.sizes):
        raise ValueError(
            "n_terms counts the terms of one equation, and a reaction spans several. Leave it "
            "out, and say which reactions are required or allowed with Constraints."
        )
    for column, (label, direction, _) in mechanism.reactions.items():
        for equation in _in_vain(constraints, column, direction != 0):
            raise ValueError(
                f"A constraint is on the reaction {label!r} in the equation of {names[equation]}, "
                "which that leaves alone. Put it in the equation of one of "
                f"{[names[a] for a in np.flatnonzero(direction)]}."
            )


def one_signed_constants(fit: Fit, mechanism: Mechanism, variables: np.ndarray) -> Iterator[str]:
    """Of those in doubtful equations that ran as far as their sign lets them."""
    is_doubtful = [own.verdict != "adequate" for own in fit.equations]
    names, in_doubt = list(mechanism.constants), fit.coef[is_doubtful]
    if not (found := [own for own in fit.constants if in_doubt[:, list(own.columns)].any()]):
        return
    declared = dict(enumerate(mechanism.constants.values()))
    suited = suit(list(mechanism.formulas.values()), declared, variables.T)
    for name, value, *_ in found:
        own = suited[names.index(name)]
        is_open = own.is_log and own.lower < 0 < own.starts.min()
        if is_open and abs(np.log(value) - own.centre) > FAR_OUT * own.width:
            yield (
                f"The constant {name} was sought among positive values only, and ran to "
                f"{value:.3g}. If its sign may be negative, give it a negative start or bound."
            )


def far_waves(
    fit: Fit, mechanism: Mechanism, variables: np.ndarray, names: list[str]
) -> Iterator[str]:
    """Of chosen waves with two constants, whose variable lies far from zero."""
    is_far = np.abs(variables.mean(axis=0)) > FAR_WAVE * np.ptp(variables, axis=0)
    chosen = (node for j, node in mechanism.formulas.items() if fit.coef[:, j].any())
    waves = (own for node in chosen for own in node.walk() if own.kind in ("sin", "cos"))
    used = {k for own in waves if len(own.leaves(CONSTANT)) > 1 for k in own.leaves(VARIABLE)}
    for k in sorted(used & set(np.flatnonzero(is_far).tolist())):
        yield (
            f"{names[k]} lies far from zero, so the frequency and the phase of its wave cannot be "
            "fitted apart, and may be off. Subtract its first value."
        )


def signed_powers(library: Any, variables: np.ndarray) -> Iterator[str]:
    """Of unknown powers whose base is often negative. The library still has its starts."""
    formulas = [
        formula
        for part, places in summands(library, np.arange(variables.shape[1]))
        if isinstance(part, TextLibrary) and part.constants_
        for formula in part._whole_by_chance(variables[:, places])
    ]
    if formulas:
        yield (
            f"The formula {formulas[0]!r} has an unknown power of negative values, which were "
            "taken as zero. To keep their sign write sign(x)*abs(x)^p, or give the power equal "
            "bounds."
        )
