"""The doubts that can be read from a `Fit`, each with its severity and its words."""

from collections.abc import Iterator, Sequence

import numpy as np

from .findings import Alternative, Cause, Culprit, Doubt, Severity
from .fit import Fit, Leftover

# Odds of ten to one.
CLOSE_RIVAL = 4.6
MAX_LISTED = 8
# As a share of the input's spread.
NOISY_INPUT = 0.01
_UNPROVEN = {
    "time_limit": "the search stopped on the time limit; raise time_limit to go on",
    "node_limit": "the search used up its node budget; raise max_nodes, or lower max_candidates",
    "coefficient_bound": 'a coefficient reached the bound B of CPLEX; use solver="native"',
    "unproven": "the search ended without a proof",
}
_LEFT_OVER = {
    Leftover.MOTION: (
        "The state moves, but no term explains that better than chance, so the equation is empty. "
        "It may be a random walk; if not, get more data or give n_terms."
    ),
    Leftover.NOT_EXACT: (
        "The other values contradict one that was taken as exact: from x0, a sigma of zero, or a "
        "state's only value in a record. Check it, or give it a sigma."
    ),
    Leftover.TOO_FAST: (
        "The state makes all of its motion between two samples, so they show little of its law. "
        "Sample faster there."
    ),
    Leftover.TOO_SPARSE: (
        "The state moves too fast for its samples. They are too sparse to show its law, so terms "
        "may be lost or false. Sample faster."
    ),
    Leftover.NOISE_OR_MOTION: (
        "No term stands out from the noise, so the equation is empty. If the state is not at rest, "
        "it moves too fast for its samples: they are too sparse to show its law. Sample faster."
    ),
    Leftover.TRUNCATED: (
        "The states are integers, so PySINDy cut their differences to integers, and the terms may "
        "be false. Pass x.astype(float)."
    ),
    Leftover.NOISY_DERIVATIVES: (
        "The noise in the columns is too strong for a regression on them, so terms may be lost or "
        "false. Use the weak form of FieldSINDy for a PDE, and TrajectorySINDy for an ODE."
    ),
    Leftover.SMOOTH_NOISE: (
        "The terms leave far more than the noise that the finest scales show. That was fitted as "
        "smooth noise, but a missing term would look the same, so terms may be lost or false."
    ),
    Leftover.DOUBTFUL_PDE: (
        "The terms miss much of their target, or one of them is so slight that it may come from "
        "the error of the differences or windows."
    ),
    Leftover.UNEVEN_STEPS: (
        "The time steps are uneven, which the regression cannot weigh, so terms may be false. "
        "TrajectorySINDy takes any times."
    ),
}
_SETTLE = "A record from another start, or a constraint, may settle it."
_EMPTY = (Leftover.MOTION, Leftover.NOISE_OR_MOTION)


def describe_change(
    terms: Sequence[int], chosen: Sequence[int], names: Sequence[str] | None
) -> str:
    def listed(columns: Sequence[int], but: Sequence[int]) -> str:
        return ", ".join(
            f"column {j}" if names is None else f"[{names[j]}]" for j in columns if j not in but
        )

    added, dropped = listed(terms, chosen), listed(chosen, terms)
    if added and dropped:
        return f"{added} in place of {dropped}"
    return f"with {added}" if added else f"without {dropped}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _state_name(states: Sequence[str] | None, state: int) -> str:
    return f"state {state}" if states is None else states[state]


def _second_order(fit: Fit, target: int) -> str:
    """How to seek a state behind a measured one, if that has none yet."""
    equation, orders = fit.equations[target], list(fit.orders or [1] * len(fit.equations))
    if equation.misses:
        is_measured = bool(np.isfinite(equation.misses.noise))
    else:
        is_measured = bool(fit.why_not_refined) and equation.noise == "correlated"
    if not is_measured or orders[target : target + 1] != [1]:
        return ""
    orders[target] = 2
    order = f"order={orders if len(orders) > 1 else 2}"
    order = order if len(orders) <= MAX_LISTED else "an order of 2"
    return f" (TrajectorySINDy can seek one that drives this state, with {order})"


def _advice(fit: Fit, cause: Cause) -> str:
    match cause.culprit:
        case Culprit.DELAY:
            return (
                f"the input {cause.input} acts late, with a delay of about "
                f"{cause.delay:.3g}. Shift it by that time, and fit again"
            )
        case Culprit.RECORDS if fit.spreads:
            return "the records differ in more than varying lists. Try varying=True"
        case Culprit.RECORDS:
            return "the records differ in their coefficients. Try TrajectorySINDy(varying=True)"
        case Culprit.SCALE:
            return (
                "one column is on another scale than the reactions need. Give one a scale "
                "with outputs, as in "
                'Outputs({"signal": "s*B", ...}, constants=["s"])'
            )
        case Culprit.STATE:
            return f"a state is missing{_second_order(fit, cause.equation)}"
    return "a kind of term is missing. Try a wider library, or pass the states unsmoothed"


def _approximation(fit: Fit, target: int) -> str:
    equation = fit.equations[target]
    sizes = [f"the terms miss {percent(np.sqrt(equation.miss))} of their target"]
    if misses := equation.misses:
        sizes = [f"the terms miss {percent(misses.slope)} of the slope"] if misses.slope else []
        if np.isfinite(misses.run):
            sizes.append(f"a free run misses the data by {percent(misses.run)} of their spread")
    size = f": {', and '.join(sizes)}" if sizes else ""
    advice = (
        f"The likeliest cause of this approximation is that {_advice(fit, fit.cause)}"
        if fit.cause
        else "If this approximation is too rough, try a wider library, or pass the states "
        f"unsmoothed. Or look for a missing state or input{_second_order(fit, target)}"
    )
    # The tests of a cause take the noise as white, and the regression stands in when it is not.
    if fit.cause and fit.cause.culprit is not Culprit.TERM and not fit.refined:
        advice += ". But if you smoothed the states, first pass them unsmoothed"
    return f"No small model fits to within the noise{size}. {advice}."


def _differing_values(
    fit: Fit, other: Alternative, names: Sequence[str] | None
) -> dict[str, float]:
    """By name, the values that differ. A reaction is named once, with its rate."""
    rates, found = {reaction.column: reaction.rate for reaction in fit.reactions}, {}
    for e, j, value in other.cells:
        label = f"column {j}" if names is None else f"[{names[j]}]"
        is_shared = j not in rates and np.count_nonzero(fit.coef[:, j]) > 1
        size = rates[j] / fit.coef[e, j] if rates.get(j) else 1.0
        found[f"{label} in equation {e}" if is_shared else label] = value * size
    return found | dict(other.constants)


def _not_settled(
    fit: Fit, other: Alternative, names: Sequence[str] | None, states: Sequence[str] | None
) -> str:
    values = _differing_values(fit, other, names)
    listed = " and ".join(f"{name} at {value:.3g}" for name, value in values.items())
    if not other.is_open:
        return f"The values are ambiguous: there is a close rival with the same terms, {listed}."
    factors = np.array([value / (fit.coef[e, j] or np.nan) for e, j, value in other.cells])
    if len(values) == 2 and not other.constants and factors.max() < 1.2 * factors.min():
        what = f"settle only the ratio of {' and '.join(values)}"
    elif other.states:
        scaled = ", ".join(_state_name(states, a) for a in other.states)
        return (
            f"The data do not settle the scale of {scaled}: they fit as well with "
            f"{listed or 'another'}. Give one of its values with x0, or fix a coefficient or a "
            "constant."
        )
    else:
        what = f"settle only a combination of {' and '.join(values)}"
    return f"The data {what}: they fit as well with {listed}."


def _escape(fit: Fit, states: Sequence[str] | None) -> Doubt:
    escape = fit.escape
    assert escape is not None
    state, record, time = _state_name(states, escape.state), escape.record, f"{escape.time:.3g}"
    if escape.is_later:
        words = (
            f"The model blows up if record {record} is run on past its end: {state} diverges "
            f"{time} after the record's start. Do not forecast that far."
        )
    else:
        words = (
            f"The model does not run: from the start of record {record}, {state} blows up or runs "
            f"far out of the data, after a time of {time}."
        )
    is_sparse = any(equation.leftover is Leftover.TOO_SPARSE for equation in fit.equations)
    if not escape.is_sound and not is_sparse:
        words += " Try a narrower library, or bounds on the signs of its terms."
    if escape.is_quadratic:
        words += (
            " For the modes of a flow, try Constraints(equality=energy_preserving(library, "
            f"{len(fit.equations)}))."
        )
    return Doubt(Severity.CAUTION if escape.is_sound else Severity.APPROXIMATE, words)


def _noisy_inputs(fit: Fit) -> Iterator[Doubt]:
    """The noisiest of those that were smoothed, and of the others."""
    noisy = [own for own in fit.inputs if own.noise > NOISY_INPUT]
    for is_smoothed in (True, False):
        if alike := [own for own in noisy if (own.way == "smoothed") == is_smoothed]:
            name, _, noise = max(alike, key=lambda own: own.noise)
            what = "It was smoothed, but the noise that is left" if is_smoothed else "That"
            also = f" It is the noisiest of {len(alike)} such inputs." if alike[1:] else ""
            yield Doubt(
                Severity.CAUTION if is_smoothed else Severity.ADVICE,
                f"The input {name} is noisy, by {percent(noise)} of its spread. {what} may add "
                f"false terms. Check small terms against a cleaner input.{also}",
            )


def general_doubts(
    fit: Fit, names: Sequence[str] | None, states: Sequence[str] | None
) -> Iterator[Doubt]:
    """Those that are told of the fit as a whole."""
    if fit.escape:
        yield _escape(fit, states)
    yield from fit.doubts
    for other in fit.alternatives:
        concerned = tuple(filter(other.concerns, range(len(fit.equations))))
        yield Doubt(Severity.AMBIGUOUS, _not_settled(fit, other, names, states), concerned)
    if fit.refining_failed:
        yield Doubt(
            Severity.CAUTION,
            f"This is the regression's answer; the trajectory fit failed: {fit.why_not_refined}.",
        )
    if fit.is_stiff:
        yield Doubt(
            Severity.ADVICE,
            "The law may be too stiff for the fit: the records last so long beside their fastest "
            "motion that its steps cannot follow both. Fit the early and the late samples apart.",
        )
    if fit.timed_out:
        yield Doubt(
            Severity.CAUTION,
            "The search reached time_limit, and this is its best model so far. Raise time_limit.",
        )
    if (rivals := fit.network_rivals()) and rivals[0].behind < CLOSE_RIVAL:
        labels = fit.labelled([""] * fit.coef.shape[1])
        change = describe_change(rivals[0].columns, fit.network, labels)
        words = f"The reactions are ambiguous: there is a close rival, {change}. {_SETTLE}"
        yield Doubt(Severity.CAUTION, words)
    yield from _noisy_inputs(fit)
    if fit.n_unused:
        yield Doubt(
            Severity.CAUTION,
            f"{fit.n_unused} samples lie too far in time from any other to be followed, and went "
            "unused. Sample more densely there.",
        )


def _leftover(fit: Fit, target: int) -> str:
    equation = fit.equations[target]
    if equation.leftover is Leftover.STRUCTURE:
        return _approximation(fit, target)
    if equation.leftover is Leftover.ROUGH_FIELD:
        return (
            f"No small model fits to within white noise: the terms miss "
            f"{percent(np.sqrt(equation.miss))} of the slope, so some may be lost or false. The "
            "noise may be smooth or filtered, the grid too coarse, or a kind of term missing."
        )
    if equation.leftover in _EMPTY and not fit.refined:
        return (
            f"{_LEFT_OVER[equation.leftover]} If random forces drive it, central differences hide "
            "the drift: use forward differences, ps.FiniteDifference(order=1)."
        )
    return _LEFT_OVER.get(equation.leftover, "")


def equation_doubts(fit: Fit, target: int, names: Sequence[str] | None) -> Iterator[Doubt]:
    """Those that are told under one equation. `names` is None while verdicts are worked out."""

    def doubt(severity: Severity, kind: str, words: str, size: float = 0.0) -> Doubt:
        return Doubt(severity, words, (target,), kind, size)

    equation = fit.equations[target]
    chosen, problem = equation.chosen, equation.score.problem
    # A size that the clock cut short might have won, had it been finished.
    stopped = [model for model in equation.by_size.values() if model.status == "time_limit"]
    if model := chosen if chosen.status in _UNPROVEN else next(iter(stopped), None):
        words = f"The terms are not proven best (gap {model.gap:.2g}): {_UNPROVEN[model.status]}."
        yield doubt(Severity.CAUTION, model.status, words)
    if equation.at_max_terms:
        yield doubt(
            Severity.CAUTION,
            "max_terms",
            f"The size stopped at its limit of {equation.size} (max_terms, or half the rows), so "
            "a larger model may be better. Raise max_terms, or look for a missing kind of term.",
        )
    if equation.leftover in (Leftover.UNKNOWN, Leftover.NOISE_OR_MOTION):
        yield doubt(Severity.UNCHECKED, equation.leftover, _leftover(fit, target))
    elif equation.leftover is not Leftover.NOISE:
        miss = equation.misses.slope if equation.misses else np.sqrt(equation.miss)
        yield doubt(Severity.APPROXIMATE, equation.leftover, _leftover(fit, target), miss)
    if equation.misses and equation.misses.excess > 1:
        yield doubt(
            Severity.APPROXIMATE,
            Leftover.ABOVE_SIGMA,
            f"The residuals are {equation.misses.excess:.2g} times sigma, and the fit took them at "
            "that size. Either sigma is too small, or the law is not in the library.",
            equation.misses.excess,
        )
    for name, value, error, reason, _ in fit.unsettled(target):
        yield doubt(
            Severity.AMBIGUOUS,
            f"constant {name}",
            f"The data do not settle the constant {name}: {reason}, at {value:.3g} with an "
            f"error of {error:.2g}. Add records that reach where its formula bends.",
        )
    if equation.close_rival is not None:
        change = describe_change(equation.close_rival, fit.terms(target), names)
        words = f"The terms are ambiguous: there is a close rival, {change}. {_SETTLE}"
        # A change of reactions alone is told once, for the whole network.
        changed = set(equation.close_rival) ^ set(fit.terms(target))
        is_told = changed <= {reaction.column for reaction in fit.reactions}
        yield doubt(Severity.AMBIGUOUS, "ambiguous", "" if is_told else words)
    if not equation.screening_settled:
        words = "Re-screening did not settle, so a term may be missing. Raise max_candidates."
        yield doubt(Severity.CAUTION, "screening", words)
    required = equation.candidates[problem.required]
    if held := required[fit.coef[target, required] == 0].tolist():
        yield doubt(
            Severity.CAUTION,
            "held",
            f"The required columns {held} are held at zero by the constraints, so they are absent. "
            "The data would give them the other sign. Check their bounds.",
        )
    is_chosen = not equation.size_given and equation.leftover not in _EMPTY
    if equation.size == 0 and is_chosen and problem.total > 0:
        words = "No term stands out from the noise, so the equation is empty."
        yield doubt(Severity.CAUTION, "empty", words)
