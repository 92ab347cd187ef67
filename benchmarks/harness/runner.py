"""Running a suite's jobs through joblib, saving each as it ends, and resuming."""

import json
import os
import platform
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from joblib import Parallel, delayed
from tqdm.auto import tqdm

Row = dict[str, Any]
PACKAGES = "pysindy-csmio pysindy numpy scipy scikit-learn numba".split()
PACKAGES += "cplex gurobipy abess dysts pyoperon".split()
SAVE_SECONDS = 10


@dataclass(frozen=True)
class Options:
    quick: bool = False
    seeds: int | None = None
    systems: tuple[str, ...] = ()

    def seed_range(self, default: int) -> range:
        """Seeds count from 0. The package's constants were tuned on seeds from 100 up."""
        return range(self.seeds or (1 if self.quick else default))

    def chosen(self, names: Sequence[str]) -> list[str]:
        wanted = {name.lower() for name in self.systems}
        return [name for name in names if not wanted or name.lower() in wanted]


class Job(NamedTuple):
    function: Callable[..., Iterable[Row]]
    arguments: tuple

    @property
    def key(self) -> str:
        return f"{self.function.__name__}{self.arguments}".replace("'", "").replace(", ", " ")

    def run(self, ours_only: bool = False) -> list[Row]:
        """A function that can leave out the peers takes `ours_only`."""
        can_skip = "ours_only" in signature(self.function).parameters
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Every method is pushed past where it works.
            rows = self.function(*self.arguments, **({"ours_only": ours_only} if can_skip else {}))
            return [row | {"job": self.key} for row in rows]


def _identity(row: Row) -> tuple[str, ...]:
    """Rows that share this are replaced together."""
    return tuple(
        label for key in ("job", "method", "case") if isinstance(label := row.get(key), str)
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def environment() -> dict[str, Any]:
    found = {"processor": _processor(), "cores": os.cpu_count(), "system": platform.system()}
    found["python"] = platform.python_version()
    for package in PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def _save(rows: list[Row], path: Path) -> None:
    """Written aside and then renamed, so that an interruption never leaves half a job."""
    partial = path.with_suffix(".part")
    pd.DataFrame(rows).to_csv(partial, index=False, float_format="%.6g")
    partial.replace(path)


def _replaced(rows: list[Row], new_rows: list[Row]) -> list[Row]:
    """Each new row takes the place of an old one like it, so that tables keep their order."""
    waiting: dict[tuple[str, ...], list[Row]] = {}
    for row in new_rows:
        waiting.setdefault(_identity(row), []).append(row)
    jobs, result = {row["job"] for row in new_rows}, []
    for row in rows:
        own = waiting.get(_identity(row)) if row["job"] in jobs else None
        if own is None or own:
            result.append(row if own is None else own.pop(0))
    return result + [row for own in waiting.values() for row in own]


def run_jobs(
    jobs: Sequence[Job], path: Path, n_jobs: int, fresh: bool, ours_only: bool = False
) -> pd.DataFrame:
    """Add the jobs that `path` lacks (or redo them, if `fresh`), and return their rows.

    `ours_only` redoes the default's rows of every job, and keeps the others.
    """
    keys = {job.key for job in jobs}
    rows: list[Row] = pd.read_csv(path).to_dict("records") if path.exists() else []
    rows = [row for row in rows if not (fresh and row["job"] in keys)]
    done = {row["job"] for row in rows}
    waiting = [job for job in jobs if ours_only or job.key not in done]
    if len(waiting) < len(jobs):
        print(f"{len(jobs) - len(waiting)} jobs are taken from {path}; --fresh redoes them.")
    if waiting:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".json").write_text(json.dumps(environment(), indent=2) + "\n")
    finished = Parallel(n_jobs, return_as="generator_unordered")(
        delayed(Job.run)(j, ours_only and j.key in done) for j in waiting
    )
    saved = 0.0
    try:
        for new_rows in tqdm(finished, path.stem, len(waiting), unit="job", mininterval=1):
            rows = _replaced(rows, new_rows) if ours_only else rows + new_rows
            if time.monotonic() > saved + SAVE_SECONDS:
                _save(rows, path)
                saved = time.monotonic()
    finally:
        if waiting and rows:
            _save(rows, path)
    frame = pd.read_csv(path)
    return frame[frame["job"].isin(keys)]
