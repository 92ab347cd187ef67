"""Images of a record: as measured, denoised, and what is left."""

from typing import Any

import numpy as np


def plot_fields(model: Any, record: int, axes: Any, pyplot: Any) -> np.ndarray:
    """Space against time. With more axes of space, the first two at the middle of the others."""
    x, state = model.measurements_[record], model.states_[record]
    grid, labels = (
        [*model._space, model.times_[record]],
        [f"axis {a + 1}" for a in range(x.ndim - 2)] + ["time"],
    )
    middle = (slice(None), slice(None), *(len(own) // 2 for own in grid[2:]))
    where = ", ".join(
        f"{name} = {own[len(own) // 2]:.3g}" for name, own in zip(labels[2:], grid[2:], strict=True)
    )
    if axes is None:
        size = (12, 0.4 + 3 * x.shape[-1])
        axes = pyplot.subplots(
            x.shape[-1], 3, sharex=True, sharey=True, figsize=size, layout="constrained"
        )[1]
    axes = np.reshape(axes, (x.shape[-1], 3))
    for k, row in enumerate(axes):
        measured, denoised = x[(*middle, k)], state[(*middle, k)]
        left = measured - denoised
        reach = np.percentile(np.abs(np.nan_to_num(left)), 99.5)
        scale = dict(zip(("vmin", "vmax"), np.percentile(denoised, [0.5, 99.5]), strict=True))
        images = {
            "measured": (measured, scale),
            "denoised": (denoised, scale),
            "left over": (left, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
        }
        for ax, (title, (values, colours)) in zip(row, images.items(), strict=True):
            image = ax.pcolorfast(
                *map(_edges, grid[1::-1]), values[np.ix_(*map(np.argsort, grid[:2]))], **colours
            )
            ax.set_title(
                f"{model.feature_names[k]}, {title}" + f", at {where}" * bool(where),
                size="medium",
                parse_math=False,
            )
            ax.set_xlabel(labels[1])
            if title != "measured":
                ax.figure.colorbar(image, ax=ax)
        row[0].set_ylabel(labels[0])
    return axes


def _edges(points: np.ndarray) -> np.ndarray:
    points = np.sort(points)
    return np.r_[points[0], (points[1:] + points[:-1]) / 2, points[-1]]
