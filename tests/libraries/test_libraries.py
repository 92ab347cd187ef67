"""Libraries that are shared, edited, summed, oddly named or used where they do not hold."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pysindy as ps
import pytest
import sympy

from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    CSMIOWarning,
    FormulaLibrary,
    ReactionLibrary,
    TrajectorySINDy,
    summary,
    to_sympy,
)
from pysindy_csmio._libraries import text

from ..helpers import assert_model, doubts_allowed, integrate, noisy, verdicts, warnings_of
from ..result.test_storage import FORMAT_3

T = np.linspace(0, 6, 40)


def records(rhs, *starts, t=T, level=0.01):
    clean = np.vstack([integrate(lambda _, x: rhs(x), np.ravel(own) * 1.0, t) for own in starts])
    return np.split(noisy(clean, level), len(starts))


CHAIN = records(
    lambda x: [-2 * x[0] / (1.5 + x[0]), 2 * x[0] / (1.5 + x[0]) - x[1]], (8, 1), (3, 4)
)
STEPS = ["A -> B; A/(K + A)", "A -> B", "A ->", "B ->"]
LIBRARIES = {
    "plain": lambda: ps.PolynomialLibrary(2),
    "formulas": lambda: FormulaLibrary(["A/(1.5 + A)", "B", "sqrt(A + 1)"], ["A", "B"]),
    "constants": lambda: (
        ps.PolynomialLibrary(1) + FormulaLibrary(["A/(K + A)"], ["A", "B"], {"K": [0.1, 9]})
    ),
    "reactions": lambda: ReactionLibrary(list(STEPS), ["A", "B"], ["K"]),
    "custom": lambda: ps.CustomLibrary([lambda x: x / (1.5 + x), lambda x: x]),
}


def behaviour(model):
    x = np.array([[2.0, 1.0], [5.0, 3.0]])
    results = [np.asarray(model.predict(x)).tolist(), model.equations(), str(to_sympy(model))]
    if isinstance(model, TrajectorySINDy):
        results += [
            model.forecast([7.0]).mean.tolist(),
            str(summary(model)),
            model.score(x=CHAIN, t=T),
        ]
    return results


def scramble(value):
    """Edit every list, dict, array and parameter that can be reached."""
    if isinstance(value, np.ndarray):
        value[...] = 7
    elif isinstance(value, list | dict):
        for own in list(value.values() if isinstance(value, dict) else value):
            scramble(own)
        value.clear()
    elif isinstance(value, ps.feature_library.base.BaseFeatureLibrary):
        scramble(list(vars(value).values()))
        value.degree = 0


@pytest.mark.parametrize("kind", LIBRARIES)
def test_nothing_done_afterwards_changes_a_model(kind):
    library, x, t, names, order = LIBRARIES[kind](), deepcopy(CHAIN), T.copy(), ["A", "B"], [1, 1]
    with doubts_allowed():
        model = TrajectorySINDy(None, library, order=order).fit(x, t, feature_names=names)
    before = behaviour(model)
    assert model.complexity and library.n_output_features_ == model.n_output_features_
    for own in (library, model.feature_library):
        ps.SINDy(ps.STLSQ(0), own).fit(3 * x[0] + 1, t=t)
    assert behaviour(model) == before
    for own in (library, model.feature_library, x, t, names, order):
        scramble(own)
    assert (
        behaviour(model)
        == behaviour(pickle.loads(pickle.dumps(model)) if kind != "custom" else model)
        == before
    )


def test_edited_text_waits_for_the_next_fit():
    formulas = ["A/(1.5 + A)", "B"]
    library = FormulaLibrary(formulas, ["A", "B"])
    models = [
        ps.SINDy(ps.STLSQ(0), library).fit(CHAIN[0], t=T),
        TrajectorySINDy(None, library).fit(CHAIN, T),
    ]
    before = list(map(behaviour, models))
    formulas.insert(0, "A*B")
    assert list(map(behaviour, models)) == before
    assert models[1].fit(CHAIN, T).get_feature_names() == ["A*B", "A/(1.5 + A)", "B"]


@pytest.mark.parametrize("name", FORMAT_3["models"])
def test_a_stored_model_gets_its_own_library(name):
    model = pickle.loads(FORMAT_3["models"][name])
    scramble(model.feature_library)
    assert model.equations() == FORMAT_3["results"][name]["equations"]


@pytest.mark.parametrize("starts", [(0.02, 1, 8), (0.1, 2, 10)])
def test_two_curved_terms_alone(starts):
    x = records(lambda s: np.exp(-s / 2) - 1.5 * s / (0.3 + s), *starts, level=0.0005)
    model = TrajectorySINDy(None, FormulaLibrary(["S/(K+S)", "exp(-S/L)"], ["S"], ["K", "L"]))
    assert model.fit(x, T).constants_ == pytest.approx({"K": 0.3, "L": 2}, rel=0.1)


@pytest.mark.parametrize("size", [1e-4, 5, 300, 1e6])
@pytest.mark.parametrize("formula", ["S*log(K/S)", "S*log10(S/K)", "S*(ln(K) - ln(S))"])
def test_gompertz_in_any_units(formula, size):
    x = [size * own for own in records(lambda s: -0.8 * s * np.log(s), 0.01, 0.3)]
    model = TrajectorySINDy(None, FormulaLibrary([formula], ["S"], ["K"])).fit(x, T)
    assert model.constants_["K"] == pytest.approx(size, rel=0.02)


def test_a_sign_is_found_or_asked_for():
    x = records(lambda s: s * (1 - 0.05 * s), 1, 5)
    model = TrajectorySINDy(None, FormulaLibrary(["S*(1 + a*S)"], ["S"], ["a"])).fit(x, T)
    assert model.constants_["a"] == pytest.approx(-0.05, rel=0.02)
    x = records(lambda s: -s / (1 - 0.05 * s), 15, 5)
    with pytest.warns(CSMIOWarning, match="constant a was sought among positive values only"):
        TrajectorySINDy(None, FormulaLibrary(["S/(1 + a*S)"], ["S"], ["a"])).fit(x, T)
    model = TrajectorySINDy(None, FormulaLibrary(["S/(1 + a*S)"], ["S"], {"a": -0.01})).fit(x, T)
    assert model.constants_["a"] == pytest.approx(-0.05, rel=0.05)


def test_powers_of_signed_data():
    x = records(lambda s: [s[1], -(s[0] ** 3)], (2, 0))

    def fit(formula, n):
        return TrajectorySINDy(None, FormulaLibrary(["v", formula], ["x", "v"], {"n": n})).fit(x, T)

    assert_model(fit("x^n", (3, 3)), [{"v": 1}, {"x^3": -1}], rel=0.02)
    assert_model(fit("x^(2*n + 1)", (1, 1)), [{"v": 1}, {"x^(2*1 + 1)": -1}], rel=0.02)
    assert "'x^n' has an unknown power of negative values" in warnings_of(fit, "x^n", 3)


def test_summed_libraries_make_constants_of_their_own():
    x = records(lambda s: [-2 * s[0] / (0.5 + s[0]), np.exp(-s[0] / 3)], (9, 0), (4, 1))
    first, second = (
        FormulaLibrary([own], ["S", "P"], ["K"]) for own in ("{x}/(K + {x})", "exp(-{x}/K)")
    )
    model = TrajectorySINDy(None, first + second).fit(x, T)
    assert model.constants_ == pytest.approx({"K_S": 0.5, "K_S'": 3}, rel=0.15)
    assert list(second.constants_) == ["K_S", "K_P"]


def test_sympy_keeps_functions_apart_and_writes_out_any_wave_or_power():
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))

    def fit(library):
        return ps.SINDy(ps.STLSQ(0), library).fit(x, t=1, x_dot=np.exp(x), feature_names=["a", "b"])

    law = to_sympy(fit(ps.CustomLibrary([lambda x: x]) + ps.CustomLibrary([lambda x: x**2])))
    assert len(law[sympy.Symbol("a")].atoms(sympy.Function)) == 4
    for library in (
        ps.FourierLibrary(13),
        ps.PolynomialLibrary(3, include_interaction=False),
        ps.PolynomialLibrary(3, interaction_only=True, include_bias=False),
        ps.IdentityLibrary(),
        ps.FourierLibrary(14, include_sin=False),
        ps.PolynomialLibrary(13),
    ):
        laws = to_sympy(model := fit(library))
        values = [float(own.subs(dict(zip(laws, x[0], strict=True)))) for own in laws.values()]
        np.testing.assert_allclose(values, np.asarray(model.predict(x[:1]))[0])


def under_sindy(library, names=("A", "B")):
    t = np.linspace(0, 6, 300)
    (x,) = records(lambda x: [-2 * x[0] / (1.5 + x[0]), -x[1]], (8, 1), t=t, level=0)
    return ps.SINDy(CSMIOOptimizer(), library).fit(x, t=t, feature_names=list(names))


def test_the_regression_says_what_it_leaves_unfitted():
    def library(said):
        return FormulaLibrary(["B"], ["A", "B"]) + FormulaLibrary(
            ["A/(K + A)"], ["A", "B"], {"K": said}
        )

    with pytest.warns(CSMIOWarning, match="such as K, that only TrajectorySINDy fits") as caught:
        model = under_sindy(library(None))
    assert len(caught) == 1 and model.get_feature_names()[1] == "A/(K + A)"
    with pytest.warns(CSMIOWarning, match="TrajectorySINDy"):
        assert verdicts(under_sindy(library(1.5))) == ["ambiguous", "adequate"]
    assert_model(under_sindy(library((1.5, 1.5))), [{"A/(1.5 + A)": -2}, {"B": -1}])
    with pytest.warns(CSMIOWarning, match="Only TrajectorySINDy gives a reaction one rate"):
        under_sindy(ReactionLibrary(["A ->; A/(1.5 + A)", "B ->"], ["A", "B"]))


def test_variables_in_another_order_are_refused_under_sindy():
    library = FormulaLibrary(["A/(1.5 + A)", "B"], ["B", "A"])
    with pytest.raises(ValueError, match="must be in the model's order"):
        under_sindy(library)
    with pytest.raises(ValueError, match="must be in the model's order"):
        ps.SINDy(ps.STLSQ(), library).fit(CHAIN[0], t=T, feature_names=["A", "B"]).print()
    swapped = ps.GeneralizedLibrary([library], inputs_per_library=[[1, 0]])
    assert_model(under_sindy(swapped), [{"A/(1.5 + A)": -2}, {"B": -1}])


def with_first_unmeasured(rhs):
    (x,) = records(rhs, (4, 0), level=0.001)
    x[1:, 0], x[0, 0] = np.nan, 4
    return x


@pytest.mark.parametrize(
    ("library", "function"),
    [
        (FormulaLibrary(["sqrt(h)", "b"], ["h", "b"]), lambda h, b: np.sqrt(h)),
        (FormulaLibrary(["sqrt(h - b)", "b"], ["h", "b"]), lambda h, b: np.sqrt(h - b)),
        (
            FormulaLibrary(["h^n/(K^n + h^n)", "b"], ["h", "b"], {"K": (3, 3), "n": None}),
            lambda h, b: h**3 / (27 + h**3),
        ),
        (
            ps.GeneralizedLibrary(
                [ps.CustomLibrary([lambda x: np.log(x)]), ps.IdentityLibrary()],
                inputs_per_library=[[0], [1]],
            ),
            lambda h, b: np.log(h),
        ),
    ],
    ids=["root", "root of a difference", "Hill", "custom"],
)
def test_an_unmeasured_state_under_a_root(library, function):
    x = with_first_unmeasured(lambda s: [-0.3 * function(*s), 0.4 * function(*s) - 0.8 * s[1]])
    with doubts_allowed():
        model = TrajectorySINDy(None, library).fit(x, T)
    np.testing.assert_allclose(model.coefficients(), [[-0.3, 0], [0.4, -0.8]], rtol=0.25)


@pytest.mark.parametrize("units", [(1, 1), (1e4, 1e-3)])
def test_an_unmeasured_state_keeps_clear_of_a_pole(units):
    x = with_first_unmeasured(lambda s: 1.5 * s[0] / (1 + s[0]) * np.array([-1, 1]) - [0, s[1]])
    library = FormulaLibrary(["b", "h/(K + h)"], ["h", "b"], ["K"])
    with doubts_allowed():
        model = TrajectorySINDy(None, library).fit(x * units, T)
    assert model.complexity == 3 and model.constants_["K"] == pytest.approx(units[0], rel=0.2)


@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e6])
def test_a_dose_and_its_signal_in_other_units(unit):
    x = with_first_unmeasured(lambda s: [-1.2 * s[0], 1.2 * s[0] - 0.4 * s[1]]) * [1, unit]
    model = TrajectorySINDy(None, ReactionLibrary(["g ->", "g -> g + b", "b ->"], ["g", "b"]))
    with doubts_allowed():
        rates = np.abs(model.fit(x, T).coefficients()).max(axis=0)
    # The two rates may change places.
    assert [*sorted(rates[::2]), rates[1]] == pytest.approx([0.4, 1.2, 1.2 * unit], rel=0.05)


def test_constraints_name_formulas_and_reactions():
    hidden = CHAIN[0] * [np.nan, 1]
    library = ps.PolynomialLibrary(1) + ReactionLibrary(STEPS, ["A", "B"], ["K"])
    with doubts_allowed():
        fitted = TrajectorySINDy(None, library).fit(CHAIN, T).get_feature_names()
    for names in (
        fitted,
        *(library.fit(x).get_feature_names(["A", "B"]) for x in (CHAIN[0], hidden)),
    ):
        said = {"A": 1, "A/(K+A)": 3, STEPS[0]: 3, "A->B": 4, "A ->": 5, "B ->": 6}
        for name, column in [*said.items(), *zip(names, range(7), strict=True)]:
            required = Constraints.from_names(names, ["A", "B"], required={"A": [name]}).required
            assert np.flatnonzero(required).tolist() == [column]
    own = library.libraries[1].get_feature_names()
    assert own == ["A/(K + A)", "A [A -> B]", "A [A ->]", "B"]
    assert b"pysindy_csmio" not in pickle.dumps(own)
    with pytest.raises(ValueError, match=r"ambiguous.*Name one of \['A -> B', 'A ->'\]"):
        Constraints.from_names(own, ["A", "B"], required={"A": ["A"]})


@pytest.mark.parametrize(
    "said",
    [
        {"fixed": {"A": {"B ->": -1}}},
        {"required": {"A": ["B ->"]}},
        {"lower": {"A": {"B ->": 0.5}}, "required": {"B": ["B ->"]}},
        {"equality": [({("A", "B ->"): 1, ("B", "A -> B"): -1}, 0)]},
    ],
    ids=lambda said: next(iter(said)),
)
def test_a_constraint_that_misses_its_reaction_is_refused(said):
    library = LIBRARIES["reactions"]()
    known = Constraints.from_names(library.get_feature_names(), ["A", "B"], **said)
    with pytest.raises(ValueError, match=r"'B ->' in the equation of A.*one of \['B'\]"):
        TrajectorySINDy(CSMIOOptimizer(constraints=known), library).fit(CHAIN, T)


def test_an_exchange_is_found_when_asked_for():
    x = records(
        lambda s: (0.8 * s[0] * s[1] - 0.3 * s[2] ** 2) * np.array([-1, -1, 2]),
        (2, 1, 0), (0.2, 0.5, 3), (1, 3, 0.5),
    )  # fmt: skip
    library = ReactionLibrary.all(list("XYZ"), exchanges=True)
    rates = TrajectorySINDy(None, library).fit(x, T).coefficients()[0]
    found = {library.reactions[j]: rates[j] for j in np.flatnonzero(rates)}
    assert found == pytest.approx({"X + Y -> 2 Z": -0.8, "2 Z -> X + Y": 0.3}, rel=0.03)


def test_a_tank_runs_empty_and_a_law_ends_with_its_domain():
    (x,) = records(lambda h: -np.sqrt(h), 25, level=0.002)
    model = TrajectorySINDy(None, FormulaLibrary(["sqrt(h)", "log(h - 3)", "1/h"], ["h"])).fit(x, T)
    other = ps.SINDy(ps.STLSQ(), FormulaLibrary(["sqrt(h)"], ["h"])).fit(x, t=T)
    t, loose = np.linspace(0, 4, 9), {"rtol": 1e-4, "atol": 1e-6}
    for own in model, other:
        path = own.simulate([1.0], t, integrator_kws=loose)[:, 0]
        np.testing.assert_allclose(path, np.maximum(1 - t / 2, 0) ** 2, atol=0.01)
    with pytest.raises(ValueError, match=r"'sqrt\(h\)' is not finite at h = -100"):
        model.simulate([-100.0], t)


def test_too_many_curved_terms_are_refused_before_any_start_is_sought(monkeypatch):
    monkeypatch.setattr(text, "suit", None)
    library = FormulaLibrary(["{x}*{y}/(K + {x})"], [f"x{i}" for i in range(40)], ["K"])
    with pytest.raises(ValueError, match="62,400 terms with constants are past the limit"):
        TrajectorySINDy(None, library).fit(np.random.default_rng(0).uniform(1, 2, (50, 40)), 0.1)


def test_a_shared_optimizer_and_edited_coefficients_change_no_model():
    optimizer, x = CSMIOOptimizer(), records(lambda x: -0.6 * x, 4.0)
    first = TrajectorySINDy(optimizer).fit(x, T)
    second = TrajectorySINDy(optimizer).fit(x, 10 * T)
    first.coefficients()[:] = 0
    assert_model(first, [{"x0": -0.6}])
    assert_model(second, [{"x0": -0.06}])
    assert second.optimizer is optimizer and second.fit(x, T).optimizer is optimizer


@pytest.mark.filterwarnings("ignore:Last time point dropped")
def test_simulate_and_predict_match_names():
    u = pd.DataFrame({"p": np.sin(3 * T), "q": np.cos(T)})
    x = integrate(lambda t, s: [2 * np.sin(3 * t) - s[0], np.cos(t) - 2 * s[1]], [1.0, 3.0], T)
    model = TrajectorySINDy(None, ps.PolynomialLibrary(1))
    model.fit(pd.DataFrame(noisy(x, 0.002), columns=["a", "b"]), T, u)
    start = pd.Series({"b": 3.0, "a": 1.0})
    for own in u[["q", "p"]], lambda t: {"q": np.cos(t), "p": np.sin(3 * t)}:
        run = model.simulate(start, T, own, integrator_kws={"rtol": 1e-5})
        np.testing.assert_allclose(run[:39], x[:39], atol=0.02)
    np.testing.assert_allclose(model.predict(start, u[:1]), [[-1, -5]], rtol=0.02)


def test_a_wave_of_a_far_variable_is_named():
    t = np.linspace(0, 20, 100)
    x = noisy(integrate(lambda t, x: np.sin(2.1 * t + 0.7) - 0.5 * x, [1.0], t), 0.05)
    wave = FormulaLibrary(["sin(w*t + phase)"], ["x", "t"], ["w", "phase"])
    model = TrajectorySINDy(None, ps.PolynomialLibrary(1) + wave)
    assert "t lies far from zero" in warnings_of(model.fit, x, t, t + 500)
    assert "Caution: t lies far from zero" in str(summary(model))
