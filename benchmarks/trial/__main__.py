"""Run the development cases, and compare them with a run that was saved earlier."""

import argparse
import time
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pysindy_csmio import CSMIOWarning

from ..harness.runner import Row
from ..harness.scoring import encode, recovered
from ..harness.tables import markdown
from .cases import few_rows
from .constants import overridden
from .kinds import KINDS

FOLDER = Path("build/trials")
COUNTS = ["exact", "silent", "alarm", "empty"]
TITLES = ["exact", "wrong in silence", "false alarms", "emptied"]


def _try(kind: str, place: int, settings: Sequence[str]) -> Row:
    make, *arguments = KINDS[kind][place]
    fit, truth = make(*arguments)
    with overridden(settings), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        try:
            coef = fit()
        except ValueError as refusal:
            coef = np.zeros((1, 1) if truth is None else truth.shape)
            warnings.warn(str(refusal), CSMIOWarning, stacklevel=1)
        seconds = time.process_time() - start
    warned = any(warning.category is CSMIOWarning for warning in caught)
    share = np.nan if truth is None else recovered(coef, truth) / len(truth)
    is_false = truth is None or bool(coef[: len(truth)][truth == 0].any())
    return {
        "kind": kind,
        "place": place,
        "case": " ".join(map(str, arguments)),
        "exact": share == 1,
        "equations": share,
        "silent": is_false and not warned,
        "alarm": share == 1 and warned and bool(np.any(truth)),
        "empty": truth is not None
        and bool((truth.any(axis=1) & ~coef[: len(truth)].any(axis=1)).any()),
        "seconds": seconds,
        "terms": encode(np.sign(coef)),
    }


def _warm_up(_: int) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        few_rows("decay", 8, 0.1).fit()


def _cells(now: pd.DataFrame, before: pd.DataFrame | None) -> list[str]:
    def figures(rows: pd.DataFrame) -> list[str]:
        counts = [str(rows[name].sum()) for name in COUNTS]
        share = rows["equations"].mean()
        return [*counts, "" if np.isnan(share) else f"{share:.0%}", f"{rows['seconds'].sum():.1f}"]

    if before is None or len(before) != len(now):
        return figures(now)
    pairs = zip(figures(before), figures(now), strict=True)
    return [new if old == new else f"{old} -> {new}" for old, new in pairs]


def _paired(now: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The cases of both runs. The plain columns are those of `before`."""
    return before.merge(now, on=["kind", "case"], suffixes=("", "_now"))


def report(now: pd.DataFrame, before: pd.DataFrame | None) -> str:
    lines = [
        [kind, len(rows), *_cells(rows, None if before is None else before[before["kind"] == kind])]
        for kind, rows in now.groupby("kind", sort=False)
    ]
    header = ["kind", "cases", *TITLES, "equations", "seconds"]
    if before is None:
        return markdown(header, lines)
    both = _paired(now, before)
    moved = (both["terms"].fillna("") != both["terms_now"].fillna("")).sum()
    lost = both[both["exact"] & ~both["exact_now"]]
    names = "; ".join(lost["kind"] + ": " + lost["case"]) or "none"
    return (
        f"{markdown(header, lines)}\n\nOther terms in {moved} of {len(both)} cases. Lost: {names}."
    )


def _moved(now: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The cases whose counts differ, with their rows of `before`."""
    both = _paired(now, before)
    return both[np.any([both[name] != both[f"{name}_now"] for name in COUNTS], axis=0)]


def _alone(setting: str, now: pd.DataFrame, before: pd.DataFrame) -> list[str]:
    """One setting's gains and losses. The rows of the two runs are the same cases."""
    changes = now[COUNTS].to_numpy(int) - before[COUNTS].to_numpy(int)
    kinds = now["kind"][changes.any(axis=1)].value_counts()
    cells = [f"+{np.sum(own > 0)} -{np.sum(own < 0)}" for own in changes.T]
    return [setting, *cells, "; ".join(f"{kind} ({count})" for kind, count in kinds.items())]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.trial", description=__doc__)
    parser.add_argument("kinds", nargs="*", help="only kinds whose names start so")
    parser.add_argument("--save", metavar="NAME", help=f"keep this run, in {FOLDER}")
    parser.add_argument("--against", metavar="NAME", help="a run that was saved")
    parser.add_argument("--set", nargs="+", default=[], metavar="[MODULE.]CONSTANT=VALUE")
    parser.add_argument("--each", action="store_true", help="then each alone, on what has moved")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args(argv)
    if not (kinds := [kind for kind in KINDS if kind.startswith(tuple(arguments.kinds or [""]))]):
        parser.error(f"no such kind; choose from {'; '.join(KINDS)}")
    if arguments.each and not (arguments.set and arguments.against):
        parser.error("--each needs --set and --against")
    with overridden(arguments.set):  # A wrong name is told before any work.
        pass
    before = pd.read_csv(FOLDER / f"{arguments.against}.csv") if arguments.against else None
    with Parallel(arguments.jobs, batch_size=1) as parallel:

        def run(places: Iterable[tuple[str, int]], settings: Sequence[str]) -> pd.DataFrame:
            return pd.DataFrame(parallel(delayed(_try)(*place, settings) for place in places))

        parallel(delayed(_warm_up)(worker) for worker in range(arguments.jobs))
        now = run([(kind, i) for kind in kinds for i in range(len(KINDS[kind]))], arguments.set)
        print(report(now, before), flush=True)
        if arguments.save:
            FOLDER.mkdir(parents=True, exist_ok=True)
            now.to_csv(FOLDER / f"{arguments.save}.csv", index=False)
        if arguments.each and len(moved := _moved(now, before)):
            places = list(zip(moved["kind"], moved["place_now"], strict=True))
            lines = [_alone(setting, run(places, [setting]), moved) for setting in arguments.set]
            print("\n" + markdown([f"alone, on {len(moved)} cases", *TITLES, "in"], lines))


if __name__ == "__main__":
    main()
