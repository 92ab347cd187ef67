"""Each method has its order, at the end of a step and within it."""

import numpy as np
import pytest

from pysindy_csmio._forecast.methods import Field, explicit_step, implicit_step

from ..helpers import integrate, prey


@pytest.mark.parametrize(("is_implicit", "order"), [(False, 5), (True, 4)])
def test_the_order(is_implicit, order):
    def misses(h):
        field = Field(
            lambda x, u: np.array(prey(0, x, u[0])), lambda shares: np.sin(1 + h * shares)[:, None]
        )
        x = np.array([[4.0], [1.0]])
        arguments = (field, x, field.slopes(x, [np.sin(1)]), h)
        trial = implicit_step(*arguments, x) if is_implicit else explicit_step(*arguments)
        within = x + sum(own * 0.3 ** (k + 1) for k, own in enumerate(trial.powers))
        truth = integrate(lambda t, s: prey(t, s, np.sin(1 + t)), x[:, 0], h * np.r_[0, 0.3, 1])
        return np.linalg.norm(np.hstack([within, trial.end]).T - truth[1:], axis=1)

    assert (np.log2(misses(0.2) / misses(0.1)) > np.array([order, order + 1]) - 0.5).all()
