"""Which columns are products of others."""

import numpy as np

from benchmarks.problems import systems
from pysindy_csmio._structure.products import read_products


def test_degrees_are_read_through_scaling_and_shuffling():
    rng = np.random.default_rng(0)
    system = systems.lorenz(500, degree=4)
    states = rng.normal(size=(48, 3))
    library, order = system.library().fit(states), rng.permutation(35)
    columns = np.asarray(library.transform(states))[:, order] * rng.normal(size=35)
    degrees = read_products(np.column_stack([columns, np.sin(states)])).degrees
    assert degrees.tolist() == [*np.maximum(library.powers_.sum(axis=1), 1)[order], 1, 1, 1]


def test_a_reciprocal_leaves_the_powers_their_degrees():
    x = np.random.default_rng(0).uniform(1, 3, (50, 1))
    assert read_products(x ** np.array([1, 2, 3, 4, -1])).degrees.tolist() == [1, 2, 3, 4, 1]
