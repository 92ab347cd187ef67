"""A fit is right, or it says so."""

import numpy as np
import pysindy as ps
import pytest

from benchmarks.problems.laws_beyond_library import DEVELOPMENT_OUTSIDE, outside
from benchmarks.problems.pdes import field
from pysindy_csmio import CSMIOOptimizer, CSMIOWarning, TrajectorySINDy, summary

from ..helpers import assert_same_terms, doubts_allowed, integrate, pde_library, planted, verdicts


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        (name, kind)
        for name in DEVELOPMENT_OUTSIDE[::2]
        for kind in (ps.SINDy, TrajectorySINDy)
        if (name, kind) != ("toggle switch", ps.SINDy)  # It takes as long as all the others.
    ],
)
def test_a_law_outside_the_library_gets_one_warning(name, kind):
    runs = outside(name)
    advice = "state" if name == "one of two springs" else "wider library"
    with pytest.warns(CSMIOWarning, match=advice) as caught:
        model = kind(CSMIOOptimizer(), ps.PolynomialLibrary(3)).fit(runs.x, [runs.t] * len(runs.x))
    assert len(caught) == 1 and caught[0].filename != CSMIOOptimizer.fit.__code__.co_filename
    assert "approximate" in verdicts(model)
    assert (
        "approximate: " in str(summary(model)) and "approximate: " in summary(model)._repr_html_()
    )


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_a_saturation_on_few_clean_rows(degree):
    t = np.linspace(0, 4, 41)
    x = integrate(lambda _, x: 0.6 - 1.4 * x / (0.3 + x), [1.0], t)
    with pytest.warns(CSMIOWarning, match="approximation"):
        model = ps.SINDy(CSMIOOptimizer(), ps.PolynomialLibrary(degree)).fit(x, t=t)
    assert verdicts(model) == ["approximate"]


def test_the_regression_judges_what_its_residual_allows():
    x, y, _ = planted(0)
    assert verdicts(CSMIOOptimizer().fit(x, y)) == ["adequate"] * 2
    assert verdicts(CSMIOOptimizer(noise="white").fit(x, y)) == ["unchecked"] * 2
    assert verdicts(CSMIOOptimizer.paper(n_terms=[2, 3], alpha=0).fit(x, y)) == ["unchecked"] * 2
    runs = outside("rotating hoop")
    with pytest.warns(CSMIOWarning, match="approximation"):
        ps.SINDy(CSMIOOptimizer(refine=False)).fit(runs.x[0], t=runs.t)


def test_a_multiple_is_a_rival_and_a_copy_is_not():
    x, y, _ = planted(0, n_columns=1, sizes=(1,))
    assert verdicts(CSMIOOptimizer().fit(x * [1, 1], y)) == ["adequate"]
    with pytest.warns(CSMIOWarning, match="ambiguous.*column 1 in place of column 0"):
        assert CSMIOOptimizer().fit(x * [1, -3], y).rivals(0)[0].terms == (1,)


def test_a_single_sine_cannot_tell_decay_from_diffusion():
    space, t = np.linspace(0, 6, 64), np.linspace(0, 2, 50)
    u = (np.sin(2 * space)[:, None] * np.exp(-0.4 * t))[..., None]
    with pytest.warns(CSMIOWarning, match="ambiguous"):
        model = ps.SINDy(CSMIOOptimizer(), pde_library(space, 2)).fit(u, t=t, feature_names=["u"])
    assert "close rival, [u_11] in place of [u]" in str(summary(model))


@pytest.mark.parametrize("name", ["Burgers", "KdV", "advection-diffusion"])
def test_partial_differential_equations(name):
    data = field(name)
    for level in (0, 0.01):
        library, targets, truth = data.posed(level, 0)
        with doubts_allowed():
            assert_same_terms(CSMIOOptimizer().fit(library, targets).coef_, truth)
    with pytest.warns(CSMIOWarning, match="weak form"):
        ps.SINDy(CSMIOOptimizer(), pde_library(data.axes[0], 4)).fit(
            data.measured(0.01, 0), t=data.t
        )


def test_an_error_that_leaks_from_one_equation_is_not_blamed_on_the_other():
    t = np.arange(100) / 10
    x = integrate(lambda _, s: [s[1], -np.sin(s[0]) - 0.1 * s[1]], [2.5, 0], t)
    with doubts_allowed():
        position, velocity = verdicts(TrajectorySINDy().fit(x, t))
    assert position != "approximate" and velocity == "approximate"
