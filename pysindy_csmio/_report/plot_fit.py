"""Pictures of one record: as measured, denoised, and what is left."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

from textwrap import fill
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from .._data import read_times
from .._forecast import forecast as forecast_of
from .._forecast import free_run_of
from .._result import FieldResult, FittedRecord, Misses, TrajectoryResult
from .labels import labelled_result
from .plots import import_pyplot
from .summary import describe_noise


def _grid_of(axes: Any, shape: tuple[int, int], **settings: Any) -> np.ndarray:
    if axes is None:
        axes = import_pyplot().subplots(*shape, layout="constrained", **settings)[1]
    return np.reshape(axes, shape)


def _draw_path(ax: Any, record: FittedRecord, column: int) -> None:
    t, x, path = record.t, record.x[:, column], record.fine_path[:, column]
    spikes, censored = record.outliers[:, column], record.censored[:, column]
    plain = ~spikes & ~censored
    ax.plot(t[plain], x[plain], ".", color="0.55", markersize=3, label="measured")
    ax.plot(t[0] + record.fine_times, path, color="tab:blue", lw=1.2, label="path")
    # A sentinel would flatten all else, so it is drawn at the edge.
    least, most = np.nanmin(path), np.nanmax(path)
    shown = np.clip(x, 2 * least - most, 2 * most - least)
    ax.plot(t[spikes], shown[spikes], "x", color="tab:red", label="outlier")
    if record.censored.any():
        ax.plot(t[censored], shown[censored], "_", color="tab:purple", label="at a limit")


def _draw_leftover(ax: Any, record: FittedRecord, column: int, misses: Misses | None) -> None:
    t, noise = record.t, record.deviations[:, column]
    plain, at = ~(record.outliers | record.censored)[:, column], np.isfinite(noise)
    ax.fill_between(t[at], -2 * noise[at], 2 * noise[at], color="tab:blue", alpha=0.15, lw=0)
    ax.plot(t[plain], (record.x - record.path)[plain, column], ".", color="0.35", markersize=3)
    if misses:
        words = fill(describe_noise(misses), 60)
        ax.text(0.99, 0.97, words, ha="right", va="top", size=8, transform=ax.transAxes)


def _plot_record(
    result: TrajectoryResult, number: int, axes: Any, free_run: bool, times: Any, u: Any
) -> np.ndarray:
    record, fit = result.records[number], result.fit
    names, n_columns = (
        [output.name for output in fit.outputs] or result.variables,
        record.x.shape[1],
    )
    run = free_run_of(result, number) if free_run else None
    times = None if times is None else read_times(times, "forecast")
    ahead = (
        None if times is None else forecast_of(result, times, None, u, number, 0.95, True).outputs
    )
    axes = _grid_of(axes, (n_columns, 2), sharex="col", figsize=(10, 0.8 + 1.8 * n_columns))
    for a, (left, right) in enumerate(axes):
        _draw_path(left, record, a)
        if run is not None:
            left.plot(run[0], run[1][:, a], "--", color="tab:orange", lw=1.2, label="free run")
        if ahead is not None:
            mean, lower, upper = (values[:, a] for values in ahead)
            left.plot(times, mean, color="tab:green", lw=1.2, label="forecast")
            left.fill_between(times, lower, upper, color="tab:green", alpha=0.2, lw=0)
        left.set_ylabel(names[a], parse_math=False)
        if np.isnan(result.noise_levels[a]):
            right.text(
                0.5, 0.5, "not measured", ha="center", va="center", transform=right.transAxes
            )
            right.set_yticks([])
        else:
            _draw_leftover(right, record, a, (fit.outputs or fit.equations)[a].misses)
    axes[0, 0].legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3 if ahead is not None and run is not None else 5,
        frameon=False,
        columnspacing=1,
        handlelength=1.5,
    )
    axes[0, 1].set_title("left over, with twice the deviation of the noise", size="medium")
    for ax in axes[-1]:
        ax.set_xlabel("time")
    return axes


def _edges(points: np.ndarray) -> np.ndarray:
    points = np.sort(points)
    return np.r_[points[0], (points[1:] + points[:-1]) / 2, points[-1]]


def _plot_fields(result: FieldResult, number: int, axes: Any) -> np.ndarray:
    """Space against time. With more axes of space, the first two at the middle of the others."""
    t, x, states = result.records[number]
    grid, labels = [*result.axes, t], [*(f"axis {a + 1}" for a in range(len(result.axes))), "time"]
    middle = {a: len(grid[a]) // 2 for a in range(2, len(grid))}
    where = ", ".join(f"{labels[a]} = {grid[a][place]:.3g}" for a, place in middle.items())
    suffix, n_fields = f", at {where}" if where else "", x.shape[-1]
    axes = _grid_of(axes, (n_fields, 3), sharex=True, sharey=True, figsize=(12, 0.4 + 3 * n_fields))
    for k, row in enumerate(axes):
        plane: Any = (slice(None), slice(None), *middle.values(), k)
        measured, denoised = x[plane], states[plane]
        left = measured - denoised
        reach = np.percentile(np.abs(np.nan_to_num(left)), 99.5)
        scale = dict(zip(("vmin", "vmax"), np.percentile(denoised, [0.5, 99.5]), strict=True))
        images = {
            "measured": (measured, scale),
            "denoised": (denoised, scale),
            "left over": (left, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
        }
        for ax, (title, (values, colours)) in zip(row, images.items(), strict=True):
            ordered = values[np.ix_(*map(np.argsort, grid[:2]))]
            image = ax.pcolorfast(_edges(grid[1]), _edges(grid[0]), ordered, **colours)
            ax.set_title(f"{result.variables[k]}, {title}{suffix}", size="medium", parse_math=False)
            ax.set_xlabel(labels[1])
            if title != "measured":
                ax.figure.colorbar(image, ax=ax)
        row[0].set_ylabel(labels[0])
    return axes


def plot_fit(
    model: BaseEstimator,
    record: int = 0,
    *,
    axes: Any = None,
    free_run: bool = False,
    forecast: ArrayLike | None = None,
    u: Any = None,
) -> NDArray[np.object_]:
    """Plot one record beside its fit, and show what is left over.

    For a `TrajectorySINDy`, each column of `x` gets two panels. The left has the measurements and
    the fitted path, and marks outliers and values at a limit. The right has what is left over, in a
    band of two standard deviations of the noise.

    For a `FieldSINDy`, each field gets three images: measured, denoised and left over. They show
    space against time. With more axes of space they show the first two, at the middle of time and
    of any third.

    Parameters
    ----------
    model : TrajectorySINDy or FieldSINDy
        A fitted model.
    record : int, default 0
        The record to draw. A negative number counts from the last.
    axes : array-like of matplotlib.axes.Axes, optional
        The axes to draw on, as many as are returned. The default makes a new figure.
    free_run : bool, default False
        Add a run of the law alone, from the fitted start of the record.
    forecast : array-like, optional
        Times past the end of the record. A forecast is added there, with its 95% band.
    u : float, array-like, dict or callable, optional
        The inputs at the times of `forecast`, as for `TrajectorySINDy.forecast`.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        Two axes in a row for each column of `x`, or three for each field.

    Raises
    ------
    TypeError
        If `model` is of another class.
    IndexError
        If there is no such record.
    ValueError
        If you ask a `FieldSINDy` for `free_run` or `forecast`.
    ImportError
        If matplotlib is missing. It comes with the `plot` extra.

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import TrajectorySINDy, plot_fit
    >>> t = np.linspace(0, 4, 40)
    >>> x = 8 * np.exp(-0.5 * t) + np.random.default_rng(0).normal(scale=0.02, size=40)
    >>> model = TrajectorySINDy().fit(x, t)
    >>> plot_fit(model, forecast=np.linspace(4, 6, 11)).shape
    (1, 2)
    """
    result, _ = labelled_result(model)
    if not isinstance(result, TrajectoryResult | FieldResult):
        raise TypeError(
            f"model must be a TrajectorySINDy or a FieldSINDy, got {type(model).__name__}."
        )
    if not -len(result.records) <= record < len(result.records):
        raise IndexError(f"record must be below {len(result.records)}, got {record}.")
    if isinstance(result, TrajectoryResult):
        return _plot_record(result, record, axes, free_run, forecast, u)
    if free_run or forecast is not None:
        raise ValueError("A FieldSINDy has no free_run or forecast.")
    return _plot_fields(result, record, axes)
