"""Regular gaps, and values that are codes."""

import numpy as np
import pytest

from benchmarks.problems.pdes import field

from .test_field_sindy import assert_law, fitted
from .test_spellings import fit, waves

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
