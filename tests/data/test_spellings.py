"""Every way of writing the same data gives the same answer, or an error that names the cause."""

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
import xarray as xr
from sklearn.base import clone

from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    CSMIOWarning,
    FormulaLibrary,
    Outputs,
    ReactionLibrary,
    TrajectorySINDy,
    summary,
)

from ..helpers import assert_model, integrate, named_terms, warnings_of
from .test_containers import peak_megabytes

T, LONG = np.linspace(0, 8, 15), np.linspace(0, 10, 80)


def noise(shape, seed=0):
    return 0.02 * np.random.default_rng(seed).normal(size=shape)


def decay(rate=0.4, seed=0):
    return 4 * np.exp(-rate * T) + noise(15, seed)


def linear(**settings):
    return TrajectorySINDy(None, ps.PolynomialLibrary(1), **settings)


def assert_same(model, plain):
    assert plain.complexity and model.verdicts_ == plain.verdicts_
    np.testing.assert_allclose(model.coefficients(), plain.coefficients(), rtol=1e-5)


@pytest.fixture(scope="module")
def driven():
    x = integrate(lambda t, s: [2 * np.sin(t) - s[0], np.cos(2 * t) - 2 * s[1]], [1.0, 3.0], LONG)
    u = pd.DataFrame({"p": np.sin(LONG), "q": np.cos(2 * LONG)})
    return linear().fit(pd.DataFrame(x + noise(x.shape) / 10, columns=["a", "b"]), LONG, u)


@pytest.mark.parametrize(
    "x", [[[1, 2]], {"b": 2, "a": 1}, {"b": [2], "a": [1]}, [{"b": 2, "a": 1}]]
)
@pytest.mark.parametrize("u", [pd.Series({"q": 4, "p": 3}), {"q": 4, "p": 3}, [3, 4]])
def test_predict_matches_names(driven, x, u):
    np.testing.assert_allclose(np.asarray(driven.predict(x, u)), [[5, 0]], atol=0.03)


def test_as_many_rows_as_inputs_are_still_matched_by_name(driven):
    found = driven.predict(np.array([[1, 2], [0, 0]]), pd.Series({"q": 4, "p": 3}))
    np.testing.assert_allclose(np.asarray(found), [[5, 0], [6, 4]], atol=0.03)


@pytest.mark.parametrize("q", [lambda t: np.cos(2 * t), 1.0], ids=["function", "number"])
def test_simulate_takes_a_dict_of_functions(driven, q):
    u, loose = {"q": q, "p": np.sin}, {"rtol": 1e-7}
    run = driven.simulate({"b": 3, "a": 1}, LONG[:20], u, integrator_kws=loose)
    np.testing.assert_allclose(run, driven.forecast(LONG[:20], [1, 3], u).mean, atol=1e-4)


def test_outputs_are_never_scored_as_states():
    x = integrate(lambda _, s: [-s[0], s[0] - 0.3 * s[1]], [4.0, 0.0], LONG) + noise((80, 2))
    frame = pd.DataFrame({"assay": x[:, 0], "glow": 3 * x[:, 1]})
    library = ReactionLibrary(["A -> B", "B ->"], ["A", "B"])
    model = TrajectorySINDy(None, library, outputs=Outputs({"assay": "A", "glow": "3*B"}))
    assert model.fit(frame, LONG).score(model.states_, LONG) > 0.99
    for given in frame[["glow", "assay"]], [frame.assign(t=LONG)], dict(frame):
        for method in model.predict, lambda x: model.score(x, LONG):
            with pytest.raises(ValueError, match="not outputs"):
                method(given)


@pytest.mark.parametrize("in_dict", [True, False])
def test_rows_may_have_text_labels(in_dict):
    columns = {"c": decay(), "sd": np.linspace(0.015, 0.03, 15), "t": T}
    table = pd.DataFrame(columns, index=[f"vial {k}" for k in range(15)])
    sigma = {"c": table["sd"]} if in_dict else table["sd"]
    model = linear().fit(table["c"], table["t"], sigma=sigma)
    assert_same(model, linear().fit(decay(), T, sigma=columns["sd"]))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("kind, limit", [(np.float32, 0.1), (np.float32, 0.7), (np.float16, 0.3)])
def test_a_limit_is_met_in_any_precision(kind, limit, side):
    x, limits = side * np.maximum(decay(0.8), limit), {"c": (side * limit, None)[::side]}
    narrow, wide = (linear().fit(own, T, None, ["c"], limits=limits) for own in (x.astype(kind), x))
    assert_model(narrow, named_terms(wide), rel=100 * float(np.finfo(kind).eps))
    assert_model(narrow, [{"c": -0.8}], rel=0.02)
    assert f"{np.sum(side * x == limit)} values of c" in str(summary(narrow))


@pytest.mark.parametrize("spell", [iter, np.array, pd.Index, lambda a: dict.fromkeys(a).keys()])
def test_names_and_formulas_in_any_container(spell):
    x = [decay(rate, k) for k, rate in enumerate([0.3, 0.5, 0.4, 0.35, 0.45, 0.33])]

    def model(spell):
        library = FormulaLibrary(spell(["c", "c/(K + c)"]), spell(["c"]), spell(["K"]))
        return TrajectorySINDy(None, library, varying=spell(["c", "K"]))

    plain, other = model(list).fit(x, T), model(spell).fit(iter(x), T, feature_names=spell(["c"]))
    assert np.ptp(plain.record_coefficients_[:, 0, 0]) > 0.15
    for again in other, clone(other).fit(x, T), other.fit(x, T):
        np.testing.assert_array_equal(again.record_coefficients_, plain.record_coefficients_)


@pytest.mark.parametrize("code", [-999, -1, 0])
def test_a_library_never_sees_a_code_past_a_limit(code):
    x = np.maximum(2 - 0.25 * T, 0) ** 2 + noise(15)

    def fit(low):
        model = TrajectorySINDy(None, FormulaLibrary(["S", "sqrt(S)", "log(S)"], ["S"]))
        return model.fit(np.where(x < 0.4, low, x), T, limits={"S": (0.4, None)})

    assert_same(fit(code), fit(0.4))
    assert_model(fit(code), [{"sqrt(S)": -0.5}], rel=0.02)


@pytest.mark.parametrize("place, spike", [(12, -3), (25, -999), (39, -3)])
def test_a_spike_leaves_out_no_common_formula(place, spike):
    t = np.linspace(0, 4, 40)
    x = [integrate(lambda _, s: -2 * s / (1.5 + s), [start], t) for start in (3.0, 8.0)]
    x = [own + noise((40, 1), k) / 2 for k, own in enumerate(x)]
    library = ps.PolynomialLibrary(2) + FormulaLibrary.common(["S"])
    names = library.fit(x).get_feature_names(["S"])
    x[1][place] = spike
    model = TrajectorySINDy(None, library).fit(x, t)
    assert model.n_output_features_ == len(names) and model.complexity == 1
    assert list(model.constants_.values()) == pytest.approx([1.5], rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_derivative_in_the_third_place_is_told(seed):
    x = decay(seed=seed)
    for x_dot in np.gradient(x, T), -1.6 * np.exp(-0.4 * T):
        model = linear()
        assert "takes no x_dot" in warnings_of(model.fit, x, T, x_dot)
        assert "takes no x_dot" in str(summary(model))
        assert "x_dot" not in warnings_of(model.fit, x, T, u=x_dot)
    with pytest.raises(TypeError, match="there is no x_dot"):
        linear().fit(x, T, None, np.sin(T))


@pytest.mark.parametrize("rate, frequency", [(1, 3), (0.3, 1), (2, 0.5)])
def test_an_input_in_the_third_place_is_no_derivative(rate, frequency):
    x = integrate(lambda t, s: np.sin(frequency * t) - rate * s, [0.0], LONG) + noise((80, 1)) / 4
    assert_model(linear().fit(x, LONG, np.sin(frequency * LONG)), [{"x0": -rate, "u0": 1}], 0.03)


def test_names_that_may_be_velocities_are_not_doubled_in_silence():
    y, outputs = 2 * np.cos(LONG) + noise(80), Outputs({"y": "2*x"})
    with pytest.raises(ValueError, match=r"velocities pass order=\[2\]"):
        linear(order=2, outputs=outputs).fit(y, LONG, feature_names=["x", "v"])
    for order, names in ([2], ["x", "v"]), (2, ["x", "x_dot"]):
        model = linear(order=order, outputs=outputs).fit(y, LONG, feature_names=names)
        assert_model(model, [{names[1]: 1}, {"x": -1}])


@pytest.mark.parametrize("outputs", [None, Outputs({"y": "2*x"})], ids=["states", "outputs"])
def test_a_parameter_for_each_record(outputs):
    rates, one = [0.2, 0.4, 0.7], ps.PolynomialLibrary
    library = ps.ParameterizedLibrary(one(1), one(1), num_parameters=1, num_features=1)
    x = [(2 if outputs else 1) * decay(rate, k) for k, rate in enumerate(rates)]
    model = TrajectorySINDy(None, library, outputs=outputs).fit(x, T, rates, ["x", "k"])
    assert_model(model, [{"k x": -1}])
    assert model.forecast([0, 2], [1], 0.5).mean[1, 0] == pytest.approx(np.exp(-1), rel=0.01)
    assert model.n_output_features_ == 4 and "ParameterizedLibrary" in repr(clone(model))


def test_labels_take_the_order_of_the_names():
    x = np.column_stack([decay(0.2), decay(0.7, 1)])
    frame = pd.DataFrame({"b": x[:, 1], "a": x[:, 0]})
    assert_model(linear().fit(frame, T, feature_names=["a", "b"]), [{"a": -0.2}, {"b": -0.7}])
    library = FormulaLibrary(["a", "b"], ["a", "b"])
    assert_model(TrajectorySINDy(None, library).fit(frame, T), [{"a": -0.2}, {"b": -0.7}])
    twice = frame.rename(columns={"b": "a"})
    assert_model(linear().fit(twice, T, feature_names=["p", "q"]), [{"p": -0.7}, {"q": -0.2}])
    with pytest.raises(ValueError, match="'a' more than once"):
        linear().fit(frame, T).predict(frame[["a", "b", "a"]])


PAIR = np.column_stack([decay(0.2), decay(0.7, 1)])


@pytest.mark.parametrize("labels", [[340, 280], [0, 1], ["a", 280], [("v", "a"), ("v", "b")]])
def test_labels_that_are_no_text_are_matched_if_all_are_there(labels):
    frame = pd.DataFrame(PAIR, columns=pd.Index(labels))
    model = linear().fit([frame, frame.iloc[:, ::-1]], T)
    np.testing.assert_array_equal(model.measurements_, [PAIR, PAIR])
    assert model.feature_names == ["x0", "x1"]
    for given in frame.iloc[:, ::-1], pd.DataFrame(PAIR, columns=[1, 2]):
        np.testing.assert_array_equal(model.predict(given), model.predict(PAIR))


def test_a_first_row_may_lack_a_name():
    rows = pd.DataFrame(PAIR, columns=["a", "b"]).to_dict("records")
    del rows[0]["a"]
    assert_model(linear().fit(rows, T), [{"b": -0.7}, {"a": -0.2}], rel=0.02)


def test_other_named_containers(driven):
    frame = pd.DataFrame({"b": [2.0, 0.0], "a": [1.0, 0.0]})
    for x in list(frame.itertuples()), frame.to_dict():
        np.testing.assert_allclose(
            np.asarray(driven.predict(x, [3, 4])), [[5, 0], [6, 4]], atol=0.03
        )
    for x0 in next(frame.itertuples(index=False)), frame[:1].T:
        assert driven.forecast([0], x0, [0, 0]).mean.tolist() == [[1, 2]]
    with pytest.raises(ValueError, match=r"must have the names \['a', 'b'\], got \['p', 'q'\]"):
        driven.predict(frame.set_axis(["p", "q"], axis=1), frame)


def test_what_lies_beside_a_reordered_frame_is_not_taken_by_position_in_silence():
    frame = pd.DataFrame(PAIR, columns=["a", "b"])
    model, other = linear().fit(frame, T), frame[["b", "a"]]
    assert (
        model.score(other, T, other * [-0.7, -0.2])
        > 0.99
        < model.score(frame, T, PAIR * [-0.2, -0.7])
    )
    assert "x_dot has none of those" in warnings_of(
        model.score, other, T, np.gradient(other, T, axis=0)
    )
    said = warnings_of(model.fit, other, T, None, ["a", "b"], sigma=np.full((15, 2), 0.02))
    assert "sigma has none of those" in said


def test_simulate_names_what_pysindy_cannot_interpolate(driven):
    for t in [0, 10], [0, 5, 5, 10]:
        with pytest.raises(ValueError, match="four or more times, none repeated"):
            driven.simulate([1, 2], t, np.ones((len(t), 2)))


def test_parameters_are_matched_by_name_between_records():
    sources = [{"p": 1, "q": 0}, {"q": 2, "p": 0}, {"q": 1, "p": 1}]
    x = [
        (own["p"] + 3 * own["q"]) * (1 - np.exp(-T)) + noise(15, k) for k, own in enumerate(sources)
    ]
    for u in sources, list(map(pd.Series, sources)):
        assert_model(linear().fit(x, T, u, ["x", "p", "q"]), [{"x": -1, "p": 1, "q": 3}], 0.03)


@pytest.mark.parametrize(
    "shape, settings, message",
    [
        ((1000,) * 3, {}, "a row for each sample"),
        ((10**6, 1000), {}, "limit is 100"),
        ((10**6, 60), {"order": 2}, "120 states"),
        ((10**6, 20), {"varying": True}, "varying takes up to 10"),
    ],
)
def test_what_is_past_a_limit_is_not_copied(shape, settings, message):
    def refuse():
        with pytest.raises(ValueError, match=message):
            TrajectorySINDy(**settings).fit(np.broadcast_to(np.uint8(1), shape), 0.1)

    assert peak_megabytes(refuse) < 1


def test_a_warning_that_is_an_error_leaves_the_model_as_it_was():
    model = linear().fit(decay(), T)
    with pytest.raises(CSMIOWarning):
        model.fit(decay(0.8), T, np.gradient(decay(0.8), T))
    assert_model(model, [{"x0": -0.4}])
    assert model.optimizer.coef_.shape == (1, 2) and model.feature_library.n_features_in_ == 1


def test_settings_that_were_given_by_name_follow_their_names(driven):
    known = Constraints.from_names(
        driven.get_feature_names(),
        ["a", "b"],
        upper={"a": {"a": -1.1}},
        fixed={"b": {"q": 1.1}},
        inequality=[({("a", "p"): 1}, 1.7)],
    )
    x = pd.DataFrame(driven.measurements_[0], columns=["a", "b"])[["b", "a"]]
    u = pd.DataFrame(driven.inputs_[0], columns=["p", "q"])[["q", "p"]]
    optimizer = CSMIOOptimizer(pd.Series({"a": 2, "b": 3}), constraints=known)
    model = TrajectorySINDy(optimizer, ps.PolynomialLibrary(1))
    assert "No small model" in warnings_of(model.fit, x, LONG, u=u)
    b, a = named_terms(model)
    assert a == pytest.approx({"a": -1.1, "p": 1.7}) and len(b) == 3
    assert b["q"] == pytest.approx(1.1)


def test_an_order_may_be_a_series():
    x = pd.DataFrame({"x": np.cos(2 * LONG), "z": np.exp(-0.3 * LONG)}) + noise((80, 2)) / 10
    model = linear(order=pd.Series({"z": 1, "x": 2})).fit(x, LONG)
    assert_model(model, [{"x_dot": 1}, {"z": -0.3}, {"x": -4}])


def test_labels_that_resemble_the_names_in_another_order_are_doubted(driven):
    x, u = driven.states_[0], driven.inputs_[0]
    for labels in (["B", "A"], ["b_dot", "a_dot"], [("m", "b"), ("m", "a")]):
        assert "in that order" in warnings_of(driven.predict, pd.DataFrame(x, columns=labels), u)
    assert not warnings_of(driven.predict, pd.DataFrame(x, columns=["A", "B"]), u)
    frame = pd.DataFrame(driven.measurements_[0], columns=["b", "a"])
    assert "in that order" in warnings_of(linear().fit, frame, LONG, u, ["a", "B", "p", "q"])
    assert "named 'a'" in warnings_of(linear().fit, frame.to_numpy(), LONG, u, list("abaq"))


def test_rows_columns_and_generators_keep_their_labels(driven):
    x, u = pd.DataFrame(driven.measurements_[0]), driven.inputs_[0]
    numbered, plain = linear().fit(x, LONG, u), driven.forecast([0, 1], [1, 3], [[1, 2], [3, 4]])
    found = numbered.forecast([0, 1], pd.Series({1: 3, 0: 1}), [[1, 2], [3, 4]])
    np.testing.assert_allclose(found, plain)
    column = xr.DataArray([[3], [1]], {"state": ["b", "a"], "run": [0]})
    inputs = [pd.Series([2, 4], name="q"), pd.Series([1, 3], name="p")]
    np.testing.assert_allclose(driven.forecast([0, 1], column, inputs), plain)
    told = linear().fit(x, LONG, u, sigma=pd.Series({1: 0.005, 0: 0.003}))
    assert told.noise_levels_ == pytest.approx([0.003, 0.005], rel=1e-3)
    assert_same(linear().fit({"a": iter(x[0]), "b": iter(x[1])}, LONG, u), driven)


def test_starts_may_be_a_frame_with_a_row_for_each_record():
    x0 = pd.DataFrame({"c": [4, 2]})
    model = linear().fit([decay(), decay(seed=1) / 2], T, feature_names=["c"], x0=x0)
    assert [states[0, 0] for states in model.states_] == pytest.approx([4, 2], abs=1e-3)


def test_constraints_follow_their_names_beside_products_that_are_spelt_otherwise(driven):
    def fitted(**known):
        product = ps.CustomLibrary([lambda p, q: p * q], [lambda p, q: f"{p}*{q}"])
        library = ps.PolynomialLibrary(1) + product
        terms = library.fit(np.ones((2, 4))).get_feature_names(list("abpq"))
        optimizer = CSMIOOptimizer(constraints=Constraints.from_names(terms, ["a", "b"], **known))
        x = pd.DataFrame(driven.measurements_[0][:, ::-1], columns=["b", "a"])
        u = pd.DataFrame(driven.inputs_[0][:, ::-1], columns=["q", "p"])
        return TrajectorySINDy(optimizer, library).fit(x, LONG, u=u)

    assert named_terms(fitted(fixed={"b": {"b": -2}}))[0]["b"] == -2
    with pytest.raises(ValueError, match="named in another order"):
        fitted(required={"a": ["a*b"]})
