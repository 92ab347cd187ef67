"""Generated experiments with outputs, an unmeasured state, or records that differ."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pysindy as ps

from pysindy_csmio import Constraints, CSMIOOptimizer, Outputs, TrajectorySINDy

from ..harness.runner import Job, Options, Row
from ..harness.scoring import recovered, warns
from ..harness.tables import markdown, rate
from ..problems.lab import KINDS, specimens
from ..problems.lab.specimens import Specimens

SYSTEMS, TIMED = KINDS, False
N_EXPERIMENTS = 280


def _fitted(own: Specimens, known: Constraints | None = None) -> tuple[TrajectorySINDy, bool]:
    outputs = (
        Outputs(own.outputs, ["s"] * ("s" in own.outputs["column x"])) if own.outputs else None
    )
    optimizer, library = CSMIOOptimizer(constraints=known), ps.PolynomialLibrary(2)
    model = TrajectorySINDy(optimizer, library, outputs=outputs, varying=own.x0 is None)
    return model, warns(model.fit, own.x, [own.t] * len(own.x), own.u, own.names, x0=own.x0)


def _is_beaten(own: Specimens, model: TrajectorySINDy) -> bool:
    told = _fitted(own, Constraints(allowed=own.coef != 0, required=own.coef != 0))[0]
    return told.optimizer._fitted.score < model.optimizer._fitted.score


def _in_band(own: Specimens, model: TrajectorySINDy) -> float:
    if own.fresh is None:
        return np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, lower, upper = model.forecast(own.t, own.fresh[0])
    return float(np.mean(((lower <= own.fresh) & (own.fresh <= upper))[1:]))


def fit(seed: int, ours_only: bool) -> Iterator[Row]:
    own = specimens(seed)
    row = {"system": KINDS[seed % len(KINDS)], "method": "TrajectorySINDy()", "seed": seed}
    row["law"] = own.law
    try:
        model, warned = _fitted(own)
    except ValueError:
        yield row | {"exact": False, "warned": True, "beaten": True}
        return
    coef, errors = model.coefficients(), model.optimizer.standard_errors_
    is_exact, true = recovered(coef, own.coef) == len(coef), own.coef != 0
    yield row | {
        "exact": is_exact,
        "warned": warned,
        "beaten": not is_exact and _is_beaten(own, model),
        "covered": np.mean((np.abs(coef - own.coef) < 1.96 * errors)[true]) if is_exact else np.nan,
        "in_band": _in_band(own, model) if is_exact else np.nan,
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
                f"{rows['beaten'].astype(bool).mean():.1%}",
                f"{rows['covered'].mean():.0%}",
                f"{rows['in_band'].mean():.0%}".replace("nan%", ""),
                f"{rows['differ'].mean():.0%}" if kind.startswith("records") else "",
            ]
        )
    header = ["exactly the true terms", "wrong, with no warning", "beaten by the true terms"]
    return {
        "specimens": markdown(
            ["kind", *header, "95% intervals that cover", "bands", "said to differ"], lines
        )
    }
