"""What is doubtful about a fit, in sentences."""

from collections.abc import Iterator

from .fit import Fit

_UNPROVEN = {
    "time_limit": "the search stopped on the time limit; raise time_limit to go on",
    "node_limit": "the search used up its node budget; raise max_nodes, or lower max_candidates",
    "coefficient_bound": 'a coefficient reached the bound B of CPLEX; use solver="native"',
    "unproven": "the search ended without a proof",
}


def doubts(fit: Fit, target: int) -> Iterator[tuple[str, str]]:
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
    if equation.approximate:
        yield (
            "approximate",
            "No small model fits, so the terms are an approximation and not a law. The library "
            "may lack a term or a state.",
        )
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


def warning_messages(fit: Fit) -> Iterator[str]:
    """One message for each kind of doubt, however many equations share it."""
    by_kind: dict[str, dict[int, str]] = {}
    for target in range(len(fit.equations)):
        for kind, sentence in doubts(fit, target):
            by_kind.setdefault(kind, {})[target] = sentence
    for sentences in by_kind.values():
        first, *others = sentences
        also = f" The same holds for equations {others}." if others else ""
        yield f"Equation {first}: {sentences[first]}{also}"
