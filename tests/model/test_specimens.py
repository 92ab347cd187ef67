"""A lab table of a few specimens: what each one's values are, and the slips of a first try."""

import re

import numpy as np
import pandas as pd
import pytest

from pysindy_csmio import CSMIOWarning, Outputs, ReactionLibrary, TrajectorySINDy, summary

from ..helpers import integrate, noisy

T = np.linspace(0, 10, 30)
RATES, HALVES = np.array([1, 1.5, 0.8]), np.array([0.5, 1, 2])


def decays(seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(10 * np.exp(-0.4 * rate * T), 0.1) for rate in RATES]


def each_record(model):
    """The summary's values and errors, each by record and then by name."""
    rows = str(summary(model, digits=8)).split("Each record")[1].splitlines()
    cells = [pairs for row in rows if (pairs := re.findall(r"(\S+) \+- (\S+)", row))]
    return np.moveaxis(np.array(cells, dtype=float), -1, 0)


def test_each_specimens_rate_has_an_error_of_the_right_size():
    misses = []
    for seed in range(12):
        model = TrajectorySINDy(varying=True).fit(decays(seed), T)
        values, errors = each_record(model)[..., 0]
        np.testing.assert_allclose(values, model.record_coefficients_[:, 0, 1])
        misses.append((values + 0.4 * RATES) / errors)
    assert 0.7 < np.sqrt(np.mean(np.square(misses))) < 1.4


def test_reactions_and_constants_are_listed_for_each_specimen():
    rng, x = np.random.default_rng(0), []
    for rate, half in zip(RATES, HALVES, strict=True):
        steps = rate * np.array([-2, 1])
        path = integrate(lambda _, s, v=steps, k=half: v * s[0] / (k + s[0]), [6, 0], T)
        x.append(rng.normal(path, 0.02))
    library = ReactionLibrary(["2 S -> P; S/(K + S)", "P ->"], ["S", "P"], ["K"])
    model = TrajectorySINDy(None, library, varying=True).fit(x, T)
    values, errors = each_record(model)
    truth = np.column_stack([RATES, HALVES])
    assert (np.abs(values - truth) < 3 * errors).all() and (errors < 0.1 * truth).all()
    # Twice the error is Student's interval for the mean of three logarithms.
    half_width = 4.303 * np.log(HALVES).std(ddof=1) / np.sqrt(3)
    relative = model.constant_errors_["K"] / model.constants_["K"]
    assert 1.96 * relative == pytest.approx(half_width, rel=0.2)


def test_a_table_that_was_not_split_is_told():
    x, t = np.concatenate(decays()), np.tile(T, 3)
    with pytest.raises(ValueError, match="pass a list with a record for each"):
        TrajectorySINDy(varying=True).fit(x, t)
    with pytest.warns(CSMIOWarning, match="varying has no effect"):
        TrajectorySINDy(varying=True).fit(x[t.argsort()], np.sort(t))


def test_a_record_beside_a_new_start_is_not_dropped_in_silence():
    model = TrajectorySINDy(varying=True).fit(decays(), T)
    with pytest.warns(CSMIOWarning, match="record=1 is not used"):
        named = model.forecast([0, 1], x0=[5], record=1)
    np.testing.assert_array_equal(named, model.forecast([0, 1], x0=[5]))


def test_a_rate_that_was_left_out_of_varying_is_not_blamed_on_the_library():
    x = []
    for seed, rate in enumerate(RATES):
        path = integrate(lambda _, s, r=rate: np.diff([0, -r * s[0], -0.3 * r * s[1]]), [4, 0], T)
        x.append(noisy(path, 0.01, seed))
    library = ReactionLibrary(["A -> B", "B ->"], ["A", "B"])
    with pytest.warns(CSMIOWarning, match="records differ.*varying=True"):
        TrajectorySINDy(None, library, varying=["B ->"]).fit(x, T)


@pytest.mark.parametrize(
    "specimens", [[(0.2, 0.9, 10)] * 3, [(0.9, 0.2, 8), (1.1, 0.25, 12), (0.7, 0.15, 10)]]
)
def test_an_oral_dose_is_found_and_its_rates_may_change_places(specimens):
    rng, t = np.random.default_rng(0), np.linspace(0, 12, 25)
    levels = [
        50 / volume * uptake / (uptake - loss) * (np.exp(-loss * t) - np.exp(-uptake * t))
        + rng.normal(0, 0.04, 25)
        for uptake, loss, volume in specimens
    ]
    library = ReactionLibrary(["gut -> blood", "blood ->"], ["gut", "blood"])
    model = TrajectorySINDy(None, library, outputs=Outputs({"c": "blood/V"}, ["V"]), varying=True)
    with pytest.warns(CSMIOWarning, match="close rival with the same terms"):
        model.fit(levels, t, x0={"gut": 50, "blood": 0})
    rates = -model.record_coefficients_[:, [0, 1], [0, 1]]
    np.testing.assert_allclose(np.sort(rates), np.sort(np.array(specimens)[:, :2]), rtol=0.15)


def test_the_summary_pairs_species_with_columns_of_other_names():
    path = integrate(lambda _, s: np.diff([0, -s[0], -0.3 * s[1]]), [4, 0], T)
    frame = pd.DataFrame(noisy(path, 0.01), columns=["parent (uM)", "metabolite"])
    model = TrajectorySINDy(None, ReactionLibrary(["P -> M", "M ->"], ["P", "M"])).fit(frame, T)
    assert "P is parent (uM) and M is metabolite." in str(summary(model))
    model.feature_names = ["P", "M"]
    assert "In the reactions" not in str(summary(model))
