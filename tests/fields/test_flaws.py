"""Gaps, spikes, and values that are codes."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems.pdes import field
from pysindy_csmio import CSMIOWarning
from pysindy_csmio._fields.flaws import without_codes
from pysindy_csmio._fields.posing import INPUT_CODE

from ..helpers import assert_model, pde_library
from .test_field_sindy import assert_law, fitted
from .test_spellings import LAW, fit, waves

GAPS = {
    "odd and even rows in turn": lambda i, j, k: (i + k) % 2 == 0,
    "a chessboard that flips": lambda i, j, k: (i + j + k) % 2 == 0,
    "every third row in turn": lambda i, j, k: (j + k) % 3 > 0,
}


@pytest.mark.parametrize("name", GAPS)
def test_regular_gaps_leave_the_level_of_the_noise(name):
    record = field("Burgers in a plane").part(slice(40), slice(40), slice(30))
    x = record.measured(0.02, 0)
    x[GAPS[name](*np.indices(x.shape[:-1]))] = np.nan
    assert_law(model := fitted(record, x), record)
    assert model.noise_levels_ == pytest.approx(0.02 * record.u.std(), rel=0.1)


@pytest.mark.parametrize(
    "place, value",
    [
        (np.s_[20, 20], 65535),
        (np.s_[20, 20], 15),
        (np.s_[0, 0], 9.97e36),
        (np.s_[20:22, 20:23], 65535),
        (np.s_[0, 9], -1e300),
        (np.s_[30], 65535),
        (np.s_[:, 7], -999),
    ],
)
def test_a_spike_or_a_code_changes_nothing(place, value):
    x, plain = waves(), fit(waves())
    x[place] = value
    model = fit(x)
    np.testing.assert_allclose(model.coefficients(), plain.coefficients(), 0.005)
    assert model.noise_levels_ == pytest.approx(plain.noise_levels_, rel=0.05)
    assert model.optimizer.results_[0].r2 == pytest.approx(plain.optimizer.results_[0].r2, abs=1e-4)
    assert np.abs(model.states_[0] - plain.states_[0]).max() < 0.3


@pytest.mark.parametrize("codes", [[-999], [65535, 9999]])
def test_codes_that_fill_most_of_the_grid_are_gaps(codes):
    coded, masked = waves(), waves()
    coded[25:], masked[25:] = np.resize(codes, 50), np.nan
    np.testing.assert_array_equal(fit(coded).coefficients(), fit(masked).coefficients())


def test_a_code_in_an_input_is_a_gap_and_a_high_level_is_not():
    record = field("heated rod, input")
    x, coded, masked = record.measured(0.05, 0), record.inputs.copy(), record.inputs.copy()
    coded[10, 10], masked[10, 10] = -999, np.nan
    models = [fitted(replace(record, inputs=u), x) for u in (coded, masked)]
    assert_law(models[0], record)
    np.testing.assert_array_equal(models[0].coefficients(), models[1].coefficients())
    for levels in [0.0, 1000], [0.0, 1, 20]:
        assert not np.isnan(without_codes(np.resize(levels, (6, 6)), INPUT_CODE)).any()


@pytest.mark.parametrize("n_times", [4, 10, 40])
@pytest.mark.parametrize("frame", [0, 1, -1])
def test_a_slight_spike_in_any_frame_of_few(n_times, frame):
    t = np.linspace(0, 0.6, n_times)
    x, clean = waves(t=t, level=0.005), waves(t=t, level=0)
    plain = fit(x, t)
    x[20, frame] += 1
    model = fit(x, t)
    assert model.noise_levels_ == pytest.approx(plain.noise_levels_, rel=0.2)
    assert abs(model.states_[0][20, frame, 0] - clean[20, frame]) < 0.05


@pytest.mark.parametrize("n_times", [5, 12, 50])
def test_sensors_that_take_turns(n_times):
    t = np.linspace(0, 1, n_times)
    x = np.where(np.indices((64, n_times)).sum(axis=0) % 2, waves(t=t, level=0.05), np.nan)
    assert fit(x, t).noise_levels_ == pytest.approx(0.05 * np.nanstd(x), rel=0.3)


def test_gaps_that_leave_little_to_test_are_named():
    blocks = (np.indices((64, 50)) // 6).sum(axis=0) % 2
    with pytest.warns(CSMIOWarning, match="beside a wide gap"):
        fit(np.where(blocks, waves(), np.nan))


def test_a_record_that_is_all_code_is_refused_and_an_empty_one_is_not():
    with pytest.raises(ValueError, match="record 1, u is -999 throughout"):
        fit([waves(), np.full((64, 50), -999.0)])
    assert_model(fit([waves(), np.full((64, 50), 0.3)]), LAW, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_lone_counts_in_the_dark_are_no_spikes(seed):
    x, t = np.linspace(-5, 5, 101), np.linspace(0, 5, 41)
    means = 20 * np.exp(-(x[:, None] ** 2) / (0.4 * (t + 1))) / np.sqrt(t + 1)
    model = fit(np.random.default_rng(seed).poisson(means), t, pde_library(x, 2))
    assert_model(model, [{"u_11": 0.1}], rel=0.15)
