"""What is doubtful about a fit, in sentences."""

from collections.abc import Iterator, Sequence

from .fit import Fit, Leftover

MAX_LISTED = 8
_UNPROVEN = {
    "time_limit": "the search stopped on the time limit; raise time_limit to go on",
    "node_limit": "the search used up its node budget; raise max_nodes, or lower max_candidates",
    "coefficient_bound": 'a coefficient reached the bound B of CPLEX; use solver="native"',
    "unproven": "the search ended without a proof",
}
_LEFT_OVER = {
    Leftover.STRUCTURE: (
        "No small model fits, so the terms are an approximation and not a law: what is left over "
        "is not noise. Try a wider library, look for a missing state or input, or pass the states "
        "unsmoothed."
    ),
    Leftover.NOISY_DERIVATIVES: (
        "The noise in the columns is too strong for a regression on them, so terms may be lost or "
        "false. Use the weak form (WeakPDELibrary) for a PDE, and TrajectorySINDy for an ODE."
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
    if equation.leftover in _LEFT_OVER:
        yield equation.leftover, _LEFT_OVER[equation.leftover]
    if equation.close_rival is not None:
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
    if equation.size == 0 and not equation.size_given and problem.total > 0:
        yield "empty", "No term stands out from the noise, so the equation is empty."


def _listed(targets: list[int]) -> str:
    if len(targets) > MAX_LISTED:
        return f"{len(targets)} more"
    *first, last = map(str, targets)
    return f"equations {', '.join(first)} and {last}" if first else f"equation {last}"


def warning_message(fit: Fit, names: Sequence[str] | None) -> str:
    """Each kind of doubt once, however many equations share it. Empty if there is none."""
    by_kind: dict[str, dict[int, str]] = {}
    for target in range(len(fit.equations)):
        for kind, sentence in doubts(fit, target, names):
            by_kind.setdefault(kind, {})[target] = sentence
    parts = []
    if fit.refining_failed:
        parts.append(
            f"This is the regression's answer; the trajectory fit failed: {fit.why_not_refined}."
        )
    for sentences in by_kind.values():
        first, *others = sentences
        also = f" The same holds for {_listed(others)}." if others else ""
        parts.append(f"Equation {first}: {sentences[first]}{also}")
    return " ".join([*parts, "See summary(model)."]) if parts else ""
