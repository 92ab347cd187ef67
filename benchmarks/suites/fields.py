"""Partial differential equations from noisy fields and a few snapshots, beside STLSQ."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pysindy_csmio import Constraints, CSMIOOptimizer, FieldSINDy, summary

from ..harness import peers
from ..harness.field_peers import stlsq_on_fields
from ..harness.runner import Job, Options, Row
from ..harness.scoring import recovered, score, warns
from ..harness.tables import full_recovery, is_complete, markdown, percent, rate
from ..problems import coupled_pdes, datasets, snapshots
from ..problems.fields import Field, noisy
from ..problems.pdes import FILES, HELD_OUT, beam, field

COUPLED, ASSAYS = list(coupled_pdes.HELD_OUT), list(snapshots.HELD_OUT)
SYSTEMS, TIMED = [*HELD_OUT, *FILES, "beam", *COUPLED, *ASSAYS], False
LEVELS = (0, 0.1, 0.3, 0.5, 1)
COUPLED_LEVELS = (0, 1e-4, 0.01, 0.1)
SNAPSHOT_LEVELS = (0, 0.02, 0.05, 0.1)
OURS, WEAK, STLSQ, BEST_STLSQ = (
    "FieldSINDy()",
    "weak form, CSMIOOptimizer()",
    "weak form, STLSQ's best threshold",
    "STLSQ's best derivative and threshold",
)


def _ours(records: list[Field], x: list[np.ndarray], u: list | None) -> tuple[Row, list[str]]:
    """With the names of the columns."""

    def fit(constraints: Constraints | None) -> tuple[FieldSINDy, bool]:
        optimizer = CSMIOOptimizer(constraints=constraints)
        model = FieldSINDy(optimizer, records[0].library(), order=records[0].order)
        return model, warns(model.fit, x, [record.t for record in records], u, records[0].names)

    model, warned = fit(None)
    coef, truth = model.coefficients(), records[0].truth(model.get_feature_names())
    is_inside = np.abs(coef - truth) < 1.96 * model.standard_errors_
    row = score(coef, truth) | {
        "method": OURS,
        "warned": warned,
        "false_terms": np.sum((coef != 0) & (truth == 0)),
        "covered": is_inside[truth != 0].mean(),
    }
    if recovered(coef, truth) < len(truth):
        narrow = fit(Constraints(allowed=(coef != 0) | (truth != 0)))[0]
        told = fit(Constraints(allowed=truth != 0, required=truth != 0))[0]
        fits_better = "approximate" in model.verdicts_ and "approximate" not in told.verdicts_
        is_beaten = fits_better or recovered(narrow.coefficients(), truth) == len(truth)
        row["failed"] = "search" if is_beaten else "score"
    return row, model.get_feature_names()


def _beside_stlsq(records: list[Field], level: float, seed: int, ours_only: bool) -> Iterator[Row]:
    """Inputs on the grid are as noisy as the fields."""
    rng, first = np.random.default_rng(seed), records[0]
    x, u = [record.measured(level, rng) for record in records], None
    whole = [record.with_inputs(values) for record, values in zip(records, x, strict=True)]
    if first.parameters:
        u = [np.array(record.parameters) for record in records]
    elif first.inputs is not None:
        u = [noisy(first.inputs, level, rng)]
        whole = [np.concatenate([x[0], u[0]], axis=-1)]
    row, columns = _ours(records, x, u)
    yield row
    if not ours_only:
        coef = stlsq_on_fields(records, whole, columns, level > 0)
        yield {"method": BEST_STLSQ} | score(coef, first.truth(columns))


def coupled(name: str, grid: str, level: float, seed: int, ours_only: bool) -> Iterator[Row]:
    labels = {"system": name, "grid": grid, "noise": level, "seed": seed}
    for row in _beside_stlsq(coupled_pdes.coupled(name, grid), level, seed, ours_only):
        yield labels | row


def assay(name: str, count: int, seed: int, ours_only: bool) -> Iterator[Row]:
    records = snapshots.snapshots(name, count, seed)
    for level in SNAPSHOT_LEVELS:
        labels = {"system": name, "snapshots": count, "noise": level, "seed": seed}
        yield from (labels | row for row in _beside_stlsq(records, level, seed, ours_only))


def compare(name: str, level: float, seed: int, ours_only: bool) -> Iterator[Row]:
    labels = {"system": name, "noise": level, "seed": seed}
    record = field(name)
    u = None if record.inputs is None else [record.inputs]
    yield labels | _ours([record], [record.measured(level, seed)], u)[0]
    if ours_only:
        return
    library, targets, truth = record.posed(level, seed)
    # Window integrals are small, and STLSQ's default ridge would swamp them.
    scale = 1 / np.abs(library[:, 0]).mean()
    fits = {
        WEAK: CSMIOOptimizer().fit(library, targets).coef_,
        STLSQ: peers.stlsq(scale * library, scale * targets, truth)[1],
    }
    yield from (labels | {"method": method} | score(coef, truth) for method, coef in fits.items())


def measured() -> Iterator[Row]:
    own = beam()
    model = FieldSINDy(None, own.library(), order=2).fit(own.u, own.t, feature_names=["u"])
    equation, verdict = (
        str(summary(model, digits=2)).split("\n")[0],
        model.optimizer.results_[0].verdict,
    )
    yield {"system": "beam", "method": OURS, "terms": equation, "verdict": verdict}


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)
    if options.quick and not options.systems:
        return [Job(compare, (names[0], 0.1, 0)), Job(assay, (ASSAYS[0], 5, 0))]

    def cases(levels: tuple[float, ...], n_seeds: int) -> list[tuple[float, int]]:
        """Clean fields need one seed."""
        seeds = options.seed_range(n_seeds)
        return [(level, seed) for seed in seeds for level in levels[seed > 0 :]]

    has_files = datasets.is_available("fields", download=not options.quick)
    plain = [name for name in names if name in HELD_OUT or (has_files and name in FILES)]
    found = [Job(compare, (name, *case)) for case in cases(LEVELS, 5) for name in plain]
    found += [
        Job(coupled, (name, grid, *case))
        for case in cases(COUPLED_LEVELS, 3)
        for name in names
        if name in COUPLED
        for grid in coupled_pdes.GRIDS
    ]
    found += [
        Job(assay, (name, count, seed))
        for seed in options.seed_range(6)
        for name in names
        if name in ASSAYS
        for count in snapshots.COUNTS
    ]
    return found + [Job(measured, ())] * (has_files and "beam" in names)


def _recovery(groups: dict[str, pd.DataFrame], levels: tuple, methods: tuple[str, ...]) -> str:
    """A cell has a rate for each level of noise."""

    def cell(rows: pd.DataFrame) -> str:
        return " / ".join(full_recovery(rows[rows["noise"] == level])[:-1] for level in levels)

    lines = [
        [name, *(cell(rows[rows["method"] == method]) for method in methods)]
        for name, rows in groups.items()
        if len(rows)
    ]
    return markdown([f"noise {' / '.join(map(percent, levels))}", *methods], lines)


def _verdicts(groups: dict[str, pd.DataFrame]) -> str:
    lines = []
    for name, rows in groups.items():
        if (rows := rows[rows["method"] == OURS]).empty:
            continue
        exact, warned = is_complete(rows), rows["warned"].astype(bool)
        right, causes = rows[exact], rows["failed"].value_counts().sort_index()
        lines.append(
            [name, rate(~exact & ~warned), rate(warned[exact])]
            + [f"{right['covered'].mean():.0%}", f"{right['error'].median():.2%}"]
            + [", ".join(f"{cause} {count}" for cause, count in causes.items())]
        )
    header = ["fits", "wrong, no warning", "right fits that warn", "95% intervals that cover"]
    return markdown([*header, "error", "misses, by what failed"], lines)


def tables(frame: pd.DataFrame) -> dict[str, str]:
    frame = frame.reindex(columns=frame.columns.union(["grid", "snapshots", "failed"]))

    def by_name(names: list[str], rows: pd.DataFrame = frame) -> dict[str, pd.DataFrame]:
        return {name: rows[rows["system"] == name] for name in names}

    plain, pairs = frame[frame["system"].isin(HELD_OUT)], frame[frame["system"].isin(COUPLED)]
    four, more = frame[frame["snapshots"] == 4], frame[frame["snapshots"] > 4]
    singles = by_name(list(HELD_OUT)) | {"all of those": plain} | by_name(list(FILES))
    grids = {f"all, on {grid} grids": pairs[pairs["grid"] == grid] for grid in coupled_pdes.GRIDS}
    counts = {"all, from 5 to 8 snapshots": more, "all, from 4 snapshots": four}
    kinds = {
        "the twelve, up to 50% noise": plain[plain["noise"] < 1],
        "the twelve, at 100% noise": plain[plain["noise"] == 1],
        "coupled fields": pairs,
        "5 to 8 snapshots": more,
        "4 snapshots": four,
    }
    beams = [
        [f"`{row.terms}`", row.verdict] for row in frame[frame["system"] == "beam"].itertuples()
    ]
    return {
        "fields": _recovery(singles, LEVELS, (OURS, WEAK, STLSQ)),
        "fields-coupled": _recovery(by_name(COUPLED) | grids, COUPLED_LEVELS, (OURS, BEST_STLSQ)),
        "fields-snapshots": _recovery(
            by_name(ASSAYS, more) | counts, SNAPSHOT_LEVELS, (OURS, BEST_STLSQ)
        ),
        "fields-verdicts": _verdicts(kinds),
        "fields-beam": markdown(["the measured beam", "verdict"], beams),
    }
