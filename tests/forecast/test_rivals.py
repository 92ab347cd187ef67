"""A band allows for the laws that the data do not rule out."""

import pickle

import numpy as np
import pysindy as ps
import pytest

from benchmarks.problems.lab import FIRST_DEVELOPMENT_SEED, dropped
from pysindy_csmio import CSMIOWarning, FormulaLibrary, Outputs, ReactionLibrary, TrajectorySINDy

from ..helpers import doubts_allowed, integrate, noisy, prey

T = np.linspace(0, 1, 12)
# Over so short a fall, a decay of the second order is much like one of the first.
FALL = noisy(1 / (1 + 0.7 * T[:, None]), 0.3, seed=1)


@pytest.fixture(scope="module")
def doubtful():
    with doubts_allowed():
        return TrajectorySINDy().fit(FALL, T)


def test_a_rival_widens_the_band_from_a_new_start_and_leaves_the_mean(doubtful):
    mixed, plain = (doubtful.forecast(T, x0=[4.0], rivals=rivals) for rivals in (True, False))
    truth = 4 / (1 + 2.8 * T[1:, None])
    first_order = 4 * np.exp(-0.55 * T[1:, None])
    np.testing.assert_array_equal(mixed.mean, plain.mean)
    for law in (truth, first_order):
        assert ((mixed.lower[1:] < law) & (law < mixed.upper[1:])).all()
    assert (mixed.upper - mixed.lower)[-1] > 3 * (plain.upper - plain.lower)[-1]


def test_a_pickle_keeps_the_rivals(doubtful):
    stored = pickle.loads(pickle.dumps(doubtful))
    np.testing.assert_array_equal(stored.forecast(T, x0=[4.0]), doubtful.forecast(T, x0=[4.0]))
    with pytest.raises(TypeError, match="rivals must be True or False"):
        stored.forecast(T, x0=[4.0], rivals=3)


def test_a_clear_law_keeps_its_band():
    t = np.arange(150) * 0.1
    model = TrajectorySINDy().fit(noisy(integrate(prey, [4.0, 1.0], t), 0.02), t)
    mixed, plain = (model.forecast(t, x0=[3, 1], rivals=rivals) for rivals in (True, False))
    assert np.mean(mixed.upper - mixed.lower) < 1.1 * np.mean(plain.upper - plain.lower)


@pytest.mark.parametrize("feature", ["constants", "outputs", "varying"])
def test_rivals_meet_the_other_features(feature):
    library = ps.PolynomialLibrary(2)
    settings, known = {"varying": feature == "varying"}, {}
    if feature == "constants":
        library += FormulaLibrary(["x/(K + x)", "log(x)"], ["x"], ["K"])
    if feature == "outputs":
        settings, known = {"outputs": Outputs({"y": "2*x"})}, {"x0": {"x": 0.5}}
    with doubts_allowed():
        model = TrajectorySINDy(None, library, **settings)
        model.fit([FALL, noisy(FALL, 0.1, 2)], T, feature_names=["x"], **known)
    for start in ({"t": 1 + T, "record": 1}, {"t": T, "x0": [3.0]}):
        mixed, plain = (model.forecast(**start, rivals=r).outputs for r in (True, False))
        assert (mixed.lower <= plain.lower).all() and (plain.upper <= mixed.upper).all()
    assert (mixed.upper - mixed.lower)[-1] > 1.2 * (plain.upper - plain.lower)[-1]


def test_rates_that_could_change_places_are_both_in_the_band():
    t = np.linspace(0, 8, 30)
    x = noisy(integrate(lambda _, s: np.diff([0, -0.3 * s[0], -1.2 * s[1], 0]), [4, 0, 0], t), 0.02)
    x[:, :2], x[0, :2] = np.nan, (4, 0)
    with doubts_allowed():
        model = TrajectorySINDy(None, ReactionLibrary(["A -> B", "B -> C"], [*"ABC"])).fit(x, t)
    band = model.forecast([0, 2], x0=[4, 0, 0])
    edges = [band.lower[1, 0], band.upper[1, 0]]
    np.testing.assert_allclose(edges, 4 * np.exp([-2.4, -0.6]), atol=0.1)


@pytest.mark.parametrize("height", [1.0, 2.5])
def test_an_input_that_never_moved_is_not_trusted_at_another_value(height):
    t = np.linspace(0, 8, 40)
    with doubts_allowed():
        model = TrajectorySINDy(None, ps.PolynomialLibrary(1))
        model.fit(noisy(1 - np.exp(-t[:, None]), 0.05), t, u=np.full(40, height))
    assert model.forecast([0, 8], x0=[0], u=height).upper[1] < 1.1
    with pytest.warns(CSMIOWarning, match="throughout the records"):
        band = model.forecast([0, 8], x0=[0], u=3 * height)
    assert band.lower[1] < 1.05 and (height == 1 or band.upper[1] > 2.95)


def test_the_slope_that_an_approximate_law_misses_may_last():
    t = np.arange(300) * 0.02
    x = integrate(lambda _, s: -(np.abs(s) ** 1.5), [3.0], t)
    with doubts_allowed():
        model = TrajectorySINDy(None, ps.PolynomialLibrary(1)).fit(noisy(x[:200], 1e-3), t[:200])
    mixed, plain = (model.forecast(t[200:], rivals=rivals) for rivals in (True, False))
    assert model.verdicts_ == ["approximate"]
    assert mixed.lower[-1] < x[-1] < mixed.upper[-1]
    assert np.ptp([mixed.lower[-1], mixed.upper[-1]]) > 2 * np.ptp(
        [plain.lower[-1], plain.upper[-1]]
    )


def test_bands_hold_the_truth_more_often_where_the_data_settle_little():
    draws = (dropped(FIRST_DEVELOPMENT_SEED + seed) for seed in range(40))
    held = {True: [], False: []}
    for draw in (d for d in draws if d.least_chi_square < 4 and not d.law.is_driven):
        found, start = draw.experiment, draw.new_start
        t = np.linspace(0, found.t[-1], 8)
        with doubts_allowed():
            model = TrajectorySINDy().fit(found.x, [found.t] * len(found.x))
            for rivals, shares in held.items():
                band = model.forecast(t, start * draw.units, rivals=rivals)
                truth = draw.truth(start, t)[1:]
                shares.append(np.mean((band.lower[1:] <= truth) & (truth <= band.upper[1:])))
    assert np.mean(held[True]) > max(0.85, np.mean(held[False]) + 0.08)
