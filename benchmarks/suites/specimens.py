"""Generated experiments with outputs, and with records that differ."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import Outputs, TrajectorySINDy

from ..lab import KINDS, specimens
from ..runner import Job, Options, Row
from ..scoring import recovered, warns
from ..tables import markdown, rate

SYSTEMS, TIMED = KINDS, False
N_EXPERIMENTS = 180


def fit(seed: int, ours_only: bool) -> Iterator[Row]:
    own = specimens(seed)
    outputs = own.outputs and Outputs(own.outputs, ["s"] * ("s" in own.outputs["column x"]))
    model = TrajectorySINDy(None, ps.PolynomialLibrary(2), outputs=outputs, varying=not outputs)
    row = {"system": KINDS[seed % len(KINDS)], "method": "TrajectorySINDy()", "seed": seed}
    row["law"] = own.law
    try:
        warned = warns(model.fit, own.x, [own.t] * len(own.x), own.u, own.names, x0=own.x0)
    except ValueError:
        yield row | {"exact": False, "warned": True}
        return
    coef, errors = model.coefficients(), model.optimizer.standard_errors_
    is_exact, true = recovered(coef, own.coef) == len(coef), own.coef != 0
    yield row | {
        "exact": is_exact,
        "warned": warned,
        "covered": np.mean((np.abs(coef - own.coef) < 1.96 * errors)[true]) if is_exact else np.nan,
        "differ": float(np.ptp(model.record_coefficients_, axis=0).any()),
    }


def jobs(options: Options) -> list[Job]:
    seeds = options.seed_range(N_EXPERIMENTS) if options.seeds or not options.quick else [1]
    names = options.chosen(SYSTEMS)
    return [Job(fit, (seed,)) for seed in seeds if KINDS[seed % len(KINDS)] in names]


def tables(frame: pd.DataFrame) -> dict[str, str]:
    lines = []
    for kind in (kind for kind in KINDS if (frame["system"] == kind).any()):
        rows = frame[frame["system"] == kind]
        exact, warned = (rows[name].astype(bool) for name in ("exact", "warned"))
        lines.append(
            [
                kind,
                rate(exact),
                f"{np.mean(~exact & ~warned):.1%}",
                f"{rows['covered'].mean():.0%}",
                f"{rows['differ'].mean():.0%}" if kind.startswith("records") else "",
            ]
        )
    header = ["exactly the true terms", "wrong, with no warning", "95% intervals that cover"]
    return {"specimens": markdown(["kind", *header, "said to differ"], lines)}
