"""What is doubtful about a fit, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from .confidence import CLOSE_RIVAL
from .findings import Alternative, Cause, Culprit
from .fit import Fit, Leftover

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
        "The terms miss much of their target, or one of them is so slight that the error of the "
        "differences or windows may have bought it."
    ),
    Leftover.UNEVEN_STEPS: (
        "The time steps are uneven, which the regression cannot weigh, so terms may be false. "
        "TrajectorySINDy takes any times."
    ),
}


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
    return f"{100 * share:.{0 if share >= 0.1 else 2}{'f' if share >= 0.1 else 'g'}}%"


def _second_order(fit: Fit, target: int) -> str:
    """How to seek a state behind a measured one, if that has none yet."""
    equation, orders = fit.equations[target], list(fit.orders or [1] * len(fit.equations))
    misses, was_tried = equation.misses, fit.why_not_refined and equation.noise == "correlated"
    if orders[target : target + 1] != [1] or not (
        np.isfinite(misses.noise) if misses else was_tried
    ):
        return ""
    orders[target] = 2
    order = f"order={orders if len(orders) > 1 else 2}"
    order = order if len(orders) <= MAX_LISTED else "an order of 2"
    return f" (TrajectorySINDy seeks one behind this state with {order})"


def _advice(fit: Fit, cause: Cause) -> str:
    match cause.culprit:
        case Culprit.DELAY:
            return (
                f"the input {cause.input} acts late, with a delay of about "
                f"{cause.delay:.3g}. Shift it by that time, and fit again"
            )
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
    return "a kind of term is missing: try a wider library, unless the states were smoothed"


def _approximation(fit: Fit, target: int) -> str:
    equation = fit.equations[target]
    sizes = [f"the terms miss {percent(np.sqrt(equation.miss))} of their target"]
    if misses := equation.misses:
        sizes = [f"the terms miss {percent(misses.slope)} of the slope"] * (misses.slope > 0)
        if np.isfinite(misses.run):
            sizes.append(f"a free run misses the data by {percent(misses.run)} of their spread")
    size = f": {', and '.join(sizes)}" if sizes else ""
    advice = (
        f"The likeliest cause of this approximation is that {_advice(fit, fit.cause)}"
        if fit.cause
        else "If that approximation is too rough, try a wider library, look for a missing state or "
        f"input{_second_order(fit, target)}, or pass the states unsmoothed"
    )
    return f"No small model fits to within the noise{size}. {advice}."


def describe_values(fit: Fit, other: Alternative, names: Sequence[str] | None) -> dict[str, float]:
    """By name, the values that differ. A reaction is named once, with its rate."""
    rates, found = {own.column: own.rate for own in fit.reactions}, {}
    for e, j, value in other.cells:
        label = f"column {j}" if names is None else f"[{names[j]}]"
        is_shared = j not in rates and np.count_nonzero(fit.coef[:, j]) > 1
        size = rates[j] / fit.coef[e, j] if rates.get(j) else 1.0
        found[label + f" in equation {e}" * bool(is_shared)] = value * size
    return found | dict(other.constants)


def _not_settled(
    fit: Fit, other: Alternative, names: Sequence[str] | None, states: Sequence[str] | None
) -> str:
    values = describe_values(fit, other, names)
    listed = " and ".join(f"{name} at {value:.3g}" for name, value in values.items())
    if not other.is_open:
        return f"The values are ambiguous: there is a close rival with the same terms, {listed}."
    factors = np.array([value / fit.coef[e, j] for e, j, value in other.cells])
    if len(values) == 2 and not other.constants and factors.max() < 1.2 * factors.min():
        what = f"settle only the ratio of {' and '.join(values)}"
    elif other.states:
        scaled = ", ".join(f"state {a}" if states is None else states[a] for a in other.states)
        return (
            f"The data do not settle the scale of {scaled}: they fit as well with "
            f"{listed or 'another'}. Give one of its values with x0, or fix a coefficient or a "
            "constant."
        )
    else:
        what = f"settle only a combination of {' and '.join(values)}"
    return f"The data {what}: they fit as well with {listed}."


def general_doubts(
    fit: Fit, names: Sequence[str] | None, states: Sequence[str] | None
) -> Iterator[str]:
    """What is doubtful about the fit as a whole."""
    yield from fit.remarks
    yield from (_not_settled(fit, own, names, states) for own in fit.alternatives)
    if fit.refining_failed:
        yield f"This is the regression's answer; the trajectory fit failed: {fit.why_not_refined}."
    is_doubtful = any(own.verdict != "adequate" for own in fit.equations)
    if fit.is_stiff and is_doubtful:
        yield (
            "The law may be too stiff for the fit: the records last so long beside their fastest "
            "motion that its steps cannot follow both. Fit the early and the late samples apart."
        )
    if fit.timed_out:
        yield "The search reached time_limit, and this is its best model so far. Raise time_limit."
    if fit.escape:
        state, record, time, is_later = fit.escape
        name = f"state {state}" if states is None else states[state]
        yield (
            f"The model blows up if record {record} is run on past its end: {name} diverges "
            f"{time:.3g} after the record's start. Do not forecast with it."
            if is_later
            else f"The model does not run: from the fitted start of record {record}, {name} "
            f"blows up or runs far out of the data, after a time of {time:.3g}. Try a narrower "
            "library, or bounds on the signs of its terms."
        )
    if (rivals := fit.network_rivals()) and rivals[0].behind < CLOSE_RIVAL:
        labels = fit.labelled([""] * fit.coef.shape[1])
        change = describe_change(rivals[0].columns, fit.network, labels)
        yield f"The reactions are ambiguous: there is a close rival, {change}."
    for name, way, noise in fit.inputs:
        if noise > NOISY_INPUT and (way == "smoothed" or is_doubtful):
            what = "It was smoothed, but the noise that is left" if way == "smoothed" else "That"
            yield (
                f"The input {name} is noisy, by {percent(noise)} of its spread. {what} may buy "
                "false terms."
            )
    if fit.n_unused:
        yield (
            f"{fit.n_unused} samples lie too far in time from any other to be followed, and went "
            "unused."
        )


def doubts(fit: Fit, target: int, names: Sequence[str] | None) -> Iterator[tuple[str, str]]:
    """What is doubtful about one equation: the kind, and a sentence on it."""
    equation = fit.equations[target]
    chosen, problem = equation.chosen, equation.score.problem
    # A size that the clock cut short might have won, had it been finished.
    stopped = [model for model in equation.by_size.values() if model.status == "time_limit"]
    for model in [chosen] if chosen.status in _UNPROVEN else stopped[:1]:
        status, gap = model.status, model.gap
        yield status, f"The terms are not proven best (gap {gap:.2g}): {_UNPROVEN[status]}."
    if equation.at_max_terms:
        yield (
            "max_terms",
            f"The size stopped at its limit of {equation.size} (max_terms, or half the rows), so "
            "a larger model may be better. Raise max_terms, or look for a missing kind of term.",
        )
    if equation.leftover is Leftover.STRUCTURE:
        yield equation.leftover, _approximation(fit, target)
    if equation.leftover is Leftover.ROUGH_FIELD:
        yield (
            equation.leftover,
            f"No small model fits to within white noise: the terms miss "
            f"{percent(np.sqrt(equation.miss))} of the slope, so some may be lost or false. The "
            "noise may be smooth or filtered, the grid too coarse, or a kind of term missing.",
        )
    if equation.misses and equation.misses.excess > 1:
        yield (
            Leftover.ABOVE_SIGMA,
            f"The residuals are {equation.misses.excess:.2g} times sigma, and the fit took them at "
            "that size. Either sigma is too small, or the law is not in the library.",
        )
    if equation.leftover in _LEFT_OVER:
        yield equation.leftover, _LEFT_OVER[equation.leftover]
    for name, value, error, doubt, _ in fit.unsettled(target):
        yield (
            f"constant {name}",
            f"The data do not settle the constant {name}: {doubt}, at {value:.3g} with an "
            f"error of {error:.2g}.",
        )
    changed = set(equation.close_rival or ()) ^ set(fit.terms(target))
    # A change of reactions alone is told once, for the whole network.
    if equation.close_rival is not None and not changed <= {own.column for own in fit.reactions}:
        change = describe_change(equation.close_rival, fit.terms(target), names)
        yield "ambiguous", f"The terms are ambiguous: there is a close rival, {change}."
    if not equation.screening_settled:
        yield (
            "screening",
            "Re-screening did not settle, so a term may be missing. Raise max_candidates.",
        )
    required = equation.candidates[problem.required]
    if held := required[fit.coef[target, required] == 0].tolist():
        yield (
            "held",
            f"The required columns {held} are held at zero by the constraints, so they are absent. "
            "The data would give them the other sign.",
        )
    is_chosen = not equation.size_given and equation.leftover is not Leftover.MOTION
    if equation.size == 0 and is_chosen and problem.total > 0:
        yield "empty", "No term stands out from the noise, so the equation is empty."


def _listed(targets: list[str]) -> str:
    if len(targets) > MAX_LISTED:
        return f"{len(targets)} more"
    *first, last = targets
    return f"equations {', '.join(first)} and {last}" if first else f"equation {last}"


def warning_message(fit: Fit, names: Sequence[str] | None, states: Sequence[str] | None) -> str:
    """Each kind of doubt once, however many equations share it. Empty if there is none."""
    names = None if names is None else fit.labelled(names)
    by_kind: dict[str, dict[str, str]] = {}
    for target in range(len(fit.equations)):
        for kind, sentence in doubts(fit, target, names):
            label = str(target) if states is None else f"{states[target]}'"
            by_kind.setdefault(kind, {})[label] = sentence
    parts = list(general_doubts(fit, names, states))
    for sentences in by_kind.values():
        first, *others = sentences
        also = f" The same holds for {_listed(others)}." if others else ""
        parts.append(f"Equation {first}: {sentences[first]}{also}")
    return " ".join([*parts, "See summary(model)."]) if parts else ""
