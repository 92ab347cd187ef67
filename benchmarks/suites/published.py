"""Short, noisy records by the protocols of ODR-BINDy, beside its figures and JSINDy's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer

from ..harness import peers
from ..harness.runner import Job, Options, Row
from ..harness.scoring import REFINE, score
from ..harness.tables import full_recovery, markdown, percent
from ..problems.everyday_systems import from_text

LORENZ = "-10 x + 10 y; 28 x - 1 y - 1 x z; -2.6666666667 z + 1 x y"
# name: equations, start, samples, step, degree, the deviation of 100% noise, and the levels.
PROTOCOLS: dict[str, tuple] = {
    **{
        f"Lorenz {n}": (LORENZ, (-8, 8, 27), n, 0.01, 2, 12.75, (0.1, 0.2, 0.3))
        for n in (400, 600, 1000)
    },
    "Rossler": (
        "-1 y - 1 z; 1 x + 0.2 y; 0.2 - 5.7 z + 1 x z",
        (-6, 5, 0),
        600,
        0.05,
        2,
        4.48,
        (0.05, 0.2),
    ),
    "van der Pol": ("1 y; -1 x + 0.5 y - 0.5 x^2 y", (-2, 1), 400, 0.01, 3, 1.45, (0.2,)),
    "cubic oscillator": ("-0.1 x^3 - 2 y^3; 2 x^3 - 0.1 y^3", (2, 0), 200, 0.05, 3, 0.84, (0.05,)),
}
# Per cent recovered at each level, by ODR-BINDy and by JSINDy, from the repository AHsu98/jsindy.
QUOTED = {
    "Lorenz 400": ((100, 57, 14), (70, 37, 8)),
    "Lorenz 600": ((100, 91, 54), (82, 55, 25)),
    "Lorenz 1000": ((100, 100, 92), (93, 69, 51)),
}
SYSTEMS, TIMED = list(PROTOCOLS), False
STLSQ = "STLSQ, best smoothing and threshold"


def compare(name: str, seed: int, ours_only: bool) -> Iterator[Row]:
    text, start, n, dt, degree, full_noise, levels = PROTOCOLS[name]
    runs = from_text(name, text, [start], (n - 1) * dt, n, degree)
    library = ps.PolynomialLibrary(degree)
    rng = np.random.default_rng([seed, n])
    for level in levels:
        x = runs.x[0] + level * full_noise * rng.normal(size=runs.x[0].shape)
        fits = {
            method: ps.SINDy(CSMIOOptimizer(refine=refine), library).fit(x, t=runs.t).coefficients()
            for method, refine in REFINE.items()
        }
        if not ours_only:
            fits[STLSQ] = peers.smoothed_stlsq([x], [runs.t], None, library, runs.coef)
        for method, coef in fits.items():
            yield {"system": name, "noise": level, "seed": seed, "method": method} | score(
                coef, runs.coef
            )


def jobs(options: Options) -> list[Job]:
    names = options.chosen(SYSTEMS)[-2 if options.quick else 0 :]
    return [Job(compare, (name, seed)) for name in names for seed in options.seed_range(40)]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    lines, methods = [], [*REFINE, STLSQ]
    for name in filter(set(frame["system"]).__contains__, SYSTEMS):
        for place, (level, rows) in enumerate(frame[frame["system"] == name].groupby("noise")):
            cells = [full_recovery(rows[rows["method"] == method]) for method in methods]
            quoted = [f"{own[place]}%" for own in QUOTED[name]] if name in QUOTED else ["", ""]
            lines.append([name, percent(level), *cells, *quoted])
    header = ["system", "noise", *methods, "ODR-BINDy, quoted", "JSINDy, quoted"]
    return {"published": markdown(header, lines)}
