"""From the doubts of a fit to its verdicts and its one warning."""

import warnings
from collections.abc import Sequence

from .._common import CSMIOWarning
from .doubts import MAX_LISTED, equation_doubts, general_doubts
from .findings import Doubt, Severity
from .fit import Fit

Names = Sequence[str] | None


def _doubts(fit: Fit, terms: Names, states: Names) -> list[Doubt]:
    terms = None if terms is None else fit.labelled(terms)
    found = list(general_doubts(fit, terms, states))
    for target in range(len(fit.equations)):
        found += equation_doubts(fit, target, terms)
    return found


def verdicts_of(fit: Fit, is_judged: bool = True) -> tuple[str, ...]:
    """A fit whose terms the score did not choose cannot be judged by it."""
    if not is_judged:
        return ("unchecked",) * len(fit.equations)
    doubts, verdicts = _doubts(fit, None, None), []
    for target in range(len(fit.equations)):
        worst = max([Severity.CAUTION, *(d.severity for d in doubts if d.concerns(target))])
        verdicts.append("adequate" if worst is Severity.CAUTION else worst.name.lower())
    return tuple(verdicts)


def told_doubts(fit: Fit, verdicts: Sequence[str], terms: Names, states: Names) -> list[Doubt]:
    """Those that the user is told of, with the names of the `terms` and the `states`."""
    doubtful = [e for e, verdict in enumerate(verdicts) if verdict in ("ambiguous", "approximate")]
    return [
        doubt
        for doubt in _doubts(fit, terms, states)
        if doubt.words and (doubt.severity > Severity.ADVICE or any(map(doubt.concerns, doubtful)))
    ]


def _listed(targets: list[str]) -> str:
    if len(targets) > MAX_LISTED:
        return f"{len(targets)} more"
    *first, last = targets
    return f"equations {', '.join(first)} and {last}" if first else f"equation {last}"


def _line(alike: list[Doubt], states: Names) -> str:
    alike = sorted(alike, key=lambda doubt: (-doubt.severity, -doubt.size))
    targets = [doubt.equations[0] for doubt in alike if doubt.kind and doubt.equations]
    if not targets:
        return alike[0].words
    first, *others = dict.fromkeys(str(e) if states is None else f"{states[e]}'" for e in targets)
    same = "The same" if len({doubt.words for doubt in alike}) == 1 else "The same kind of doubt"
    also = f" {same} holds for {_listed(others)}." if others else ""
    return f"Equation {first}: {alike[0].words}{also}"


def warn_of(doubts: Sequence[Doubt], states: Names, stacklevel: int) -> None:
    """A line for each kind of doubt, worst first, however many equations share it."""
    groups: dict[str, list[Doubt]] = {}
    for doubt in sorted(doubts, key=lambda doubt: -doubt.severity):
        groups.setdefault(doubt.kind or doubt.words, []).append(doubt)
    if lines := [_line(group, states) for group in groups.values()]:
        message = "\n".join([*lines, "See summary(model)."])
        warnings.warn(message, CSMIOWarning, stacklevel=stacklevel + 1)
