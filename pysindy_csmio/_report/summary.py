"""A fitted model in words and tables, as text or HTML."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._result import (
    CLOSE_RIVAL,
    Doubt,
    EquationResult,
    Fit,
    Misses,
    ModelResult,
    Result,
    Rival,
    Spread,
    TrajectoryResult,
    describe_change,
    equation_result,
    inclusion_probabilities,
    percent,
)
from .labels import Labels, labelled_result

LOW_R2 = 0.5
# Filtering leaves few effective rows, on which a random walk reaches 0.8 by chance.
LOW_FILTERED_R2 = 0.9
COLUMNS = ("term", "coefficient", "std. error", "probability")
LONG_ODDS = 9.95e5
MEANINGS = {
    "adequate": "only noise is left, and no rival is close",
    "ambiguous": "the data do not settle this equation",
    "approximate": "the model does not wholly describe the data",
    "unchecked": "this fit cannot tell whether only noise is left",
}


class _Section(NamedTuple):
    equation: str
    facts: str
    rows: list[tuple[str, ...]]
    rivals: list[str]
    cautions: list[str]
    header: tuple[str, ...] = COLUMNS


@dataclass(frozen=True, repr=False)
class Summary:
    """Prints as text, and shows as HTML in a notebook."""

    __module__ = "pysindy_csmio"

    _sections: tuple[_Section, ...]
    _stage: str = ""

    def __repr__(self) -> str:
        text = "\n\n".join("\n".join(_text_lines(section)) for section in self._sections)
        return f"{text}\n{self._stage}".rstrip()

    def _repr_html_(self) -> str:
        closing = (f"<p>{escape(line)}</p>" for line in self._stage.splitlines())
        return "\n".join([*map(_html, self._sections), *closing])


def _text_lines(section: _Section) -> Iterator[str]:
    yield section.equation
    yield f"  {section.facts}"
    table = [section.header, *section.rows] if section.rows else []
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *numbers in table:
        cells = (cell.rjust(width) for cell, width in zip(numbers, widths[1:], strict=True))
        yield "  " + "  ".join([name.ljust(widths[0]), *cells])
    yield from (f"  Rival: {rival}" for rival in section.rivals)
    yield from (f"  Caution: {caution}" for caution in section.cautions)


def _html(section: _Section) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in section.rows)
    table = f"<table><thead>{row('th', section.header)}</thead><tbody>{body}</tbody></table>"
    notes = [f"<li>Rival: {escape(rival)}</li>" for rival in section.rivals]
    facts = "<br>".join(escape(line.strip()) for line in section.facts.splitlines())
    notes += [f"<li><b>Caution:</b> {escape(caution)}</li>" for caution in section.cautions]
    return (
        f"<div><h4><code>{escape(section.equation)}</code></h4><p>{facts}</p>"
        f"{table if body else ''}<ul>{''.join(notes)}</ul></div>"
    )


def _right_side(coef: np.ndarray, names: list[str], digits: int) -> str:
    parts = [
        f"{'-' if coef[j] < 0 else '+'} {abs(coef[j]):.{digits}g}"
        + ("" if names[j] == "1" else f" {names[j]}")
        for j in np.flatnonzero(coef)
    ]
    text = " ".join(parts)
    return "0" if not text else text[2:] if text[0] == "+" else "-" + text[2:]


def _describe(rival: Rival, chosen: tuple[int, ...], names: list[str]) -> str:
    is_same = rival.terms == chosen
    change = (
        "other values of these terms" if is_same else describe_change(rival.terms, chosen, names)
    )
    return f"{change}; {_odds(rival.behind)}"


def _odds(behind: float) -> str:
    """Of a rival against the chosen model."""
    if abs(behind) > 2 * np.log(LONG_ODDS):
        number = "over a million"
    else:
        number = f"{float(f'{np.exp(abs(behind) / 2):.2g}'):,g}"
    if number == "1":
        return "even odds"
    return f"odds of 1 to {number}" if behind > 0 else f"odds of {number} to 1"


def describe_noise(misses: Misses) -> str:
    constant, counts, relative = np.sqrt(misses.parts or (0.0, 0.0, 0.0))
    parts = {
        "constant": f"{constant:.2g}" if constant else "",
        "count-like": f"{counts:.2g} times the root of each value" if counts else "",
        "relative": f"{percent(relative)} of each value" if relative else "",
    }
    parts = {kind: size for kind, size in parts.items() if size and (counts or relative)}
    kinds, sizes = [misses.noise_kind], ""
    if len(parts) == 1:
        [(kind, size)] = parts.items()
        kinds, sizes = [*kinds, kind], f" ({size})"
    elif parts:
        listed = ", ".join(f"{kind} part {size}" for kind, size in parts.items())
        kinds, sizes = [*kinds, "mixed"], f" ({listed})"
    if misses.excess:
        kinds.append("partly given" if any(misses.parts) else "given")
    rounding = f", rounded to {misses.rounding:.3g}" if misses.rounding else ""
    return f"{', '.join(kinds)} noise of {misses.noise:.2g}{sizes}{rounding}"


def _left_over(result: EquationResult, misses: Misses | None, is_of_path: bool) -> str:
    """R2 is shown if it `is_of_path`, or all that there is. A noisy derivative makes it low."""
    if misses is None and result.filtered_r2 is None:
        return f"R2 {result.r2:.4f}; {result.noise} noise"
    if misses is None:
        return (
            f"R2 {result.filtered_r2:.4f} with the noise filtered out, and {result.r2:.4f} with "
            f"it; {result.noise} noise"
        )
    process = "no process noise"
    if misses.slope:
        process = f"process noise of {percent(misses.slope)} of the slope"
    if np.isnan(misses.noise):
        return f"not measured; {process}"
    r2 = f"R2 {result.r2:.4f}; " if is_of_path else ""
    return f"{r2}{describe_noise(misses)}; {process}"


def _proof(result: EquationResult) -> str:
    if result.status == "optimal":
        count = len(result.candidates)
        return f"proven best of its size among {count} candidate{'' if count == 1 else 's'}"
    if result.status == "local":
        return "better than each rival that was refitted"
    return f"not proven ({result.status.replace('_', ' ')}, gap {result.gap:.2g})"


def _row(name: str, value: float, error: float, probability: float, digits: int) -> tuple[str, ...]:
    return name, f"{value:.{digits}g}", f"{error:.2g}", f"{probability:.2f}"


def _equations(
    result: Result, labels: Labels, doubts: list[Doubt], digits: int, n_rivals: int
) -> Iterator[_Section]:
    fit, names = result.fit, result.fit.labelled(labels.terms)
    for i, probabilities in enumerate(result.inclusion_probabilities()):
        equation, coef, rivals = equation_result(result, i), fit.coef[i], result.rivals(i)
        cautions = [doubt.words for doubt in doubts if doubt.kind and doubt.concerns(i)]
        if equation.r2 < LOW_R2 and (equation.filtered_r2 or 0) < LOW_FILTERED_R2:
            cautions.append(
                "This equation explains little of its target: the target is mostly noise, or "
                "terms are missing."
            )
        if equation.verdict == "unchecked" and rivals and rivals[0].behind < CLOSE_RIVAL:
            cautions.append("There is a close rival; the data do not clearly prefer these terms.")
        left = _left_over(equation, fit.equations[i].misses, isinstance(result, ModelResult))
        yield _Section(
            f"{labels.left_sides[i]} = {_right_side(coef, labels.terms, digits)}",
            f"{equation.verdict}: {MEANINGS[equation.verdict]}\n  {left}; {_proof(equation)}",
            [
                _row(names[j], coef[j], fit.errors[i, j], probabilities[j], digits)
                for j in equation.terms
            ],
            [_describe(rival, equation.terms, names) for rival in rivals[:n_rivals]],
            cautions,
        )


def _reactions(fit: Fit, terms: list[str], digits: int, n_rivals: int) -> _Section:
    chosen, names = [reaction for reaction in fit.reactions if reaction.rate], fit.labelled(terms)
    shares = inclusion_probabilities([Rival(*network) for network in fit.networks], len(names))
    rivals = [Rival(*network) for network in fit.network_rivals()[:n_rivals]]
    return _Section(
        "Reactions",
        f"{len(chosen)} of {len(fit.reactions)} candidates",
        [_row(label, rate, error, shares[j], digits) for j, label, rate, error in chosen],
        [_describe(rival, fit.network, names) for rival in rivals],
        [],
        ("reaction", "rate", *COLUMNS[2:]),
    )


def _constants(fit: Fit, digits: int) -> _Section:
    unsettled = [constant.name for constant in fit.constants if constant.doubt]
    unsettled += [k for other in fit.alternatives for k, _ in other.constants if k not in unsettled]
    facts = f"the data do not settle {', '.join(unsettled)}" if unsettled else "settled by the data"
    rows = [_row(name, value, error, 0.0, digits)[:3] for name, value, error, *_ in fit.constants]
    return _Section("Constants", facts, rows, [], [], ("constant", "value", COLUMNS[2]))


def _outputs(fit: Fit) -> _Section:
    lines = [
        f"{name} = {formula}; R2 {r2:.4f}; {describe_noise(misses)}"
        for name, formula, r2, misses in fit.outputs
    ]
    return _Section("Outputs", "\n  ".join(lines), [], [], [])


def _spread_name(spread: Spread, fit: Fit, labels: Labels) -> str:
    if spread.constant:
        return spread.constant
    name = fit.labelled(labels.terms)[spread.column]
    is_reaction = any(reaction.column == spread.column for reaction in fit.reactions)
    return name if is_reaction else f"{name} in {labels.left_sides[spread.equation]}"


def _spreads(fit: Fit, labels: Labels) -> _Section:
    rows = list[tuple[str, ...]]()
    for spread in fit.spreads:
        size = percent(spread.size) if spread.is_relative else f"{spread.size:.2g}"
        rows.append((_spread_name(spread, fit, labels), size if spread.size else "none"))
    do_differ = any(spread.size for spread in fit.spreads)
    facts = "the records differ, so the errors above are of the values for their population"
    if not do_differ:
        facts = "the records are alike, as far as the noise lets one tell"
    return _Section("Between records", facts, rows, [], [], ("value", "spread"))


def _each_record(result: TrajectoryResult, labels: Labels, digits: int) -> _Section:
    header, columns = ["record"], [[str(k) for k in range(len(result.records))]]
    for spread in (spread for spread in result.fit.spreads if spread.size):
        header.append(_spread_name(spread, result.fit, labels))
        pairs = zip(*result.record_values(spread), strict=True)
        columns.append([f"{value:.{digits}g} +- {error:.2g}" for value, error in pairs])
    facts = "the values that differ, with their standard errors"
    return _Section("Each record", facts, list(zip(*columns, strict=True)), [], [], tuple(header))


def _species(result: Result) -> list[str]:
    """Reactions keep their own names for the variables, which go by position."""
    if not isinstance(result, ModelResult) or not result.fit.reactions:
        return []
    pairs = {
        f"{own} is {result.variables[k]}": None
        for text, places in result.table.texts()
        for own, k in zip(text.source.variables, places, strict=False)
        if own != result.variables[k]
    }
    return [f"In the reactions, {' and '.join(pairs)}."] if pairs else []


def _closing_lines(fit: Fit, doubts: list[Doubt], states: list[str]) -> Iterator[str]:
    for state, value, count in fit.clippings:
        name = fit.outputs[state].name if fit.outputs else states[state]
        yield f"{count} values of {name} at {value:.6g} were taken to rest against a limit."
    yield from (f"The input {name} is {way} between samples." for name, way, _ in fit.inputs)
    yield from (f"Caution: {doubt.words}" for doubt in doubts if not doubt.kind)
    if fit.why_not_refined:
        yield f"Not refined by the trajectory fit: {fit.why_not_refined}."
    elif fit.refined:
        yield "Fitted to the trajectory."


def summary(
    model: Any,
    *,
    terms: Sequence[str] | None = None,
    equations: Sequence[str] | None = None,
    digits: int = 4,
    n_rivals: int = 2,
) -> Summary:
    """Describe a fit: each equation with its verdict, its errors and its closest rivals.

    Parameters
    ----------
    model : fitted PySINDy model or CSMIOOptimizer
        A model's optimizer must be a `CSMIOOptimizer`.
    terms, equations : sequence of str, optional
        Names for the library's columns and for the states, in place of the model's.
    digits : int, default 4
        Significant digits. `model.print()` counts decimals, and so hides a rate of 3e-05.
    n_rivals : int, default 2
        How many other models to list under each equation.

    Returns
    -------
    Summary
        Prints as text, and shows as a table in a notebook.

    Raises
    ------
    sklearn.exceptions.NotFittedError
        If the model has not been fitted.
    """
    result, labels = labelled_result(model, terms, equations)
    fit = result.fit
    doubts = result.doubts(labels.terms, labels.equations)
    sections = list(_equations(result, labels, doubts, digits, n_rivals))
    if fit.reactions:
        sections.insert(0, _reactions(fit, labels.terms, digits, n_rivals))
    if fit.outputs:
        sections.append(_outputs(fit))
    if fit.spreads:
        sections.append(_spreads(fit, labels))
    if isinstance(result, TrajectoryResult) and any(spread.size for spread in fit.spreads):
        sections.append(_each_record(result, labels, digits))
    if fit.constants:
        sections.append(_constants(fit, digits))
    closing = [*_species(result), *_closing_lines(fit, doubts, labels.equations)]
    return Summary(tuple(sections), "\n".join(closing))
