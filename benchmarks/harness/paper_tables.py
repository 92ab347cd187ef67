"""The paper's tables, drawn from the raw rows of the `paper` suite."""

import numpy as np
import pandas as pd

from ..problems import systems
from . import quoted
from .scoring import decode
from .tables import full_recovery, markdown, number

STLSQ, STLSQ_BEST = "STLSQ", "STLSQ, best threshold"
PAPER, CV = "paper, sizes given", "paper, cross-validated"
DEFAULT, SIZED, FINITE = "default", "default, sizes given", "default, finite differences"
METHODS = (STLSQ, STLSQ_BEST, PAPER, CV, DEFAULT, SIZED, FINITE)


def _recovery_cell(rows: pd.DataFrame, n_equations: int) -> str:
    mean, tried = f"{round(rows['recovered'].mean(), 2):g}", int(rows["equations"].max())
    if tried < n_equations:
        return f"{mean} of {tried}"
    return mean if len(rows) == 1 else f"{mean} ({full_recovery(rows)})"


def _recovery(rows: pd.DataFrame, printed: dict[float, tuple[float, int, int]]) -> str:
    methods = [method for method in METHODS if (rows["method"] == method).any()]
    lines = []
    for sigma, own in rows[rows["noise"].isin(printed)].groupby("noise"):
        snr, by_pysindy, by_csmio = printed[sigma]
        cells = [_recovery_cell(own[own["method"] == m], rows["equations"].max()) for m in methods]
        ours = np.format_float_positional(own["snr"].mean(), 3, fractional=False, trim="-")
        lines.append([number(sigma), ours, f"{snr:.3f}", f"{by_pysindy}, {by_csmio}", *cells])
    return markdown(["noise", "SNR", "quoted SNR", "quoted PySINDy, CS-MIO", *methods], lines)


def _coefficients(rows: pd.DataFrame, system: systems.System) -> str:
    """The true terms' coefficients; a zero means that the term was missed."""
    names, places = systems.term_names(system.degree, system.state_names), np.argwhere(system.coef)
    fits = [
        (r.noise, r.method, decode(r.coefficients, system.coef.shape)) for r in rows.itertuples()
    ]
    if system.name == "lorenz96":
        # Constant, own state, the product that adds, the product that subtracts.
        columns = [
            sorted(np.flatnonzero(c), key=lambda j: (j > len(system.coef), -c[j]))
            for c in system.coef
        ]
        header = [
            f"{m}: {t}" for _, m, _ in fits for t in ("F", "x[j]", "x[j+1] x[j-1]", "x[j-2] x[j-1]")
        ]
        lines = [
            [i + 1, *(f"{v:.4f}" for *_, c in fits for v in c[i, own])]
            for i, own in enumerate(columns)
        ]
        return markdown(["j", *header], lines)
    header = [f"{names[j]} in {system.state_names[i]}" for i, j in places]
    lines = [
        [
            number(sigma),
            method,
            *(f"{c[i, j]:.4f}" for i, j in places),
            np.count_nonzero(c[system.coef == 0]),
        ]
        for sigma, method, c in fits
    ]
    return markdown(["noise", "method", *header, "false terms"], lines)


def _cylinder(rows: pd.DataFrame, degree: int) -> str:
    names, digits = systems.term_names(degree, "xyz"), degree + 2
    fits = {r.method: decode(r.coefficients, (3, len(names))) for r in rows.itertuples()}
    fits["quoted"] = np.array([[e.get(name, 0) for name in names] for e in quoted.CYLINDER[degree]])
    columns = [(i, method) for i in range(3) for method in (STLSQ, PAPER, "quoted")]
    lines = [
        [name, *(f"{fits[m][i, j]:.{digits}f}" if fits[m][i, j] else "0" for i, m in columns)]
        for j, name in enumerate(names)
    ]
    return markdown(["term", *(f"{'xyz'[i]}' {m.split(',')[0]}" for i, m in columns)], lines)


def true_system(name: str) -> systems.System:
    """A system at the paper's degree, for its true coefficients."""
    return systems.logistic(0, 0) if name == "logistic" else getattr(systems, name)(10)


def tables(frame: pd.DataFrame) -> dict[str, str]:
    result = {}
    for (name, kind), rows in frame.groupby(["system", "kind"]) if "kind" in frame else ():
        result[f"paper-{name}-{kind}"] = _recovery(rows, quoted.RECOVERY[name, kind])
        kept = rows[rows["method"].isin([PAPER, DEFAULT]) & rows["coefficients"].notna()]
        if len(kept):
            kept = kept.sort_values(["noise", "method"], ascending=[True, False])
            result[f"coefficients-{name}-{kind}"] = _coefficients(kept, true_system(name))
    for degree, rows in frame.groupby("degree") if "degree" in frame else ():
        result[f"paper-cylinder-{degree:g}"] = _cylinder(rows, int(degree))
    return result
