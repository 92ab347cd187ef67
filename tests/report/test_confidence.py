"""Standard errors, inclusion probabilities, rivals, the summary and the plots."""

import matplotlib
import numpy as np
import pysindy as ps
import pytest
from matplotlib import pyplot
from sklearn.exceptions import NotFittedError

from benchmarks.problems import noise, systems
from pysindy_csmio import CSMIOOptimizer, plot_inclusion, plot_scores, summary

from ..helpers import doubts_allowed, fit_records, planted, subset_rss, subsets

matplotlib.use("Agg")


@pytest.fixture(scope="module")
def model():
    system = systems.lorenz(5000, dt=0.002, degree=2)
    x = noise.measure(system, 0.1, 0)
    return fit_records(ps.SINDy(CSMIOOptimizer()), x, system.dt, feature_names=["x", "<y>", "z"])


def test_white_standard_errors_are_those_of_least_squares():
    x, y, coef = planted(0, sizes=(3,))
    chosen = x[:, coef[0] != 0]
    variance = np.linalg.lstsq(chosen, y)[1] / (300 - 3)
    expected = np.zeros(12)
    expected[coef[0] != 0] = np.sqrt(variance * np.diag(np.linalg.inv(chosen.T @ chosen)))
    np.testing.assert_allclose(CSMIOOptimizer().fit(x, y).standard_errors_[0], expected)


def test_standard_errors_under_state_noise_match_the_scatter_over_seeds():
    system = systems.lorenz(5000, dt=0.002, degree=2)
    problems = [noise.differentiate(system, noise.measure(system, 0.3, seed)) for seed in range(25)]
    fits = [CSMIOOptimizer(system.sizes).fit(p.library, p.targets) for p in problems]
    true = system.coef != 0
    z = [(fit.coef_ - system.coef)[true] / fit.standard_errors_[true] for fit in fits]
    assert 0.7 < np.sqrt(np.mean(np.square(z))) < 1.5


@pytest.mark.parametrize("n_terms", [None, 2])
@pytest.mark.parametrize("seed", range(4))
def test_probabilities_and_rivals_match_enumeration(seed, n_terms):
    x, y, _ = planted(seed, n_rows=4000, n_columns=7, sizes=(2,), noise=20)
    with doubts_allowed():
        optimizer = CSMIOOptimizer(n_terms, term_costs=None, noise="white").fit(x, y)
    price = max(np.log(4000), 2 * np.log(7) + 5.5)
    models = [s for k in ([2] if n_terms else range(8)) for s in subsets(7, k)]
    scores = np.array([4000 * np.log(subset_rss(x, y[:, 0], s)) + price * len(s) for s in models])
    weights = np.exp((scores.min() - scores) / 2)
    expected = [weights[[j in s for s in models]].sum() / weights.sum() for j in range(7)]
    np.testing.assert_allclose(optimizer.inclusion_probabilities_[0], expected, atol=2e-3)
    for rival, place in zip(optimizer.rivals(0, 2), scores.argsort()[1:3], strict=True):
        assert rival.terms == models[place]
        assert rival.behind == pytest.approx(scores[place] - scores.min(), abs=1e-4)


def test_summary_text(model):
    lines = str(summary(model, digits=2)).splitlines()
    assert lines[0] == "x' = -10 x + 10 <y>"
    assert lines[1] == "  adequate: only noise is left, and no rival is close"
    assert lines[2].endswith("no process noise; proven best of its size among 10 candidates")
    assert lines[4].split()[:2] == ["x", "-10"] and lines[4].endswith("1.00")
    change, odds = lines[6].split("; odds of 1 to ")
    behind = model.optimizer.rivals(0)[0].behind
    assert change.startswith("  Rival: with [") and "R2" not in lines[2]
    assert float(odds.replace(",", "")) == pytest.approx(np.exp(behind / 2), rel=0.05)
    assert not any("Caution" in line for line in lines)


def test_summary_escapes_names_in_html(model):
    html = summary(model)._repr_html_()
    assert "<td>&lt;y&gt;</td>" in html and "<y>" not in html


def test_summary_is_plain_about_weak_and_unproven_equations():
    with doubts_allowed():
        optimizer = CSMIOOptimizer(5, max_nodes=1).fit(*planted(0, noise=20)[:2])
    text = str(summary(optimizer, equations=["a", "b"]))
    assert text.startswith("a = ")
    assert "explains little" in text and "not proven (node limit" in text


def test_noisy_differences_alone_do_not_count_against_an_equation():
    system = systems.lorenz(5000, dt=0.002, degree=2)
    x = noise.measure(system, 1.0, 0)[0]
    right = ps.SINDy(CSMIOOptimizer()).fit(x, system.dt)
    assert all(r.r2 < 0.1 and r.filtered_r2 > 0.9 for r in right.optimizer.results_)
    assert "explains little" not in str(summary(right))
    walks = np.random.default_rng(0).normal(size=x.shape).cumsum(axis=0)
    with doubts_allowed():
        lawless = ps.SINDy(CSMIOOptimizer(2)).fit(walks, system.dt)
    assert str(summary(lawless)).count("explains little") == 3


def test_summary_refuses_what_it_cannot_describe(model):
    with pytest.raises(TypeError, match="got STLSQ"):
        summary(ps.SINDy())
    with pytest.raises(NotFittedError):
        summary(CSMIOOptimizer())
    with pytest.raises(ValueError, match="terms must have 10 names, got 1"):
        summary(model, terms=["x"])


def test_score_plot_marks_the_choice(model):
    _, ax = pyplot.subplots()
    assert plot_scores(model, "<y>", ax=ax) is ax
    curve, _, star = ax.lines
    assert curve.get_ydata().tolist() == [
        m.score for m in model.optimizer.results_[1].by_size.values()
    ]
    assert star.get_xydata().tolist() == [[3, 0]]
    pyplot.close("all")


def test_inclusion_map_shows_the_probabilities(model):
    ax = plot_inclusion(model, min_probability=0.5)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["x", "<y>", "z", "x <y>", "x z"]
    expected = model.optimizer.inclusion_probabilities_[:, [1, 2, 3, 5, 6]]
    np.testing.assert_array_equal(ax.images[0].get_array(), expected)
    pyplot.close("all")


def test_names_stay_text(model):
    names = ["_a", "$^$", "z"]
    ax = plot_scores(model, equations=names)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [f"{n}'" for n in names]
    for drawn in ax, plot_inclusion(model, equations=names):
        drawn.figure.canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize(("equation", "error"), [("x", TypeError), (5, IndexError)])
def test_rivals_take_the_number_of_an_equation(equation, error):
    with pytest.raises(error, match="equation must be"):
        CSMIOOptimizer().fit(*planted(0)[:2]).rivals(equation)
