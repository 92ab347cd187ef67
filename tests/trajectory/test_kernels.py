"""The integrator, the filter and the spline against dense algebra and SciPy."""

import numpy as np
import pysindy as ps
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.linalg import block_diag
from scipy.stats import truncnorm

from pysindy_csmio._structure import read_formulas, read_products
from pysindy_csmio._trajectory.data import spline
from pysindy_csmio._trajectory.estimate.flow import integrate as step
from pysindy_csmio._trajectory.estimate.flow import term_effects
from pysindy_csmio._trajectory.estimate.kalman import (
    System,
    filter_gains,
    pull_back,
    smooth,
    whiten,
)
from pysindy_csmio._trajectory.estimate.run import ends_of, run_forward
from pysindy_csmio._trajectory.estimate.weights import _truncated
from pysindy_csmio._trajectory.model.library import JoinedLibrary, KnownLibrary, Law, OpaqueLibrary

from ..helpers import integrate


@pytest.mark.parametrize("kind", ["known", "opaque", "joined"])
def test_steps_and_their_derivatives(kind):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(48, 2))
    theirs = (ps.PolynomialLibrary(2) * ps.FourierLibrary(2) + ps.PolynomialLibrary(1)).fit(points)

    def columns(x):
        return np.asarray(theirs.transform(x))

    sample = columns(points)
    formulas, others = read_formulas(sample, read_products(sample), points.T)
    assert not others
    box = np.sort(points, 0)[[0, -1]]
    tail = OpaqueLibrary(lambda x: columns(x)[:, 20:], *box)
    library = {
        "known": KnownLibrary(formulas),
        "opaque": OpaqueLibrary(columns, *box),
        "joined": JoinedLibrary(
            (KnownLibrary(formulas), tail),
            *np.transpose(
                [divmod(j, 20) if j < 20 else (1, j - 20) for j in range(sample.shape[1])]
            ),
        ),
    }[kind]
    chosen = np.array([20, 3, 19])
    np.testing.assert_allclose(library.values(points.T.copy(), chosen), sample.T[chosen])
    law = Law(np.array([0, 0, 1, 1]), np.array([3, 50, 20, 37]), rng.normal(size=4))
    start, h, no_inputs = rng.normal(size=(2, 3)), np.array([0.1, 0.2, 0.3]), np.empty((64, 0, 3))

    def end(start=start, coef=law.coef):
        return step(library, law._replace(coef=coef), start, h, no_inputs).end

    def rhs(_, x):
        return np.bincount(law.equations, law.coef * columns(x[None])[0, law.columns])

    exact = [integrate(rhs, start[:, i], np.array([0, h[i]]))[-1] for i in range(3)]
    np.testing.assert_allclose(end().T, exact, atol=1e-6)
    np.testing.assert_allclose(ends_of(library, law, start, h, no_inputs).T, exact, atol=1e-6)
    run = run_forward(lambda _: (library, law), start, np.array([0.1, 0.2, 0]), no_inputs)
    np.testing.assert_allclose(
        run.T, integrate(rhs, start[:, 0], np.array([0, 0.1, 0.3])), atol=1e-6
    )
    flow, effects = step(library, law, start, h, no_inputs), np.zeros((2, 4, 3))
    term_effects(
        flow.by_slope,
        flow.columns,
        np.arange(4),
        law.equations,
        np.arange(4),
        np.ones(4),
        0,
        effects,
    )
    for b, nudge in enumerate(1e-6 * np.eye(2)[..., None]):
        expected = (end(start + nudge) - end(start - nudge)) / 2e-6
        np.testing.assert_allclose(flow.by_start[:, b], expected, atol=1e-5)
    for j, nudge in enumerate(1e-6 * np.eye(4)):
        expected = (end(coef=law.coef + nudge) - end(coef=law.coef - nudge)) / 2e-6
        np.testing.assert_allclose(effects[:, j], expected, atol=1e-5)


@pytest.mark.parametrize("size", [2, 4], ids=["white", "coloured"])
@pytest.mark.parametrize("seed", range(3))
def test_filter_and_smoother_are_gaussian_conditioning(seed, size):
    rng, n, d = np.random.default_rng(seed), 9, 2
    noise = np.where(rng.random((d, n)) < 0.2, np.inf, rng.uniform(0.1, 1, (d, n)))
    last = np.isin(np.arange(n), [3, n - 1])
    kicks, loading = rng.uniform(0.1, 1, (size, n)), rng.uniform(0.5, 2, (d, n))
    system = System(
        rng.normal(size=(size, size, n)) / 2, kicks, noise, loading, np.full(size, 3.0), last
    )
    drift, misfit = rng.normal(size=(d, 1, n)), rng.normal(size=(d, n))

    carry, shift, spread = np.eye(n * size), np.zeros((n, size)), np.tile(system.start, (n, 1))
    for i in np.flatnonzero(~last):
        carry[(i + 1) * size : (i + 2) * size, i * size : (i + 1) * size] = -system.transition[
            ..., i
        ]
        shift[i + 1, :d], spread[i + 1] = drift[:, 0, i], kicks[:, i]
    carry = np.linalg.inv(carry)
    mean, cov = carry @ shift.ravel(), carry * spread.ravel() @ carry.T
    seen = np.isfinite(noise.T).ravel()
    look = block_diag(*(np.hstack([np.eye(d), np.diag(own)])[:, :size] for own in loading.T))[seen]
    total = look @ cov @ look.T + np.diag(noise.T.ravel()[seen])
    surprise = misfit.T.ravel()[seen] - look @ mean
    pull = np.linalg.solve(total, surprise)

    gains, rows, means = filter_gains(system), np.empty((n, d, 1)), np.empty((d, n, 1))
    whiten(system, gains, drift, misfit, 0, np.zeros((2, size, 1)), rows, means)
    assert np.square(rows).sum() == pytest.approx(surprise @ pull)
    assert -2 * np.log(gains.precision.ravel()[seen]).sum() == pytest.approx(
        np.linalg.slogdet(total)[1]
    )
    s = smooth(system, gains, rows[..., 0].copy(), means[..., 0].copy())
    np.testing.assert_allclose(s.correction.T, (mean + cov @ look.T @ pull).reshape(n, size)[:, :d])
    np.testing.assert_allclose(s.noise_gradient.T.ravel()[seen], pull)
    np.testing.assert_allclose(s.noise_information.T.ravel()[seen], np.linalg.inv(total).diagonal())
    pull_back(system, gains, rows, np.zeros((2, size, 1)))
    np.testing.assert_allclose(rows.ravel()[seen], pull)
    on_kicks = (carry.T @ look.T @ pull).reshape(n, size)
    np.testing.assert_allclose(s.kick_gradient.T[~last], on_kicks[1:][~last[:-1]], atol=1e-12)


def test_the_first_path_is_a_cubic_smoothing_spline(monkeypatch):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.2, 2, 80))
    x, weights = np.sin(t / 5) + 0.1 * rng.normal(size=80), np.ones(80)
    weights[[20, 21, 50]] = 0
    monkeypatch.setattr(spline, "FLEXIBILITIES", np.array([1e9, 0.02]))
    steps, seen = np.append(np.diff(t), 0), weights > 0
    found = spline.fit_spline(t, steps, x, weights)
    expected = make_smoothing_spline(t[seen], x[seen], lam=(steps.sum() / 77) ** 3 / 0.02)
    np.testing.assert_allclose(found.values, expected(t), atol=1e-6)
    np.testing.assert_allclose(found.slopes, expected(t, 1), atol=1e-6)


def test_the_moments_of_an_interval():
    lower, upper = np.array([[-1, 2], [-np.inf, -9], [7, 7.5], [0.3, np.inf], [-0.2, 0.2]]).T
    log_mass, mean, lost = _truncated(lower, upper)
    np.testing.assert_allclose([mean, 1 - lost], truncnorm.stats(lower, upper), atol=1e-9)
    inside = np.clip(0, lower, upper)
    density = -(inside**2 + np.log(2 * np.pi)) / 2
    np.testing.assert_allclose(log_mass, density - truncnorm.logpdf(inside, lower, upper))
