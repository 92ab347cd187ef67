"""The library of common laws."""

import pickle

import numpy as np
import pysindy as ps
import pytest
import sympy
from sklearn.base import clone

from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    FormulaLibrary,
    Outputs,
    TrajectorySINDy,
    to_sympy,
)

from ..helpers import doubts_allowed, integrate

T = np.linspace(0, 8, 80)


def records(law, starts, seed=0, level=0.01):
    rng, paths = (
        np.random.default_rng(seed),
        [integrate(lambda _, s: law(*s), own, T) for own in starts],
    )
    return [own * (1 + level * rng.normal(size=own.shape)) for own in paths]


def common(names, **settings):
    return TrajectorySINDy(None, ps.PolynomialLibrary(3) + FormulaLibrary.common(names), **settings)


@pytest.mark.parametrize(
    "law, starts",
    [
        (lambda x: [0.6 - 1.5 * x / (0.3 + x)], [[0.01], [3]]),
        (lambda x: [0.7 * x * np.log(40 / x)], [[0.5], [90]]),
        (lambda x, y: [y, -0.3 * y - 4 * np.sin(x)], [[2.8, 0], [-1, 3]]),
        (lambda x, y: [x * y / (2 + y) - 0.2 * x, -2 * x * y / (2 + y)], [[0.3, 10], [1, 5]]),
    ],
)
def test_a_law_of_unknown_family_holds_beyond_its_data(law, starts):
    x = records(law, starts)
    with doubts_allowed():
        model = common(["x", "y"][: len(starts[0])]).fit(x, T)
    least, most = np.vstack(x).min(axis=0), np.vstack(x).max(axis=0)
    box = np.random.default_rng(0).uniform(least, 1.5 * most, (200, len(least)))
    truth = np.transpose(law(*box.T))
    assert (
        np.linalg.norm(model.predict(box) - truth, axis=0) < 0.03 * np.linalg.norm(truth, axis=0)
    ).all()
    written = sympy.lambdify(list(laws := to_sympy(model)), list(laws.values()))
    np.testing.assert_allclose(np.transpose(written(*box.T)), model.predict(box), 1e-8, 1e-10)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(box), model.predict(box)
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_polynomial_stays_one(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.5, 1.5, 4)
    x = records(lambda x, y: [a * x - b * x * y, c * x * y - d * y], [[3, 1], [0.5, 2]], seed, 0.05)
    coef = common(["x", "y"]).fit(x, T).coefficients()
    assert np.argwhere(coef).tolist() == [[0, 1], [0, 4], [1, 2], [1, 4]]


def test_columns_that_are_not_finite_are_left_out_and_a_users_own_are_refused():
    signed, positive = np.linspace(-2, 2, 50)[:, None], np.linspace(1, 2, 50)[:, None]
    library = clone(FormulaLibrary.common(["x"]))
    assert np.isfinite(library.fit_transform(signed)).all()
    assert "log(x)" not in library.get_feature_names() and "sin(x)" in library.get_feature_names()
    assert "log(x)" in library.fit(positive).get_feature_names()
    with pytest.raises(ValueError, match="not finite"):
        FormulaLibrary(library.formulas, ["x"], library.constants).fit(signed)


def test_variables_may_have_the_names_of_its_constants_and_take_constraints():
    x = records(lambda k, n: [n, -0.3 * n - 4 * np.sin(k)], [[2.8, 0], [-1, 3]])
    library = ps.PolynomialLibrary(1) + FormulaLibrary.common(["K", "n"])
    names = library.fit(np.vstack(x)).get_feature_names(["K", "n"])
    known = Constraints.from_names(names, ["K", "n"], fixed={"n": {"sin(K)": -4}})
    model = TrajectorySINDy(CSMIOOptimizer(constraints=known), library).fit(x, T)
    assert model.equations(1) == [" 1.0 n", "-0.3 n + -4.0 sin(K)"]


def test_positions_alone():
    x = records(lambda x, y: [y, -0.3 * y - 4 * np.sin(x)], [[2.8, 0], [-1, 3]])
    model = common(["x", "v"], order=2).fit([own[:, :1] for own in x], T)
    assert model.equations(1)[1] == "-0.3 v + -4.0 sin(x)"


def test_its_limit_is_stated():
    with pytest.raises(ValueError, match="up to 5 variables, got 6"):
        FormulaLibrary.common(list("abcdef"))


def test_a_value_that_noise_took_below_zero_keeps_the_columns_that_have_a_limit_there():
    names = (
        FormulaLibrary.common(["x"]).fit(np.linspace(-0.02, 10, 50)[:, None]).get_feature_names()
    )
    assert "x*log(x)" in names and "log(x)" not in names


def test_an_amount_that_an_output_shows_keeps_its_saturation():
    x = records(lambda s: [-2 * s / (1.5 + s)], [[9]])[0][::3]
    with doubts_allowed():
        model = common(["S"], outputs=Outputs({"y": "3*S"})).fit(3 * x, T[::3], feature_names=["S"])
    assert model.predict(np.array([[12.0]]))[0] == pytest.approx([-24 / 13.5], rel=0.03)
