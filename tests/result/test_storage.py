"""What earlier releases stored still opens, and what this one stores is plain."""

import io
import pickle
from pathlib import Path

import numpy as np
import pysindy as ps
import pytest
from matplotlib import pyplot

from pysindy_csmio import CSMIOOptimizer, plot_fit, summary

from ..helpers import HAS_BARE_PDE_LIBRARY, assert_model, planted, verdicts

# Made by release 0.1.0, and never to be made again.
FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = FIXTURES / "optimizer-0.1.0.pickle"
FORMAT_1 = pickle.loads((FIXTURES / "format-1.pickle").read_bytes())
# Likewise, by releases 0.2.0 and 0.3.0.
FORMAT_2 = pickle.loads((FIXTURES / "format-2.pickle").read_bytes())
FORMAT_3 = pickle.loads((FIXTURES / "format-3.pickle").read_bytes())
# With outputs, records that differ, and what is known of a measurement.
FORMAT_4 = pickle.loads((FIXTURES / "format-4.pickle").read_bytes())
# With a result that the model owns.
FORMAT_5 = pickle.loads((FIXTURES / "format-5.pickle").read_bytes())
# By release 0.5.0, with what its bands and its summary need.
FORMAT_5_MORE = pickle.loads((FIXTURES / "format-5-more.pickle").read_bytes())


@pytest.mark.parametrize("stored_again", [False, True])
@pytest.mark.parametrize("name", FORMAT_1["optimizers"])
def test_format_1_gives_the_results_that_its_release_gave(name, stored_again):
    optimizer, then = pickle.loads(FORMAT_1["optimizers"][name]), FORMAT_1["results"][name]
    if stored_again:
        optimizer = pickle.loads(pickle.dumps(optimizer))
    np.testing.assert_array_equal(optimizer.coef_, then["coef"])
    np.testing.assert_array_equal(optimizer.standard_errors_, then["errors"])
    np.testing.assert_allclose(optimizer.inclusion_probabilities_, then["probabilities"], atol=1e-9)
    predicted = optimizer.predict(np.eye(optimizer.coef_.shape[1]))
    np.testing.assert_array_equal(np.asarray(predicted), then["predicted"], strict=True)
    rivals = [(rival.terms, pytest.approx(rival.behind)) for rival in optimizer.rivals(0)]
    assert rivals == then["rivals"]
    assert {result.verdict for result in optimizer.results_} == {"unchecked"}
    assert not optimizer.refined_
    by_size = optimizer.results_[0].by_size.values()
    assert [(s.terms, s.score, s.cv_error, s.status, s.gap) for s in by_size] == then["by_size"]


def test_a_stored_differentiator_and_an_unfitted_optimizer_open():
    smoother = pickle.loads(FORMAT_1["differentiator"])
    np.testing.assert_array_equal(smoother.smoothed_x_, FORMAT_1["smoothed"])
    x, y, coef = planted(0, sizes=(2,))
    optimizer = pickle.loads(FORMAT_1["unfitted"]).set_params(alpha=0)
    np.testing.assert_allclose(optimizer.fit(x, y).coef_, coef, atol=0.03)


def test_an_optimizer_stored_by_the_first_release_opens_whole():
    optimizer = pickle.loads(STORED.read_bytes())
    x, y, coef = planted(0, n_columns=6, sizes=(2, 3, 2))
    np.testing.assert_allclose(optimizer.coef_, coef, atol=0.03)
    np.testing.assert_allclose(optimizer.predict(x), y, atol=0.5)
    np.testing.assert_allclose(optimizer.inclusion_probabilities_, coef != 0, atol=0.3)
    np.testing.assert_array_equal(optimizer.standard_errors_ > 0, coef != 0)
    assert [result.status for result in optimizer.results_] == ["optimal"] * 3
    assert (optimizer.max_terms, optimizer.constraints.upper) == (5, 10)
    assert str(summary(optimizer)).count("Rival") == 6


def test_a_pickle_names_only_public_classes():
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    for stored in FORMAT_5["models"].values():
        Recording(io.BytesIO(pickle.dumps(pickle.loads(stored)))).load()
    assert ("pysindy_csmio", "TrajectorySINDy") in named
    assert not [module for module, _ in named if module.startswith("pysindy_csmio.")]

    named.clear()
    optimizer = CSMIOOptimizer().fit(*planted(0)[:2])
    assert optimizer.rivals(0)
    for stored in pickle.dumps(optimizer), STORED.read_bytes():
        Recording(io.BytesIO(stored)).load()
    ours = {(module, name) for module, name in named if not module.startswith("numpy")}
    assert ours == {("pysindy_csmio", "CSMIOOptimizer"), ("pysindy_csmio", "Constraints")}


def test_a_pickle_from_a_newer_release_is_refused():
    state = CSMIOOptimizer().fit(*planted(0)[:2]).__getstate__()
    state["_fitted"]["format"] += 1
    with pytest.raises(ValueError, match="saved by a newer"):
        CSMIOOptimizer().__setstate__(state)


@pytest.mark.parametrize("stored_again", [False, True])
@pytest.mark.parametrize("name", FORMAT_2["models"])
def test_format_2_gives_the_results_that_its_release_gave(name, stored_again):
    model, then = pickle.loads(FORMAT_2["models"][name]), FORMAT_2["results"][name]
    if stored_again:
        model = pickle.loads(pickle.dumps(model))
    optimizer = model.optimizer
    np.testing.assert_equal(
        (optimizer.coef_, optimizer.standard_errors_), (then["coef"], then["errors"])
    )
    np.testing.assert_allclose(optimizer.inclusion_probabilities_, then["probabilities"], atol=1e-9)
    assert [(r.terms, pytest.approx(r.behind)) for r in optimizer.rivals(-1)] == then["rivals"]
    assert (verdicts(model), optimizer.refined_) == (then["verdicts"], then["refined"])
    if type(model) is ps.SINDy:  # PySINDy renamed this after 2.1, with no upgrade of its own.
        model.feature_names_ = model.feature_names
    assert model.equations() == then["equations"] and then["verdicts"][-1] in str(summary(model))
    if then["states"] is not None:
        np.testing.assert_equal(model.states_, then["states"])
        np.testing.assert_equal(plot_fit(model)[0, 0].lines[1].get_ydata(), then["states"][0][:, 0])
        u = 0.0 if model.n_control_features_ else None
        assert np.isfinite(np.asarray(model.predict(model.states_[0].tolist(), u))).all()
        pyplot.close("all")


def test_an_unfitted_model_of_format_2_fits():
    t = np.arange(80) * 0.1
    assert_model(
        pickle.loads(FORMAT_2["unfitted"]).fit(np.cos(2 * t), t), [{"x0_dot": 1}, {"x0": -4}]
    )


@pytest.mark.parametrize("name", FORMAT_3["models"])
def test_format_3_gives_the_results_that_its_release_gave(name):
    model, then = pickle.loads(FORMAT_3["models"][name]), FORMAT_3["results"][name]
    np.testing.assert_equal(model.coefficients(), then["coef"])
    np.testing.assert_equal(model.optimizer.standard_errors_, then["errors"])
    assert (model.equations(), verdicts(model)) == (then["equations"], then["verdicts"])
    assert model.constants_ == then["constants"]
    assert model.constant_errors_ == then["constant_errors"]
    # The draws rest on eigenvectors, whose signs may differ between builds of LAPACK.
    width = np.ptp(then["forecast"], axis=0)
    assert (np.abs(model.forecast(then["t"], u=then["u"]) - then["forecast"]) < width / 5).all()


@pytest.mark.parametrize(
    ("stored", "name"),
    [(stored, name) for stored in (FORMAT_4, FORMAT_5) for name in stored["models"]],
)
def test_formats_4_and_5_give_the_results_that_their_releases_gave(stored, name):
    model, then = pickle.loads(stored["models"][name]), stored["results"][name]
    np.testing.assert_equal(model.coefficients(), then["coef"])
    np.testing.assert_equal(model.record_coefficients_, then["by_record"])
    assert (model.constants_, verdicts(model)) == (then["constants"], then["verdicts"])
    np.testing.assert_allclose(model.forecast(then["t"]).outputs.mean, then["outputs"], rtol=1e-3)
    assert then["said"] in str(summary(model))


@pytest.mark.parametrize("name", FORMAT_5_MORE)
def test_format_5_gives_the_doubts_and_the_bands_that_its_release_gave(name):
    stored, then = FORMAT_5_MORE[name]
    model = pickle.loads(stored)
    np.testing.assert_equal(model.coefficients(), then["coef"])
    assert model.verdicts_ == then["verdicts"] and then["said"] in str(summary(model))
    found, band = np.array(model.forecast(then["t"], then["x0"]))[:, -1], then["forecast"][:, -1]
    assert (np.abs(found - band) < np.ptp(band, axis=0) / 5).all()


@pytest.mark.parametrize("name", FORMAT_4["models"])
def test_a_band_of_format_4_takes_the_terms_as_given(name):
    model, t = pickle.loads(FORMAT_4["models"][name]), FORMAT_4["results"][name]["t"]
    np.testing.assert_array_equal(model.forecast(t), model.forecast(t, rivals=False))


def test_a_model_of_format_3_has_what_later_ones_have():
    model = pickle.loads(next(iter(FORMAT_3["models"].values())))
    assert (model.get_params()["outputs"], model.get_params()["varying"]) == (None, False)
    np.testing.assert_equal(model.record_coefficients_[0], model.coefficients())
    assert model.record_constants_[0] == model.constants_


@pytest.mark.skipif(HAS_BARE_PDE_LIBRARY, reason="PySINDy does not upgrade its own PDELibrary")
def test_fields_and_common_laws_of_format_4_give_what_their_release_gave():
    stored = pickle.loads(
        (Path(__file__).parents[1] / "fixtures/format-4-more.pickle").read_bytes()
    )
    for model, then in ((pickle.loads(own), then) for own, then in stored.values()):
        assert (model.equations(), verdicts(model)) == (then["equations"], then["verdicts"])
        np.testing.assert_allclose(model.predict(model.states_[0]), then["predicted"], 1e-9, 1e-12)
        assert then["verdicts"][0] in str(summary(model))
