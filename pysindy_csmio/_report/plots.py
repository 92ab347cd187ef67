"""Pictures of the choice of terms. matplotlib is an extra, so it is imported on use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs import name_index
from .._result import equation_result
from .labels import labelled_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LABELS = 40
MAX_ANNOTATED_CELLS = 150


def import_pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Run `pip install matplotlib`.") from error
    return pyplot


def _new_axes(width: float, height: float) -> "Axes":
    return import_pyplot().subplots(figsize=(width, height), layout="constrained")[1]


def plot_scores(
    model: BaseEstimator,
    equation: int | str | None = None,
    *,
    ax: "Axes | None" = None,
    equations: Sequence[str] | None = None,
) -> "Axes":
    """Plot the best score for each number of terms.

    Lower is better, and a star marks the chosen model. A hollow point was not proven the best of
    its size. Under `selection="cv"`, the validation error is drawn in place of the score.

    Parameters
    ----------
    model : PySINDy model or CSMIOOptimizer
        A fitted model that uses a `CSMIOOptimizer`, or the fitted optimizer itself.
    equation : int or str, optional
        The number or name of one equation. The default draws a line for each.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default makes a new figure.
    equations : list of str, optional
        Names for the equations, in place of the model's.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ImportError
        If matplotlib is missing. It comes with the `plot` extra.

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import TrajectorySINDy, plot_scores
    >>> t = np.linspace(0, 4, 40)
    >>> x = 8 * np.exp(-0.5 * t) + np.random.default_rng(0).normal(scale=0.02, size=40)
    >>> ax = plot_scores(TrajectorySINDy().fit(x, t))
    """
    result, (_, names, left_sides) = labelled_result(model, None, equations)
    results = [equation_result(result, target) for target in range(len(names))]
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
        chosen = list(models).index(result.fit.equations[i].size)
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
    model: BaseEstimator,
    *,
    ax: "Axes | None" = None,
    min_probability: float = 0.01,
    terms: Sequence[str] | None = None,
    equations: Sequence[str] | None = None,
) -> "Axes":
    """Plot the probability that each term belongs in each equation.

    The map has a row for each equation, and a column for each term or reaction. Darker means more
    probable. A map of up to 150 cells also shows the numbers, and frames the chosen terms.

    Parameters
    ----------
    model : PySINDy model or CSMIOOptimizer
        A fitted model that uses a `CSMIOOptimizer`, or the fitted optimizer itself.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default makes a new figure.
    min_probability : float, default 0.01
        A term is left out if it is below this in every equation, unless it was chosen.
    terms : list of str, optional
        Names for all the library's columns, in place of the model's.
    equations : list of str, optional
        Names for the equations, in place of the model's.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ImportError
        If matplotlib is missing. It comes with the `plot` extra.

    Examples
    --------
    >>> import numpy as np
    >>> from pysindy_csmio import TrajectorySINDy, plot_inclusion
    >>> t = np.linspace(0, 4, 40)
    >>> x = 8 * np.exp(-0.5 * t) + np.random.default_rng(0).normal(scale=0.02, size=40)
    >>> ax = plot_inclusion(TrajectorySINDy().fit(x, t))
    """
    result, (names, _, left_sides) = labelled_result(model, terms, equations)
    probabilities, names = result.inclusion_probabilities(), result.fit.labelled(names)
    is_chosen = result.fit.coef != 0
    shown = np.flatnonzero(((probabilities >= min_probability) | is_chosen).any(axis=0))
    shown = shown if len(shown) else np.arange(min(len(names), MAX_LABELS))
    values, chosen = probabilities[:, shown], is_chosen[:, shown]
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
