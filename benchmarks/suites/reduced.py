"""Reduced models of flows and fields, which obey no short law: whether they run, and how soon."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pysindy as ps
from scipy.integrate import solve_ivp

from pysindy_csmio import Constraints, CSMIOOptimizer, TrajectorySINDy, energy_preserving

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import OURS, REGRESSION
from ..harness.tables import markdown
from ..harness.timing import timed
from ..problems import datasets
from ..problems.lab import DIRECT
from ..problems.modes import FLOWS, WAKE, Modes, lawful_twin, leading_modes

SYSTEMS, TIMED = [WAKE, *FLOWS], True
CONSERVING, STLSQ, TRAPPING = (
    "with energy_preserving",
    "STLSQ, best threshold",
    "TrappingSR3, best of 4",
)
METHODS = [OURS, DIRECT, REGRESSION, CONSERVING, STLSQ, TRAPPING]
# A run has blown up at this many times the largest value of the data.
BLOWN = 100.0
# A peer's model counts if its R2 on the slopes is within this of least squares on all terms.
SHORTFALL = 0.05
# The smaller, the more it is pushed to be stable.
TRAPPING_ETAS = (0.01, 1.0, 100.0, 1e4)


def _library(name: str) -> ps.PolynomialLibrary:
    """PySINDy's example of the wake has no constant."""
    return ps.PolynomialLibrary(2, include_bias=name != WAKE)


def _rows(name: str, modes: Modes) -> tuple[np.ndarray, np.ndarray]:
    slopes = np.gradient(modes.x, modes.dt, axis=0, edge_order=2)
    return np.asarray(_library(name).fit_transform(modes.x)), slopes


def _r2(name: str, modes: Modes, coef: np.ndarray) -> float:
    rows, slopes = _rows(name, modes)
    return float(1 - np.square(slopes - rows @ coef.T).sum() / len(rows) / slopes.var(axis=0).sum())


def run_of(name: str, modes: Modes, coef: np.ndarray) -> Row:
    """From the first row, for twice the record. `energy` is that of the run over the data's."""
    x, powers = modes.x, _library(name).fit(modes.x).powers_
    t = modes.dt * np.arange(2 * len(x))

    def room(_: float, state: np.ndarray) -> float:
        return float(BLOWN * np.abs(x).max() - np.abs(state).max())

    room.terminal = True  # type: ignore[attr-defined]
    run = solve_ivp(
        lambda _, state: coef @ (state**powers).prod(axis=1),
        t[[0, -1]],
        x[0],
        "LSODA",
        t,
        events=room,
        rtol=1e-8,
        atol=1e-10,
    )
    late = run.y[:, len(x) // 2 : len(x)]
    return {
        "terms": np.count_nonzero(coef),
        "r2": _r2(name, modes, coef),
        "lasts": len(run.t) / len(x),
        "energy": np.mean(late**2) / np.mean(x[len(x) // 2 :] ** 2) if run.status == 0 else np.inf,
    }


def _fitted(method: str, name: str, modes: Modes) -> tuple[np.ndarray, bool, float]:
    """The coefficients, whether a blow-up was told of, and the seconds."""
    library = _library(name)
    optimizer = CSMIOOptimizer(refine=False if method == REGRESSION else "auto")
    if method == CONSERVING:
        equality = energy_preserving(library, modes.x.shape[1])
        optimizer.set_params(constraints=Constraints(equality=equality))
    model = (TrajectorySINDy if method == DIRECT else ps.SINDy)(optimizer, library)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds = timed(model.fit, modes.x, modes.dt * np.arange(len(modes.x)))[1]
    is_told = any("blows up" in str(warning.message) for warning in caught)
    return np.asarray(model.coefficients()), is_told, seconds


def _best_run(name: str, modes: Modes, fits: list[np.ndarray]) -> Row:
    """Of those that fit about as well as any can, the longest run, and then the best energy."""
    rows, slopes = _rows(name, modes)
    least = _r2(name, modes, np.linalg.lstsq(rows, slopes)[0].T) - SHORTFALL
    distinct = list({coef.tobytes(): coef for coef in fits}.values())
    good = [coef for coef in distinct if _r2(name, modes, coef) > least] or distinct
    runs = [run_of(name, modes, coef) for coef in good]
    return min(runs, key=lambda run: (-run["lasts"], abs(np.log(run["energy"] + 1e-300))))


def _trapping(name: str, modes: Modes) -> Iterator[np.ndarray]:
    """Without an L1 weight, as in PySINDy's example of the wake. With one, a fit takes minutes."""
    shape = {"_n_tgts": modes.x.shape[1], "_include_bias": name != WAKE}
    for eta in TRAPPING_ETAS:
        optimizer = ps.TrappingSR3(
            **shape, reg_weight_lam=0.0, eta=eta, alpha_m=eta / 2, max_iter=1000, m0=0 * modes.x[0]
        )
        yield np.asarray(ps.SINDy(optimizer, _library(name)).fit(modes.x, modes.dt).coefficients())


def compare(name: str, n_modes: int, ours_only: bool) -> Iterator[Row]:
    modes, labels = leading_modes(name, n_modes), {"system": name, "modes": n_modes}
    twin = lawful_twin(modes.x.shape)
    for method in (OURS, DIRECT, REGRESSION, CONSERVING):
        # The first of the two also loads the compiled code. The twin's law needs a constant.
        lawful = [_fitted(method, "twin", twin)[2] for _ in range(2 * (method in (OURS, DIRECT)))]
        coef, is_told, seconds = _fitted(method, name, modes)
        row = {"method": method, "told": is_told, "seconds": seconds}
        yield labels | row | {"lawful": min(lawful, default=np.nan)} | run_of(name, modes, coef)
    if not ours_only:
        peer_fits = {
            STLSQ: peers.stlsq_scan(*_rows(name, modes)),
            TRAPPING: [*_trapping(name, modes)],
        }
        for method, fits in peer_fits.items():
            yield labels | {"method": method} | _best_run(name, modes, fits)


def jobs(options: Options) -> list[Job]:
    names = ["solitons"] if options.quick and not options.systems else options.chosen(SYSTEMS)
    return [
        Job(compare, (name, n_modes))
        for name in names
        if name != WAKE or datasets.is_available("modes", download=not options.quick)
        for n_modes in ((3,) if options.quick else (3, 5))
    ]


def _cell(row: Any) -> str:
    ending = f"energy {row.energy:.2g}" if row.lasts == 2 else f"blows up at {row.lasts:.2f}"
    return f"{row.terms} terms, R2 {row.r2:.2f}, {ending}"


def tables(frame: pd.DataFrame) -> dict[str, str]:
    shown = [OURS, CONSERVING, STLSQ, TRAPPING]
    cases = [
        [f"{name}, {n_modes}", *(_cell(rows[rows["method"] == m].iloc[0]) for m in shown)]
        for (name, n_modes), rows in frame.groupby(["system", "modes"], sort=False)
    ]
    lines = []
    for method in METHODS:
        rows = frame[frame["method"] == method]
        blown, ratios = rows[rows["lasts"] < 2], (rows["seconds"] / rows["lawful"]).dropna()
        is_ours = rows["told"].notna().all()
        lines.append(
            [
                method,
                f"{len(blown)} of {len(rows)}",
                (~blown["told"].astype(bool)).sum() if is_ours else "",
                rows["energy"].between(0.5, 2).sum(),
                f"{rows['terms'].median():g}",
                f"{ratios.median():.1f}; {ratios.max():.1f}" if len(ratios) else "",
            ]
        )
    header = [
        "blow up",
        "of those, in silence",
        "run with half to twice the energy",
        "median terms",
    ]
    return {
        "reduced": markdown(["method", *header, "time against a lawful fit: median; worst"], lines),
        "reduced-cases": markdown(["modes", *shown], cases),
    }
