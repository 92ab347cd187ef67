"""The figures in docs/. Fitted models come from the raw results and are simulated by PySINDy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pysindy as ps
from matplotlib.figure import Figure
from pysindy.feature_library.base import BaseFeatureLibrary

from ..problems import systems
from ..suites.chaotic import LEVELS, METHODS
from . import quoted
from .paper_tables import DEFAULT, FINITE, PAPER, SIZED, STLSQ, STLSQ_BEST, true_system
from .scoring import decode
from .tables import is_complete, percent

COLORS = {
    STLSQ: "tab:gray",
    STLSQ_BEST: "tab:brown",
    PAPER: "tab:orange",
    DEFAULT: "tab:blue",
    SIZED: "tab:green",
    FINITE: "tab:purple",
}


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def _fitted(
    paper: pd.DataFrame, system: systems.System, kind: str, sigma: float, method: str
) -> np.ndarray:
    wanted = {"system": system.name, "kind": kind, "noise": sigma, "method": method, "seed": 0}
    row = paper[(paper[list(wanted)] == pd.Series(wanted)).all(axis=1)].iloc[0]
    return decode(row["coefficients"], system.coef.shape)


class _Monomials(BaseFeatureLibrary):
    """Only a model's own terms. PySINDy's polynomials cost a Python step per column per call."""

    def __init__(self, powers: np.ndarray) -> None:
        self.powers = powers

    def fit(self, x: list[np.ndarray], y: None = None) -> "_Monomials":
        self.n_output_features_, self.n_features_in_ = self.powers.shape
        return self

    def transform(self, x: list[np.ndarray]) -> list[np.ndarray]:
        terms = (np.prod(np.asarray(rows)[:, None] ** self.powers, axis=2) for rows in x)
        return [ps.AxesArray(own, {"ax_sample": 0, "ax_coord": 1}) for own in terms]

    def get_feature_names(self, input_features: None = None) -> list[str]:
        return [str(row) for row in self.powers]


def _model(system: systems.System, coef: np.ndarray) -> ps.SINDy:
    """A PySINDy model with these coefficients. Parameters keep their values."""
    n_states, is_map = len(system.state_names), system.name == "logistic"
    coef = np.vstack([coef, is_map * np.eye(n_states, coef.shape[1], 1)[len(coef) :]])
    x, used = np.random.default_rng(0).normal(size=(20, n_states)), coef.any(axis=0)
    library = _Monomials(system.library().fit(x).powers_[used])
    model = (ps.DiscreteSINDy if is_map else ps.SINDy)(ps.STLSQ(threshold=0), library).fit(x, t=1)
    model.optimizer.coef_ = coef[:, used]
    return model


def _simulate(
    system: systems.System, coef: np.ndarray, start: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """The path, padded with NaN from where it blows up."""

    def escapes(_: float, x: np.ndarray) -> float:
        return 500 - float(np.abs(x).max())

    escapes.terminal = True  # type: ignore[attr-defined]
    settings = {"method": "DOP853", "rtol": 1e-6, "atol": 1e-8, "events": escapes}
    path = _model(system, coef).simulate(start, t, integrator_kws=settings)
    return np.pad(path, ((0, len(t) - len(path)), (0, 0)), constant_values=np.nan)


def chaotic_recovery(chaotic: pd.DataFrame) -> Figure:
    figure = _figure(7.5, 4)
    ax = figure.subplots()
    rows = chaotic[chaotic["noise"].isin(LEVELS)]
    for place, method in enumerate(METHODS[:-1]):
        own = rows[rows["method"] == method]
        counts = is_complete(own).groupby(own["noise"]).mean() * own["system"].nunique()
        ax.plot(
            [percent(v) for v in counts.index], counts, "o-", lw=1.3 if place else 3, label=method
        )
    ax.set(
        xlabel="noise on the states",
        ylabel="chaotic systems recovered exactly, of 79",
        ylim=(0, 82),
    )
    ax.grid(alpha=0.3)
    ax.legend(fontsize=8, loc="lower left")
    return figure


def recovery_against_snr(paper: pd.DataFrame) -> Figure:
    figure = _figure(13, 6.2)
    axes = figure.subplots(2, 4).T.ravel()
    for ax, ((name, kind), printed) in zip(axes, quoted.RECOVERY.items(), strict=False):
        rows = paper[
            (paper["system"] == name) & (paper["kind"] == kind) & paper["noise"].isin(printed)
        ]
        snr = rows.groupby("noise")["snr"].mean()
        for method, own in rows[rows["method"].isin(COLORS)].groupby("method", sort=False):
            share = (own["recovered"] / own["equations"]).groupby(own["noise"]).mean()
            ax.plot(snr[share.index], 100 * share, ".-", color=COLORS[method], label=method)
        theirs = [100 * printed[sigma][2] / rows["equations"].max() for sigma in snr.index]
        ax.plot(snr, theirs, "kx", label="CS-MIO, quoted (one seed)")
        ax.set(xscale="log", xlabel="SNR", ylim=(-4, 104), title=f"{name}, {kind} noise")
        ax.minorticks_off()
        ax.set_xlim(right=max(10, ax.get_xlim()[1]))
        if not ax.get_subplotspec().colspan.start:
            ax.set_ylabel("equations recovered (%)")
    axes[-1].axis("off")
    axes[-1].legend(*axes[1].get_legend_handles_labels(), loc="center")
    return figure


def lorenz_pictures(paper: pd.DataFrame) -> Figure:
    system, t = true_system("lorenz"), np.arange(0, 20, 0.01)
    start = system.trajectories[0][0]
    truth = _simulate(system, system.coef, start, t)
    figure = _figure(13, 6.2)
    for axes, (kind, sigma) in zip(
        figure.subplots(2, 4), [("derivative", 300), ("state", 2)], strict=True
    ):
        for ax, method in zip(axes, (STLSQ, PAPER, DEFAULT), strict=False):
            path = _simulate(system, _fitted(paper, system, kind, sigma, method), start, t)
            ax.plot(truth[:, 0], truth[:, 2], color="0.8", lw=0.5)
            ax.plot(path[:, 0], path[:, 2], color=COLORS[method], lw=0.6)
            ax.set(
                title=f"{method}\n{kind} noise {sigma}",
                xlabel="x",
                ylabel="z",
                xlim=(-25, 25),
                ylim=(0, 55),
            )
            axes[3].semilogy(
                t[1:], np.linalg.norm(path - truth, axis=1)[1:], color=COLORS[method], lw=0.8
            )
        axes[3].set(title="distance from the true path", xlabel="time", xlim=(0, 10))
    return figure


def lorenz96_differences(paper: pd.DataFrame) -> Figure:
    system, t = systems.lorenz96(2000), np.arange(0, 4, 0.02)
    start = system.trajectories[0][-1]
    truth = _simulate(system, system.coef, start, t)
    figure = _figure(11, 5.5)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (kind, sigma) in zip(grid, [("derivative", 50), ("state", 0.8)], strict=True):
        for ax, method in zip(axes, (PAPER, DEFAULT), strict=True):
            path = _simulate(system, _fitted(paper, system, kind, sigma, method), start, t)
            image = ax.pcolormesh(
                t, np.arange(1, 97), (truth - path).T, cmap="RdBu", vmin=-12, vmax=12
            )
            ax.set(title=f"{method}; {kind} noise {sigma}", xlabel="time", ylabel="state")
            ax.label_outer()
    figure.colorbar(image, ax=grid, label="true state less simulated state")
    return figure


def hopf_paths(paper: pd.DataFrame) -> Figure:
    system, t = true_system("hopf"), np.arange(0, 40, 0.05)
    models = {
        "truth": system.coef,
        "default; derivative noise 3": _fitted(paper, system, "derivative", 3, DEFAULT),
        "default; state noise 0.015": _fitted(paper, system, "state", 0.015, DEFAULT),
    }
    figure = _figure(12, 4)
    axes = figure.subplots(1, 3, subplot_kw={"projection": "3d"})
    for ax, (title, coef) in zip(axes, models.items(), strict=True):
        for start in systems.HOPF_STARTS:
            x, y, mu = _simulate(system, coef, np.array(start), t).T
            ax.plot(mu, x, y, lw=0.6, color="tab:blue" if start[0] > 1 else "tab:red")
        ax.set(title=title, xlabel="mu", ylabel="x", zlabel="y")
        ax.locator_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.85)
    return figure


def logistic_bifurcations(paper: pd.DataFrame) -> Figure:
    system = true_system("logistic")
    models = {"truth": system.coef}
    models |= {f"{m}; noise 0.2": _fitted(paper, system, "step", 0.2, m) for m in (PAPER, DEFAULT)}
    figure = _figure(12, 3.6)
    for ax, (title, coef) in zip(figure.subplots(1, 3, sharey=True), models.items(), strict=True):
        model = _model(system, coef)
        states = np.column_stack([np.full(600, 0.5), np.linspace(2.5, 4, 600)])
        for step in range(400):
            states = np.array(model.predict(states))
            states[:, 0] = np.clip(states[:, 0], 0, 1)
            if step >= 300:
                ax.plot(states[:, 1], states[:, 0], ",", color="black", alpha=0.4)
        ax.set(title=title, xlabel="r", ylabel="x")
    return figure


def draw_all(results: Path, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    paper = pd.read_csv(results / "paper.csv")
    figures = {
        "chaotic": chaotic_recovery(pd.read_csv(results / "chaotic.csv")),
        "snr": recovery_against_snr(paper),
        "lorenz": lorenz_pictures(paper),
        "lorenz96": lorenz96_differences(paper),
        "hopf": hopf_paths(paper),
        "logistic": logistic_bifurcations(paper),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=100)
