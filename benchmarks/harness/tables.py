"""Markdown tables from raw rows."""

from collections.abc import Callable, Iterable, Sequence

import pandas as pd


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def cross_table(
    frame: pd.DataFrame,
    down: str,
    across: str,
    cell: Callable[[pd.DataFrame], str],
    heading: Callable[[object], str] = str,
    order: Sequence[str] | None = None,
    across_order: Sequence[str] | None = None,
) -> str:
    """A row for each value of `down`, in `order` or as they come, and a column per `across`."""
    columns = [
        c for c in across_order or sorted(frame[across].unique()) if (frame[across] == c).any()
    ]
    names = [name for name in order or frame[down].unique() if (frame[down] == name).any()]
    groups = dict(iter(frame.groupby([down, across])))
    rows = [[n, *(cell(groups[n, c]) if (n, c) in groups else "" for c in columns)] for n in names]
    return markdown([down, *map(heading, columns)], rows)


def is_complete(frame: pd.DataFrame) -> pd.Series:
    return frame["recovered"] == frame["equations"]


def full_recovery(frame: pd.DataFrame) -> str:
    return f"{is_complete(frame).mean():.0%}"


def mean_count(frame: pd.DataFrame) -> str:
    """The systems that are recovered, as a mean over seeds."""
    return f"{round(is_complete(frame).groupby(frame['seed']).sum().mean(), 1):g}"


def share(rows: pd.DataFrame, part: str, whole: str) -> str:
    total = rows[whole].sum()
    return f"{rows[part].sum() / total:.1%} of {total:g}" if total else "none"


def number(value: object) -> str:
    return f"{value:g}"


def percent(value: object) -> str:
    return f"{100 * float(str(value)):g}%"


def rate(flags: pd.Series) -> str:
    return f"{flags.astype(bool).mean():.1%} of {len(flags)}" if len(flags) else ""


def growth_table(frame: pd.DataFrame) -> str:
    """Of the rows that have a `case`, beside the first."""
    grown = frame[frame["case"].notna()]
    unit = grown.iloc[0]
    cases = [
        [
            r.case,
            f"{r.seconds:.2f} ({r.seconds / unit.seconds:.1f})",
            f"{r.megabytes:.0f} ({r.megabytes / unit.megabytes:.1f})",
            f"{r.recovered:.0%}",
        ]
        for r in grown.itertuples()
    ]
    labels = ["default fit", "seconds (ratio)", "peak megabytes (ratio)", "equations recovered"]
    return markdown(labels, cases)
