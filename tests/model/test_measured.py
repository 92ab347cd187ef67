"""Measured records, against their textbook laws."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from benchmarks.problems import measured_records
from benchmarks.suites.measured import fitted, free_run_error
from pysindy_csmio import TrajectorySINDy, plot_fit, summary

from ..helpers import assert_model, load_or_skip, named_terms, verdicts, warnings_of


def fit(loader):
    data, model = load_or_skip(loader), TrajectorySINDy()
    said = warnings_of(
        fitted, model.set_params(feature_library=data.library, order=data.order), data
    )
    return model, said, free_run_error(model, data)


def test_seven_rows_of_oxygen_demand():
    model, _, error = fit(measured_records.bod)
    assert_model(model, [{"1": 0.53 * 19.1, "y": -0.53}], rel=0.15)
    assert error < 31


def test_a_swing_keeps_its_damping():
    model, _, error = fit(measured_records.swing)
    terms = named_terms(model)[1]
    assert abs(terms.pop("1", 0)) < 0.015  # The angle's zero is off by half a degree.
    assert terms == pytest.approx({"sin(1 a)": -1.36, "a_dot": -0.012}, rel=0.1)
    assert error < 5


def test_the_silverbox_input_is_interpolated():
    model, _, error = fit(measured_records.silverbox)
    assert set(named_terms(model)[1]) == {"u", "y", "y_dot", "y^3"}
    assert error < 2 and "The input u is interpolated" in str(summary(model))


@pytest.mark.parametrize("loader", [measured_records.theophylline, measured_records.tanks])
def test_a_model_runs_or_says_that_it_does_not(loader):
    model, said, error = fit(loader)
    assert error < np.inf or ("blows up" in said and "adequate" not in verdicts(model))


def test_a_law_with_a_small_miss_is_not_disowned():
    model, said, error = fit(measured_records.yeast)
    assert_model(model, [{"n": 0.547, "n^2": -0.547 / 663}], rel=0.01)
    assert error == pytest.approx(1.24, abs=0.02)
    assert not said and "white noise of 3.5" in str(summary(model))


def test_a_warning_names_the_equation_and_the_size_of_its_miss():
    model, said, _ = fit(measured_records.cooling)
    data, x = load_or_skip(measured_records.cooling).fitted[0], model.states_[0]
    run = model.simulate(x[0], data.t)
    miss = np.sqrt(np.mean((run - data.x)[~model.outliers_[0]] ** 2)) / data.x.std()
    found = re.search(r"Equation T'.* misses the data by ([\d.]+)%", said)
    assert 50 * miss < float(found[1]) <= 100 * miss  # Its own start is fitted to the run.


def test_eyam_is_described_by_name_and_by_its_own_facts():
    (record,) = load_or_skip(measured_records.eyam).fitted
    model = TrajectorySINDy()
    said = warnings_of(model.fit, pd.DataFrame(record.x, columns=["S", "I"]), record.t)
    text = str(summary(model))
    assert "Equation S'" in said and "white noise of" in text
    assert "correlated" not in text and "filtered" not in text
    t, path = plot_fit(model)[1, 0].lines[1].get_data()
    exact = model.simulate(model.states_[0][0], t)[:, 1]
    assert len(t) > 100 and np.abs(path - exact).max() < 0.2
    pyplot.close("all")
