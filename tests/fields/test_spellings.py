"""Every way of writing the same data gives the same answer, or an error that names the cause."""

import pickle

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
import sympy
import xarray as xr

from pysindy_csmio import Constraints, CSMIOOptimizer, FieldSINDy, FormulaLibrary, to_sympy

from ..data.test_containers import peak_megabytes
from ..helpers import HAS_BARE_PDE_LIBRARY, assert_model, pde_library, warnings_of

X, T = np.linspace(0, 2 * np.pi, 64, endpoint=False), np.linspace(0, 2, 50)
LAW = [{"u_1": -1, "u_11": 0.1}]


def waves(seed=0, speed=1.0, t=T, level=0.02):
    rng, k = np.random.default_rng(seed), np.arange(1, 6)[:, None, None]
    phases = k * (X[:, None] - speed * t) + rng.uniform(0, 7, k.shape)
    u = (np.sin(phases) * np.exp(-0.1 * k**2 * t)).sum(axis=0)
    return u + level * u.std() * rng.normal(size=u.shape)


def fit(x, t=T, library=None, u=None, names=("u",), **settings):
    model = FieldSINDy(CSMIOOptimizer(**settings), library or pde_library(X, 2))
    return model.fit(x, t, u=u, feature_names=names)


def with_missing_value(x, gaps):
    return pd.DataFrame(x).astype("Float64").mask(gaps)


SPELLINGS = {
    "masked rows": lambda x, gaps: list(np.ma.array(np.where(gaps, -999, x), mask=gaps)),
    "nullable frame": with_missing_value,
    "objects": lambda x, gaps: with_missing_value(x, gaps).to_numpy(object, na_value=pd.NA),
    "lists": lambda x, gaps: np.where(gaps, None, x).tolist(),
    "dict": lambda x, gaps: {"u": np.ma.array(x, mask=gaps)},
    "generator": lambda x, gaps: iter([np.where(gaps, np.nan, x)[..., None]]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_gaps_in_any_container(name):
    x, gaps = waves(), np.random.default_rng(0).random((64, 50)) < 0.1
    plain, other = fit(np.where(gaps, np.nan, x)), fit(SPELLINGS[name](x, gaps), list(T))
    assert_model(plain, LAW, rel=0.03)
    np.testing.assert_array_equal(other.coefficients(), plain.coefficients())
    assert other.score(SPELLINGS[name](x, gaps), T) == plain.score(plain.measurements_, T)


@pytest.mark.parametrize("start", [0, 0.5])
def test_as_many_records_as_times(start):
    t = np.linspace(0, 0.5, 12)
    model = fit([waves(k, t=t) for k in range(12)], list(start + t))
    assert_model(model, LAW, rel=0.03)
    np.testing.assert_array_equal(model.times_[5], start + t)


@pytest.mark.parametrize("kind", ["parameterized", "excluding"])
@pytest.mark.parametrize("spell", [float, lambda c: np.array([c]), lambda c: np.full((64, 50), c)])
def test_a_parameter_for_each_record(kind, spell):
    speeds, parts = [0.5, 1.0, 1.7], [ps.PolynomialLibrary(1), pde_library(X, 2, None)]
    library = ps.ParameterizedLibrary(*parts, num_parameters=1, num_features=1)
    if kind == "excluding":
        library = ps.GeneralizedLibrary(parts, [[1, 1]], [[1], [0]], exclude_libraries=[0, 1])
    x, u = [waves(k, speed) for k, speed in enumerate(speeds)], list(map(spell, speeds))
    model = fit(x, T, library, u, ["u", "c"])
    assert_model(model, [{"c u_1": -1, "1 u_11": 0.1}], rel=0.02)
    assert model.score([waves(5, 1.3, level=0)], T, u=[spell(1.3)]) > 0.99
    c, u_1, u_11 = sympy.symbols("c u_1 u_11")
    assert set(to_sympy(model)[sympy.Symbol("u")].as_coefficients_dict()) == {c * u_1, u_11}


def test_fields_are_matched_by_name():
    a, b = waves(), waves(1, -0.5)
    model = fit({"b": b, "a": a}, names=["a", "b"])
    assert_model(model, [{"a_1": -1, "a_11": 0.1}, {"b_1": 0.5, "b_11": 0.1}], rel=0.03)
    np.testing.assert_array_equal(model.predict({"b": b, "a": a}), model.predict(np.dstack([a, b])))


def test_axes_in_two_orders_and_an_input_along_one_axis_are_refused():
    x = waves(t=np.linspace(0, 2, 64))
    both = xr.Dataset({"a": (["x", "t"], x), "b": (["t", "x"], x.T)})
    for given, names in (both, None), ([both["a"], both["b"]], ["u"]):
        with pytest.raises(ValueError, match="in two orders"):
            fit(given, 0.03, names=names)
    with pytest.raises(ValueError, match="must have the shape of a field"):
        fit(waves(), u=np.sin(T), names=None)


def test_predicting_changes_no_law():
    guesses = FormulaLibrary(["sqrt(u)", "log(u)", "u"], ["u"], speculative=True)
    model = fit(np.exp(-0.5 * T) * (waves() + 6), library=pde_library(X, 2, guesses))
    before = model.equations(), model.get_feature_names(), to_sympy(model)
    assert_model(model, [LAW[0] | {"u": -0.5}], rel=0.05)
    assert np.isfinite(model.predict(waves())).all() and "log(u)" in before[1]
    for after in model, pickle.loads(pickle.dumps(model)):
        assert (after.equations(), after.get_feature_names(), to_sympy(after)) == before


def test_a_guess_that_fails_late_in_the_record_is_left_out():
    guesses = FormulaLibrary(["sqrt(u)", "u", "1"], ["u"], speculative=True)
    model = fit(waves() + 5 - 5 * T, library=pde_library(X, 2, guesses), max_terms=5)
    assert "sqrt(u)" not in model.get_feature_names()
    assert model.coefficients()[0, model.get_feature_names().index("1")] == pytest.approx(-5, 0.01)


@pytest.mark.parametrize("value", [0, 3])
def test_a_field_that_never_varies_is_named(value):
    with pytest.raises(ValueError, match="field v has one value throughout"):
        fit(np.dstack([waves(), np.full((64, 50), value)]), names=["u", "v"])


def test_an_equation_with_no_allowed_term_is_named():
    with pytest.raises(ValueError, match="equation of v has no allowed term"):
        known = Constraints(allowed=[[True], [False]])
        fit(np.dstack([waves(), waves(1)]), names=["u", "v"], constraints=known)


def test_a_derivative_of_order_zero_is_the_field():
    plain = {} if HAS_BARE_PDE_LIBRARY else {"function_library": ps.FourierLibrary()}
    library = ps.PDELibrary(
        derivative_order=2, spatial_grid=X, multiindices=[[0], [1], [2]], **plain
    )
    model = fit(np.exp(-0.5 * T) * waves(), library=library)
    assert_model(model, [LAW[0] | {"u_": -0.5}], rel=0.05)
    assert to_sympy(model)[sympy.Symbol("u")].coeff("u") == pytest.approx(-0.5, rel=0.05)
    library.multiindices = [[1, 0]]
    with pytest.raises(ValueError, match="multiindices must have a whole order"):
        fit(waves(), library=library)


def test_a_derivative_in_the_third_place_is_told():
    x, model = waves(), FieldSINDy(None, pde_library(X, 2, None))
    assert "takes no x_dot" in warnings_of(model.fit, x, T, np.gradient(x, T, axis=1))


@pytest.mark.parametrize(
    "shape, message",
    [
        ((1000, 1000, 1000), "up to 50,000,000 values"),
        ((64, 2, 200), "along time, got 2.*then time, then the fields"),
        ((64, 20, 200), "up to 1,000 columns"),
    ],
)
def test_what_is_past_a_limit_is_refused_at_once(shape, message):
    library = pde_library(np.arange(shape[0], dtype=float), 2, ps.PolynomialLibrary(5))
    x = np.broadcast_to(np.arange(shape[-2], dtype=np.uint8)[:, None], shape)

    def refuse():
        with pytest.raises(ValueError, match=message):
            FieldSINDy(None, library).fit(x, 0.1)

    assert peak_megabytes(refuse) < 100


def test_axes_in_another_order_than_was_fitted_are_refused():
    t = np.linspace(0, 2, 64)
    field = xr.DataArray(waves(t=t), dims=["x", "t"])
    model = pickle.loads(pickle.dumps(fit(field, t)))
    with pytest.raises(ValueError, match="two orders"):
        model.predict(field.T)
    with pytest.raises(ValueError, match="two orders"):
        model.score(field, t, x_dot=field.T)
    with pytest.raises(ValueError, match="axis for time"):
        model.predict(xr.Dataset({"u": field}).isel(t=3))
