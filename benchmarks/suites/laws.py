"""`TrajectorySINDy` on positions alone, and on laws with sines, exponentials or saturations."""

from collections.abc import Iterator

import pandas as pd
import pysindy as ps

from pysindy_csmio import TrajectorySINDy

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import score
from ..harness.tables import cross_table, full_recovery, percent
from ..problems.everyday_systems import from_text
from ..problems.function_laws import CURVED, curved, curved_library

# name: equations, starts, duration, samples and degree.
OSCILLATORS: dict[str, tuple] = {
    "van der Pol": ("1 y; -1 x + 1 y - 1 x^2 y", [(0.5, 0)], 30, 1000, 3),
    "Duffing": ("1 y; -1 x - 0.15 y - 0.8 x^3", [(2, 0)], 30, 1000, 3),
}
SYSTEMS, TIMED = [*OSCILLATORS, *CURVED], False
MODEL, STLSQ = "TrajectorySINDy()", "STLSQ, best smoothing and threshold"


def positions(name: str, seed: int) -> Iterator[Row]:
    runs = from_text(name, *OSCILLATORS[name])
    for level in (0.03, 0.1, 0.2, 0.3):
        model = TrajectorySINDy(None, ps.PolynomialLibrary(3), order=2)
        model.fit(runs.measured(level, False, seed)[0][:, 0], runs.t)
        yield {"system": name, "noise": level, "seed": seed, "method": MODEL} | score(
            model.coefficients(), runs.coef
        )


def functions(name: str, seed: int, ours_only: bool) -> Iterator[Row]:
    runs = curved(name)
    x, t = runs.measured(0.05, False, seed), [runs.t] * len(runs.x)
    fits = {MODEL: TrajectorySINDy(None, curved_library()).fit(x, t).coefficients()}
    if not ours_only:
        fits[STLSQ] = peers.smoothed_stlsq(x, t, None, curved_library(), runs.coef)
    for method, coef in fits.items():
        yield {"system": name, "noise": 0.05, "seed": seed, "method": method} | score(
            coef, runs.coef
        )


def jobs(options: Options) -> list[Job]:
    return [
        Job(positions if name in OSCILLATORS else functions, (name, seed))
        for name in options.chosen(SYSTEMS)[: 3 if options.quick else None]
        for seed in options.seed_range(40 if name in OSCILLATORS else 10)
    ]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    is_oscillator = frame["system"].isin(OSCILLATORS)
    return {
        "laws-positions": cross_table(
            frame[is_oscillator], "system", "noise", full_recovery, percent, SYSTEMS
        ),
        "laws-functions": cross_table(
            frame[~is_oscillator], "system", "method", full_recovery, str, SYSTEMS, [MODEL, STLSQ]
        ),
    }
