"""FieldSINDy on planted PDEs, in every form that the manual allows."""

import pickle
from dataclasses import replace

import numpy as np
import pysindy as ps
import pytest
import sympy
from scipy import ndimage
from sklearn.base import clone

from benchmarks.problems import datasets
from benchmarks.problems.fields import Field
from benchmarks.problems.pdes import beam, burgers, field
from pysindy_csmio import (
    Constraints,
    CSMIOOptimizer,
    CSMIOWarning,
    FieldSINDy,
    plot_fit,
    plot_inclusion,
    plot_scores,
    summary,
    to_sympy,
)

from ..helpers import doubts_allowed, pde_library, verdicts


def fitted(own, x, **settings):
    model = FieldSINDy(CSMIOOptimizer(**settings), own.library(), order=own.order)
    return model.fit(x, own.t, own.inputs, own.names)


def assert_law(model, own, rtol=0.1):
    np.testing.assert_allclose(model.coefficients(), own.truth(model.get_feature_names()), rtol)


def waves(rng, speed, diffusivity, x, t, count=6):
    """An exact solution of advection and diffusion, which is not periodic."""
    k, phases = rng.uniform(0.5, 3, (count, 1, 1)), rng.uniform(0, 7, (count, 1, 1))
    u = (np.sin(k * (x[:, None] - speed * t) + phases) * np.exp(-diffusivity * k**2 * t)).sum(0)
    return Field([x], t, u[..., None], [{"u_1": -speed, "u_11": diffusivity}], 2, 3)


@pytest.fixture(scope="module")
def model():
    return fitted(field("Burgers"), field("Burgers").measured(0.3, 0))


@pytest.mark.parametrize(
    "name, level",
    [
        ("Kuramoto-Sivashinsky", 0),
        ("Kuramoto-Sivashinsky", 0.5),
        ("KdV", 1),
        ("Fisher, differences", 0),
        ("inviscid Burgers, shock", 0),
        ("Klein-Gordon, held ends", 0.3),
        ("nonlinear diffusion, window", 0.1),
        ("FitzHugh-Nagumo", 0.3),
        ("heated rod, input", 0.3),
        ("membrane", 0.5),
        ("cooling blob", 0.3),
    ],
)
def test_planted_laws(name, level):
    assert_law(fitted(field(name), field(name).measured(level, 1)), field(name))


def test_a_law_that_only_the_search_under_more_noise_finds():
    record = field("modified KdV")
    assert_law(fitted(record, record.measured(0.5, 0)), record)


@pytest.mark.parametrize("seed", range(6))
def test_any_units_and_directions_give_the_same_law(seed):
    rng = np.random.default_rng(seed)
    own = waves(
        rng, *rng.uniform([0.5, 0.15], [1.5, 0.3]), np.linspace(0, 10, 120), np.arange(80) / 20
    )
    x, (length, time, size) = own.measured(0.2, seed), 10 ** rng.uniform(-6, 6, 3)
    length *= (-1) ** seed
    terms = {
        "u_1": own.terms[0]["u_1"] * length / time,
        "u_11": own.terms[0]["u_11"] * length**2 / time,
    }
    other = replace(own, axes=[length * (own.axes[0] + 50)], t=time * (own.t + 9), terms=[terms])
    assert_law(plain := fitted(own, x), own)
    assert_law(scaled := fitted(other, size * x), other)
    assert scaled.noise_levels_ == pytest.approx(size * plain.noise_levels_, rel=0.01)


def test_intervals_cover_and_the_noise_is_found():
    errors = []
    for seed in range(20):
        own = waves(
            np.random.default_rng(seed), 1, 0.2, np.linspace(0, 10, 100), np.arange(60) / 15
        )
        with doubts_allowed():
            model = fitted(own, own.measured(0.3, seed))
        assert_law(model, own, 0.2)
        assert model.noise_levels_ == pytest.approx(0.3 * own.u.std(), rel=0.1)
        truth = own.truth(model.get_feature_names())
        errors += [
            (model.coefficients() - truth)[truth != 0]
            / model.optimizer.standard_errors_[truth != 0]
        ]
    assert 0.7 < np.std(errors) < 1.3


@pytest.mark.parametrize(
    "flaw", ["scattered", "hole", "dead", "frames", "spikes", "masked", "relative"]
)
def test_gaps_spikes_and_relative_noise(flaw):
    own, rng = field("Burgers"), np.random.default_rng(0)
    x = own.measured(0.1, 0)
    match flaw:
        case "scattered":
            x[rng.random(x.shape) < 0.4] = np.nan
        case "hole":
            x[90:120] = np.nan
        case "dead":
            x[rng.random(len(x)) < 0.15] = np.nan
        case "frames":
            x[:, ::2] = np.nan
        case "spikes":
            x[rng.random(x.shape) < 0.003] = 50
        case "masked":
            x[60:80, 40:90] = -999
            x = np.ma.masked_equal(x, -999)
        case "relative":
            x = own.u * (1 + 0.1 * rng.normal(size=x.shape))
    before = x.copy()
    assert_law(model := fitted(own, x), own)
    np.testing.assert_array_equal(x, before)
    assert np.median(np.abs(model.states_[0] - own.u)) < 0.02 * own.u.std()
    assert ("relative" in str(summary(model))) == (flaw == "relative")


def test_uneven_axes_and_several_records():
    rng = np.random.default_rng(0)
    x, times = np.sort(rng.uniform(0, 10, 200)), [np.sort(rng.uniform(0, 4, n)) for n in (70, 90)]
    records = [waves(rng, 1, 0.2, x, t) for t in times]
    model = FieldSINDy(None, records[0].library())
    model.fit([own.measured(0.2, 0)[..., 0] for own in records], times, feature_names=["u"])
    assert_law(model, records[0])
    assert [own.shape for own in model.states_] == [(200, 70, 1), (200, 90, 1)]


def test_any_pointwise_function_and_product():
    """The logarithm of heat obeys the equation of Kardar, Parisi and Zhang."""
    x, t = np.linspace(0, 10, 150), np.linspace(0, 3, 90)
    heat = waves(np.random.default_rng(0), 0, 0.3, x, t).u
    slopes = pde_library(x, 2, functions=None)
    library = ps.FourierLibrary() + slopes + slopes * slopes
    noise = 0.01 * np.random.default_rng(1).normal(size=heat.shape)
    model = FieldSINDy(None, library).fit(
        np.log(heat - heat.min() + 0.5) + noise, t, feature_names="h"
    )
    h, h_1, h_11 = sympy.symbols("h h_1 h_11")
    found = to_sympy(model)[h].as_coefficients_dict()
    assert found == pytest.approx({h_11: 0.3, h_1**2: 0.3}, rel=0.05)


@pytest.mark.parametrize("level", [0, 0.05])
def test_upwinding_buys_no_term_in_silence(level):
    x, t = np.arange(200) / 20, np.arange(200) / 100
    frames = [np.exp(-((x - 3) ** 2) * 4) - np.exp(-((x - 6) ** 2) * 2)]
    for _ in t[1:]:
        frames.append(frames[-1] - 0.2 * (frames[-1] - np.roll(frames[-1], 1)))
    own = Field([x], t, np.transpose(frames)[..., None], [{"u_1": -1}])
    with doubts_allowed():
        model = fitted(own, own.measured(level, 0))
    assert np.count_nonzero(model.coefficients()) == 1 or "solver's own error" in str(
        summary(model)
    )


@pytest.mark.parametrize("x, end", [(np.linspace(0, 1, 64), 30), (np.geomspace(1e-3, 1, 100), 2)])
def test_diffusion_that_is_soon_over_or_on_a_stretched_axis(x, end):
    k, t = np.pi * np.arange(1, 5)[:, None, None], np.linspace(0, end, 100)
    u = (np.sin(k * x[:, None]) * np.exp(-0.1 * k**2 * t) * np.pi / k).sum(axis=0)
    own = Field([x], t, u[..., None], [{"u_11": 0.1}], 2, 3)
    for seed in range(3):
        assert_law(fitted(own, own.measured(0.1, seed)), own)


@pytest.mark.parametrize("diffusivity", [0.003, 0.01, 0.03])
def test_slight_diffusion_is_kept_or_its_loss_is_told(diffusivity):
    own = waves(np.random.default_rng(0), 1, diffusivity, np.arange(128) / 20, np.arange(100) / 20)
    with doubts_allowed():
        model = fitted(own, own.u)
    assert np.count_nonzero(model.coefficients()) == 2 or "[u_11] was left out" in str(
        summary(model)
    )


def test_the_powers_of_a_switch_are_one_column():
    own = field("Burgers")
    switch = (own.axes[0][:, None, None] > 8) * (own.t[:, None] % 3 < 1)
    own = replace(own, inputs=1.0 * switch, derivative_order=2)
    model = fitted(own, own.u)
    assert model.get_feature_names().index("v^2") not in model.optimizer.results_[0].candidates
    assert_law(model, own)


def test_a_far_origin_is_named():
    own = field("FitzHugh-Nagumo").part(slice(100), slice(100))
    with pytest.warns(CSMIOWarning, match="u varies little about 300"):
        fitted(own, own.measured(0.1, 0) + [300 - own.u[..., 0].mean(), 0])


def test_smooth_noise_is_fitted_and_told():
    own = field("Burgers")
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=own.u.shape), (1, 1, 0))
    with pytest.warns(CSMIOWarning, match="smooth noise"):
        model = fitted(own, own.u + 0.2 * own.u.std() * noise / noise.std())
    assert_law(model, own)
    assert model.noise_levels_ == pytest.approx(0.2 * own.u.std(), rel=0.2)


def test_a_law_outside_the_library_is_approximate():
    own = replace(field("KdV"), derivative_order=2)
    with pytest.warns(CSMIOWarning, match="missing"):
        assert verdicts(fitted(own, own.measured(0.05, 0))) == ["approximate"]


def test_one_sine_cannot_tell_decay_from_diffusion():
    own = waves(np.random.default_rng(0), 0, 0.2, np.linspace(0, 10, 100), np.arange(60) / 15, 1)
    with pytest.warns(CSMIOWarning, match=r"ambiguous.*\[u_11\] in place of \[u\]"):
        fitted(own, own.measured(0.05, 0))


def test_the_measured_beam_gets_linear_terms_and_a_warning():
    if not datasets.is_available("fields", download=False):
        pytest.skip("the fields are not in the data folder")
    own = replace(whole := beam(), u=whole.u[:, 700:1500], t=whole.t[700:1500])
    with pytest.warns(CSMIOWarning, match="smooth"):
        model = fitted(own, own.u)
    chosen = set(np.array(model.get_feature_names())[model.optimizer.ind_[0]])
    assert "u_1111" in chosen and chosen <= {"u", "u_11", "u_1111"}


def test_all_views_of_a_model_agree(model, capsys):
    own, (u, u_1, u_11) = field("Burgers"), sympy.symbols("u u_1 u_11")
    law = to_sympy(model)[u]
    assert law.as_coefficients_dict() == pytest.approx({u_11: 0.1, u * u_1: -1}, rel=0.05)
    slope = np.gradient(own.u, own.axes[0], axis=0)
    expected = sympy.lambdify([u, u_1, u_11], law)(
        own.u, slope, np.gradient(slope, own.axes[0], axis=0)
    )
    np.testing.assert_allclose(model.predict(own.u), expected, atol=0.02)
    assert model.score(own.u, own.t) > 0.99 and verdicts(model) == ["adequate"]
    assert model.optimizer.inclusion_probabilities_[model.optimizer.ind_].min() > 0.99
    copy = pickle.loads(pickle.dumps(model))
    assert str(summary(copy)) == str(summary(model))
    np.testing.assert_array_equal(copy.predict([own.u])[0], model.predict(own.u))
    twin = clone(model).fit(model.measurements_, own.t[1], feature_names=["u"])
    np.testing.assert_allclose(twin.coefficients(), model.coefficients(), 1e-6)
    twin.set_params(optimizer__n_terms=2, order=2)
    assert "order=2" in repr(twin) and twin.optimizer.n_terms == 2
    model.print()
    assert capsys.readouterr().out.startswith("(u)' = ")


def test_second_order_is_shown(capsys):
    own = field("string, held ends")
    (model := fitted(own, own.measured(0.3, 0))).print()
    assert capsys.readouterr().out.startswith("(u)'' = ") and str(summary(model)).startswith(
        "u'' ="
    )
    assert model.score(own.u, own.t) > 0.98


def test_plots(model, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    titles = [ax.get_title() for ax in plot_fit(model)[0]]
    assert titles == ["u, measured", "u, denoised", "u, left over"]
    assert plot_scores(model).lines and plot_inclusion(model).images


def test_constraints_and_sizes(model):
    own, x = field("Burgers"), model.measurements_[0]
    names = [name.replace(" ", "") for name in model.get_feature_names()]

    def law(**settings):
        with doubts_allowed():
            coef = fitted(own, x, **settings).coefficients()[0]
        return {name: value for name, value in zip(names, coef, strict=True) if value}

    def under(**known):
        return law(constraints=Constraints.from_names(names, ["u"], **known))

    assert list(law(n_terms=1)) == ["uu_1"] and len(law(n_terms=3)) == 3 and not law(n_terms=0)
    assert under(fixed={"u": {"uu_1": -1}}) == pytest.approx({"u_11": 0.1, "uu_1": -1}, abs=0.005)
    assert under(upper={"u": {"u_11": 0.09}})["u_11"] == pytest.approx(0.09)
    assert "u_11" not in under(forbidden={"u": ["u_11"]}) and "u" in under(required={"u": ["u"]})
    tied = under(equality=[({("u", "u_11"): 10, ("u", "uu_1"): 1}, 0)])
    assert 10 * tied["u_11"] == pytest.approx(-tied["uu_1"]) and len(tied) == 2


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda x, t: (x[:, :3], t[:3]), "too small.*time, got 3. Take more snapshots"),
        (lambda x, t: (x.swapaxes(0, 1), t), "the grid's axes"),
        (lambda x, t: (x, t[:-1]), "a step or 161 times"),
        (lambda x, t: (x, t[::-1]), "Sort each by time"),
        (lambda x, t: (x + 0j, t), "Complex"),
        (lambda x, t: (np.where(x > 0.9, np.inf, x), t), "infinite"),
        (lambda x, t: (np.concatenate([x, np.nan * x], -1), t), "x1 has 0%"),
        (lambda x, t: (x, t, x[:, :50]), "u must have the records and times"),
        (lambda x, t: (x, t, None, ["a", "b"]), "feature_names must have 1"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(model, change, message):
    before = str(summary(model))
    with pytest.raises(ValueError, match=message):
        model.fit(*change(field("Burgers").u, field("Burgers").t))
    assert str(summary(model)) == before


def test_libraries_that_cannot_serve_are_refused():
    own = burgers(6, 20)
    with pytest.raises(ValueError, match="too small.*space, got 6.*derivative_order to 3"):
        FieldSINDy(None, own.library()).fit(own.u, own.t)
    with pytest.raises(ValueError, match="needs a ps.PDELibrary"):
        FieldSINDy().fit(own.u, own.t)
    with pytest.raises(ValueError, match="up to 1,000 columns"):
        FieldSINDy(None, own.library()).fit(np.tile(own.u, 6), own.t)


@pytest.mark.parametrize("is_weak", [False, True])
def test_a_doubtful_regression_names_field_sindy(is_weak):
    own = field("Kuramoto-Sivashinsky")
    with pytest.warns(CSMIOWarning, match="FieldSINDy"):
        ps.SINDy(CSMIOOptimizer(), own.weak_library(0) if is_weak else own.library()).fit(
            own.u, own.t
        )


def test_slight_diffusion_is_ambiguous_until_it_is_required():
    x, t = np.arange(96) * 40 / 96, np.linspace(0, 120, 41)
    k = 2 * np.pi * np.fft.rfftfreq(96, x[1])
    start = np.fft.rfft(3 * np.exp(-((x - 8) ** 2) / 4) + 1.5 * np.exp(-((x - 16) ** 2) / 2))
    frames = np.fft.irfft(start * np.exp(-(0.12j * k + 0.03 * k**2 + 0.004) * t[:, None]))
    frames = np.random.default_rng(1).normal(frames, 0.05 * frames.std())
    model = FieldSINDy(None, pde_library(x, 3))
    with pytest.raises(ValueError, match=r"np.moveaxis\(array, 0, 1\)"):
        model.fit(frames, t)
    with pytest.warns(CSMIOWarning, match="solver's own error.*require it"):
        model.fit(frames.T, t, feature_names=["c"])
    assert model.verdicts_ == ["ambiguous"]
    known = Constraints.from_names(model.get_feature_names(), ["c"], required={"c": ["c_11"]})
    model.optimizer.set_params(constraints=known)
    assert model.fit(frames.T, t, feature_names=["c"]).verdicts_ == ["adequate"]
    np.testing.assert_array_equal(
        model.predict(frames[0][..., None])[:, 0], model.predict(frames.T)[:, 0]
    )
    with pytest.raises(ValueError, match="For one snapshot"):
        model.predict(frames[0])
