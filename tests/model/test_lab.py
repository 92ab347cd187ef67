"""Generated experiments that the data settle: right or it warns, in any units and any order."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.problems.lab import (
    ENTRY_POINTS,
    FIRST_DEVELOPMENT_SEED,
    LAWS,
    experiment,
    judged,
    oracle,
)
from pysindy_csmio import TrajectorySINDy

from ..helpers import assert_same_terms, doubts_allowed

DIRECT, BY_ROWS = ENTRY_POINTS
SEEDS = range(FIRST_DEVELOPMENT_SEED + 2000, FIRST_DEVELOPMENT_SEED + 2000 + 4 * len(LAWS))


@pytest.mark.parametrize("part", [0, 1])
def test_settled_experiments_are_right(part):
    drawn = [experiment(seed) for seed in SEEDS[part::2]]
    rows = [judged(own, DIRECT) for own in drawn]
    rows += [judged(own, BY_ROWS) for own in drawn if own.design == "even"]
    assert all(row["exact"] or row["warned"] for row in rows)
    assert sum(not row["exact"] for row in rows) <= 1 and sum(row["warned"] for row in rows) <= 4


@pytest.mark.parametrize("seed", SEEDS[: len(LAWS)])
def test_units_and_order_do_not_matter(seed):
    own, rng = experiment(seed), np.random.default_rng(seed)
    d = len(own.coef)
    order, units = np.arange(d)[::-1], 10 ** rng.uniform(-4, 4, d) * rng.choice([-1, 1], d)
    names, inputs = np.array(list("xyz"[:d])), ["u"] * bool(own.u)
    with doubts_allowed():
        plain = TrajectorySINDy().fit(own.x, [own.t] * len(own.x), own.u, [*names, *inputs])
        other = TrajectorySINDy().fit(
            [(x * units)[:, order] for x in own.x[::-1]],
            [7 + 60 * own.t] * len(own.x),
            own.u,
            [*names[order], *inputs],
        )
    assert plain.complexity == other.complexity
    u = own.u and own.u[0]
    slopes = np.asarray(plain.predict(own.x[0], u))
    again = 60 * np.asarray(other.predict((own.x[0] * units)[:, order], u))[:, order] / units
    assert (np.abs(again - slopes) < 0.02 * np.abs(slopes).max(axis=0)).all()


def test_a_miss_is_put_down_to_the_score_if_the_true_terms_lose():
    own = experiment(FIRST_DEVELOPMENT_SEED + 5)
    with doubts_allowed():
        assert_same_terms(TrajectorySINDy().fit(own.x, own.t).coefficients(), own.coef)
    row = judged(replace(own, coef=np.roll(own.coef, 1)), DIRECT)
    assert (row["exact"], row["culprit"]) == (False, "score")


def test_the_oracle_agrees_with_refitting_the_rivals():
    powers, t = np.arange(3)[:, None], np.linspace(0, 0.3, 12)

    def path(coef, start):
        system = oracle.System(np.array([coef]), powers, lambda _: [], np.empty(0))
        return system, oracle.true_path(system, np.array([start]), t)[:, 0]

    def refitted(term):
        def misses(values):
            return (path(values[0] * np.eye(3)[term], values[1])[1] - truth) / 1e-3

        return 2 * least_squares(misses, [-1, 1], diff_step=1e-5).cost

    system, truth = path([0, -1.0, 0], 1.0)
    predicted = oracle.least_chi_square(
        system.coef, [oracle.sensitivities(system, np.ones(1), t) / 1e-3]
    )
    assert predicted == pytest.approx(min(refitted(0), refitted(2)), rel=0.05)
