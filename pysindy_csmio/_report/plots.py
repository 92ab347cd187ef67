"""Pictures of a fitted model. matplotlib is an extra, so it is imported on use."""

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs import name_index
from .names import named
from .summary import describe_noise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LABELS = 40
MAX_ANNOTATED_CELLS = 150


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Run `pip install matplotlib`.") from error
    return pyplot


def _new_axes(width: float, height: float) -> "Axes":
    return _pyplot().subplots(figsize=(width, height), layout="constrained")[1]


def plot_scores(
    model: Any,
    equation: int | str | None = None,
    *,
    ax: "Axes | None" = None,
    equations: Sequence[str] | None = None,
) -> "Axes":
    """The best score of each size, with the choice starred, for one equation or for all.

    Sizes without a proof are hollow. Under `selection="cv"` the validation error is drawn.
    """
    optimizer, _, names, left_sides = named(model, None, equations)
    results = optimizer.results_
    if isinstance(equation, str):
        equation = name_index(names, equation, "equation")
    shown = range(len(results)) if equation is None else [equation]
    by_cv = all(m.cv_error is not None for i in shown for m in results[i].by_size.values())
    ax = ax or _new_axes(6, 4)
    lines = []
    for i in shown:
        models = results[i].by_size
        sizes = np.array(list(models))
        values = np.array([m.cv_error if by_cv else m.score for m in models.values()], dtype=float)
        if by_cv:
            values = 100 * (values / values.min() - 1)
        (line,) = ax.plot(sizes, values, "o-", markerfacecolor="white", label=left_sides[i])
        lines.append(line)
        proven = np.array([m.status == "optimal" for m in models.values()])
        ax.plot(sizes[proven], values[proven], "o", color=line.get_color())
        chosen = list(models).index(optimizer._fitted.equations[i].size)
        ax.plot(
            sizes[chosen], values[chosen], "*", markersize=17, color=line.get_color(), mec="black"
        )
    threshold = 0.01 if by_cv else 10
    ax.set_yscale("symlog", linthresh=threshold)
    ax.set_ylim(bottom=min(-0.3 * threshold, 1.2 * ax.dataLim.ymin))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel("number of terms (star: chosen, hollow: not proven)")
    ax.set_ylabel(
        "validation error above the least (%)" if by_cv else "score above the chosen model"
    )
    if len(shown) <= 10:
        # Given as labels, names that start with "_" would be dropped, and "$" would start maths.
        for text, i in zip(ax.legend(lines, ["name"] * len(lines)).get_texts(), shown, strict=True):
            text.set(text=left_sides[i], parse_math=False)
    return ax


def plot_inclusion(
    model: Any,
    *,
    ax: "Axes | None" = None,
    min_probability: float = 0.01,
    terms: Sequence[str] | None = None,
    equations: Sequence[str] | None = None,
) -> "Axes":
    """A map of terms by equations, shaded by inclusion probability, with chosen terms framed.

    Terms that are below `min_probability` in every equation are left out.
    """
    optimizer, names, _, left_sides = named(model, terms, equations)
    probabilities, names = optimizer.inclusion_probabilities_, optimizer._fitted.labelled(names)
    shown = np.flatnonzero(((probabilities >= min_probability) | optimizer.ind_).any(axis=0))
    shown = shown if len(shown) else np.arange(min(len(names), MAX_LABELS))
    values, chosen = probabilities[:, shown], optimizer.ind_[:, shown]
    ax = ax or _new_axes(min(2.5 + 0.55 * len(shown), 13), min(1.6 + 0.45 * len(values), 9))
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="inclusion probability")
    for axis, labels in ((ax.xaxis, [names[j] for j in shown]), (ax.yaxis, left_sides)):
        step = -(-len(labels) // MAX_LABELS)
        axis.set_ticks(range(0, len(labels), step), labels[::step], parse_math=False)
    has_room = len(shown) <= 8 and max(len(names[j]) for j in shown) <= 6
    ax.tick_params(axis="x", labelrotation=0 if has_room else 90)
    if values.size <= MAX_ANNOTATED_CELLS:
        for i, j in np.argwhere(chosen):
            ax.fill(
                j + np.array([-1, 1, 1, -1]) * 0.47,
                i + np.array([-1, -1, 1, 1]) * 0.47,
                fill=False,
                color="darkorange",
                lw=2,
            )
        for i, j in np.argwhere((values >= min_probability) | chosen):
            color = "white" if values[i, j] > 0.6 else "black"
            ax.text(j, i, f"{values[i, j]:.2f}", ha="center", va="center", color=color, size=8)
        ax.set_xlabel("term (framed: chosen)")
    return ax


def plot_fit(
    model: Any,
    record: int = 0,
    *,
    axes: Any = None,
    free_run: bool = False,
    forecast: Any = None,
    u: Any = None,
) -> np.ndarray:
    """One record of a `TrajectorySINDy`: measurements, path and outliers, and what is left over.

    `free_run` adds the law's own run from the fitted start. `forecast` has times past the record
    at which to add one with its band, under the inputs `u`. Returns the axes, with a row for each
    column of `x` and two columns. Of a `FieldSINDy` there are three images for each field.
    """
    names = named(model, None, None).equations
    if not hasattr(model, "states_"):
        raise TypeError(
            f"model must be a TrajectorySINDy or a FieldSINDy, got {type(model).__name__}."
        )
    if not -len(model.states_) <= record < len(model.states_):
        raise IndexError(f"record must be below {len(model.states_)}, got {record}.")
    if hasattr(model, "_plot_fit"):
        if free_run or forecast is not None:
            raise ValueError("A FieldSINDy has no free_run or forecast.")
        return model._plot_fit(record, axes, _pyplot())
    t, x = model.times_[record], model.measurements_[record]
    fit, paths = model.optimizer._fitted, (model._output_paths or model.states_)[record]
    names = [own.name for own in fit.outputs] or names
    since, fine_path = model._fine_paths.get(record % len(model.states_), (t - t[0], paths))
    run = model._free_run(record, t[0] + since) if free_run else None
    ahead = None if forecast is None else model.forecast(forecast, u=u, record=record).outputs
    if axes is None:
        size = (10, 0.8 + 1.8 * x.shape[1])
        axes = _pyplot().subplots(x.shape[1], 2, sharex="col", figsize=size, layout="constrained")[
            1
        ]
    axes = np.reshape(axes, (x.shape[1], 2))
    for a, (left, right) in enumerate(axes):
        path, spikes = paths[:, a], model.outliers_[record][:, a]
        censored = model._censored[record][:, a] if model._censored else np.zeros_like(spikes)
        plain = ~spikes & ~censored
        left.plot(t[plain], x[plain, a], ".", color="0.55", markersize=3, label="measured")
        left.plot(t[0] + since, fine_path[:, a], color="tab:blue", lw=1.2, label="path")
        # A sentinel would flatten all else, so it is drawn at the edge.
        least, most = np.nanmin(fine_path[:, a]), np.nanmax(fine_path[:, a])
        shown = np.clip(x[spikes, a], 2 * least - most, 2 * most - least)
        left.plot(t[spikes], shown, "x", color="tab:red", label="outlier")
        if model._censored and model._censored[record].any():
            left.plot(t[censored], x[censored, a], "_", color="tab:purple", label="at a limit")
        if run is not None:
            left.plot(run[0], run[1][:, a], "--", color="tab:orange", lw=1.2, label="free run")
        if ahead is not None:
            left.plot(forecast, ahead.mean[:, a], color="tab:green", lw=1.2, label="forecast")
            left.fill_between(
                forecast, ahead.lower[:, a], ahead.upper[:, a], color="tab:green", alpha=0.2, lw=0
            )
        left.set_ylabel(names[a], parse_math=False)
        if np.isnan(level := model.noise_levels_[a]):
            right.text(
                0.5, 0.5, "not measured", ha="center", va="center", transform=right.transAxes
            )
            right.set_yticks([])
            continue
        noise = model._deviations[record][:, a] if model._deviations else np.full(len(t), level)
        at = np.isfinite(noise)
        right.fill_between(t[at], -2 * noise[at], 2 * noise[at], color="tab:blue", alpha=0.15, lw=0)
        right.plot(t[plain], (x[:, a] - path)[plain], ".", color="0.35", markersize=3)
        if misses := (fit.outputs or fit.equations)[a].misses:
            words = fill(describe_noise(misses), 60)
            right.text(0.99, 0.97, words, ha="right", va="top", size=8, transform=right.transAxes)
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
