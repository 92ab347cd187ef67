"""Symbolic regression by Operon, on the slopes of a smoothing spline."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pysindy_csmio import PenalizedDerivative

SETTINGS = {
    "allowed_symbols": "add,sub,mul,div,constant,variable,square,sin,cos,exp,log",
    "objectives": ["r2", "length"],
    "optimizer_iterations": 5,
    "max_length": 25,
    "population_size": 500,
    "max_evaluations": 200_000,
    "random_state": 0,
}


def operon_fronts(x: list[np.ndarray], t: list[np.ndarray]) -> list[list[Callable]]:
    """For each state, the trees of its Pareto front, as functions of points."""
    from pyoperon.sklearn import SymbolicRegressor

    smoother, pairs = PenalizedDerivative(), []
    for own, times in zip(x, t, strict=True):
        pairs.append((np.asarray(smoother(own, times)), np.array(smoother.smoothed_x_)))
    slopes, points = map(np.vstack, zip(*pairs, strict=True))
    models = [SymbolicRegressor(**SETTINGS).fit(points, slope.copy()) for slope in slopes.T]
    return [[partial(m.evaluate_model, own["tree"]) for own in m.pareto_front_] for m in models]
