"""A few snapshots, or a few sensors."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import odeint

from benchmarks.problems.fields import Field
from benchmarks.problems.snapshots import DEVELOPMENT, snapshots
from pysindy_csmio import CSMIOWarning, FieldSINDy, summary

from ..helpers import warnings_of
from .test_field_sindy import assert_law, fitted, waves

FINE = np.linspace(0, 1900, 381)


@cache
def wound(density, edge, times):
    """Fisher's equation between walls, at every tenth point of its solver."""

    def change(u, _):
        return 800 * np.diff(np.r_[u[1], u, u[-2]], 2) / 25 + 0.05 * u * (1 - u)

    start = density * (1 - (np.tanh((FINE - 650) / edge) - np.tanh((FINE - 1250) / edge)) / 2)
    u, law = odeint(change, start, times, ml=1, mu=1).T, {"u": 0.05, "u^2": -0.05, "u_11": 800}
    return Field([FINE[::10]], np.array(times), u[::10, :, None], [law], 2, 2, constant=True)


def fit_records(records, level, seed=0):
    rng, model = np.random.default_rng(seed), FieldSINDy(None, records[0].library())
    x = [record.measured(level, rng) for record in records]
    return model.fit(x, [record.t for record in records], feature_names=records[0].names)


@pytest.mark.parametrize("level", [0, 0.02, 0.1])
@pytest.mark.parametrize("edge", [60, 3])
@pytest.mark.parametrize("times", [(0, 12, 24, 36, 48), (0, 16, 32, 48), (0, 2, 4, 8, 16, 32, 64)])
def test_fishers_equation_in_a_few_snapshots(times, edge, level):
    records = [wound(density, edge, times) for density in (0.5, 0.3, 0.7)]
    assert_law(fit_records(records, level), records[0], 0.15)


def test_snapshots_in_two_bursts():
    records = [wound(density, 60, (0, 1, 2, 30, 31, 32)) for density in (0.3, 0.7)]
    assert_law(fit_records(records, 0.001), records[0])


def test_a_record_that_gaps_leave_too_short_is_named():
    record = wound(0.5, 60, (0, 16, 32, 48))
    x = [record.u, np.where(record.t[:, None] == 16, -999, record.u)]
    with pytest.raises(ValueError, match="got 3 in record 1, without gaps and codes"):
        FieldSINDy(None, record.library()).fit(x, record.t)


def test_records_with_times_of_their_own():
    records = [wound(0.3, 60, (0, 12, 24, 36, 48)), wound(0.7, 60, tuple(range(0, 60, 3)))]
    assert_law(fit_records(records, 0.02), records[0])


def test_generated_assays_are_right_or_warn():
    exact, warned = [], []
    for seed, name in enumerate(list(DEVELOPMENT)[:6] * 4, 200):
        records, models = snapshots(name, 4 + seed % 5, seed), []
        level = [0, 0.01, 0.05, 0.1][seed % 4]
        told = warnings_of(lambda: models.append(fit_records(records, level, seed)))  # noqa: B023
        truth = records[0].truth(models[0].get_feature_names())
        exact.append(np.array_equal(models[0].coefficients() != 0, truth != 0))
        warned.append(bool(told))
    assert np.mean(exact) > 0.85 and np.mean(warned) < 0.2 and np.logical_or(exact, warned).all()


@pytest.mark.parametrize("seed", range(3))
def test_snapshots_in_any_units_and_direction(seed):
    rng, t = np.random.default_rng(seed), np.array([0, 0.2, 0.5, 0.7, 1])
    record = waves(rng, 1, 0.2, np.linspace(0, 10, 60), t)
    x, (length, time, size) = record.measured(0.02, seed), 10 ** rng.uniform(-6, 6, 3)
    law = {"u_1": length / time, "u_11": 0.2 * length**2 / time}
    other = Field([-length * record.axes[0]], time * (t + 9), size * x, [law], 2, 3)
    assert_law(fitted(record, x), record)
    assert_law(fitted(other, other.u), other)


@pytest.mark.parametrize("count", [20, 30])
def test_sensors_that_are_nearly_even(count):
    x, t = np.linspace(0, 2, count).round(2), np.array([0, 4, 10, 14, 20.0])
    widths, law = 0.04 + 0.004 * t, {"u_1": -0.015, "u_11": 0.001}
    spots = (np.exp(-((x[:, None] - at - 0.015 * t) ** 2) / widths) for at in (0.6, 0.8, 1))
    records = [Field([x], t, (u / np.sqrt(widths))[..., None], [law], 2, 2) for u in spots]
    assert_law(fit_records(records, 0.005), records[0])


def rod(x, t, derivative_order=2):
    """One end is heated in two rhythms, and heat is lost all along."""
    rhythms = [(1, 0), (1, 0.3), (0.6j, 0.75)]
    u = sum(a * np.exp(1j * w * t - np.sqrt((1j * w + 0.3) / 0.1) * x[:, None]) for a, w in rhythms)
    return Field([x], t, u.real[..., None], [{"u": -0.3, "u_11": 0.1}], 2, derivative_order)


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("x", [[0, 0.25, 0.5, 0.75, 1], [0, 0.2, 0.6, 0.8, 1]])
def test_five_sensors_along_a_rod(x, level):
    record = rod(np.array(x), np.linspace(0, 30, 200))
    assert_law(fitted(record, record.measured(level, 0)), record)


@pytest.mark.parametrize(
    "count, order, remedy",
    [(5, 4, "derivative_order to 2, or give"), (3, 2, "Give TrajectorySINDy")],
)
def test_too_few_sensors_are_shown_a_way_forward(count, order, remedy):
    record = rod(np.linspace(0, 1, count), np.linspace(0, 30, 200), order)
    with pytest.raises(ValueError, match=remedy):
        fitted(record, record.u)


def test_a_pulse_that_jumps_between_snapshots_warns():
    x, law = np.linspace(0, 1, 100), {"u": -0.3, "u_1": -0.2, "u_11": 0.002}

    def pulses(count):
        t = np.linspace(0, 2, count)
        for width in 0.05, 0.09:
            squares = width**2 + 0.008 * t
            u = np.exp(-((x[:, None] - 0.25 - 0.2 * t) ** 2) / squares - 0.3 * t) / np.sqrt(squares)
            yield Field([x], t, u[..., None], [law], 2, 2)

    assert_law(fit_records(list(pulses(10)), 0), next(pulses(10)))
    with pytest.warns(CSMIOWarning, match="changes too much between snapshots"):
        fit_records(list(pulses(4)), 0)


def test_a_tiny_grid_warns():
    x, t = np.linspace(0, 1, 6), np.linspace(0, 2, 5)
    k = np.pi * np.arange(1, 4)[:, None, None]
    u = (np.cos(k * x[:, None]) * np.exp(-0.1 * k**2 * t)).sum(axis=0)
    with pytest.warns(CSMIOWarning, match="too coarse to tell|changes too much"):
        fitted(Field([x], t, u[..., None], [{"u_11": 0.1}], 2, 2), u)


@pytest.mark.parametrize("seed", range(3))
def test_constant_noise_is_not_given_other_parts(seed):
    records = [wound(density, 60, (0, 12, 24, 36, 48)) for density in (0.3, 0.7)]
    assert "; white noise of" in str(summary(fit_records(records, 0.05, seed)))
