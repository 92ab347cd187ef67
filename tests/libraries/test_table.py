"""The table of a library's columns is that library, whatever its kind."""

import pickle

import numpy as np
import pysindy as ps
import pytest
from pysindy.utils import AxesArray, comprehend_axes

from pysindy_csmio import FormulaLibrary, TrajectorySINDy
from pysindy_csmio._common import from_plain, to_plain
from pysindy_csmio._libraries import ColumnTable, read_library
from pysindy_csmio._trajectory import compiled

from ..helpers import pde_library

NAMES, SPACE = ["a", "b", "c"], np.linspace(0, 3, 12)


def custom():
    return ps.CustomLibrary([tanh], [tanh_name])


def tanh(x):
    return np.tanh(x)


def tanh_name(x):
    return f"tanh({x})"


class Doubled(ps.PolynomialLibrary):
    def transform(self, x):
        found = super().transform(x)
        return [2 * own for own in found] if isinstance(found, list) else 2 * found


KINDS = {
    "polynomial": lambda: ps.PolynomialLibrary(3),
    "powers": lambda: ps.PolynomialLibrary(3, include_interaction=False, include_bias=False),
    "interactions": lambda: ps.PolynomialLibrary(3, interaction_only=True),
    "waves": lambda: ps.FourierLibrary(14, include_sin=False) + ps.FourierLibrary(2),
    "custom": custom,
    "subclass": Doubled,
    "formulas": lambda: FormulaLibrary(["{x}/(1 + {y})", "a*c^2", "1"], NAMES),
    "product": lambda: ps.FourierLibrary() * (custom() + FormulaLibrary(["exp(b)"], NAMES)),
    "generalized": lambda: ps.GeneralizedLibrary(
        [ps.PolynomialLibrary(), FormulaLibrary(["sqrt(c)", "a"], ["c", "a"]), ps.FourierLibrary()],
        tensor_array=[[1, 1, 0], [1, 1, 1]],
        inputs_per_library=[[1, 1, 2], [2, 0], [1]],
        exclude_libraries=[1],
    ),
    "parameterized": lambda: ps.ParameterizedLibrary(ps.PolynomialLibrary(1), custom(), 1, 2),
    "derivatives": lambda: pde_library(SPACE, 3),
    "derivatives with parameters": lambda: ps.ParameterizedLibrary(
        ps.PolynomialLibrary(1), pde_library(SPACE, 2, ps.FourierLibrary()), 1, 2
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_has_the_names_and_values_of_its_library(kind):
    x = np.random.default_rng(0).uniform(0.5, 2, (12, 5, 3))
    library, points = KINDS[kind](), x.reshape(-1, 3).T
    table = read_library(library, points, lambda _: None).fitted_to(points)
    assert not hasattr(library, "n_features_in_")
    table = from_plain(ColumnTable, pickle.loads(pickle.dumps(to_plain(table))))
    expected = np.asarray(library.fit_transform([AxesArray(x, comprehend_axes(x))])[0])
    expected = expected.reshape(60, -1).T
    assert table.names(NAMES) == library.get_feature_names(NAMES)
    np.testing.assert_allclose(table.values(points), expected, atol=1e-10)
    if not kind.startswith("derivatives"):
        function = compiled(table, points.min(axis=1), points.max(axis=1))
        np.testing.assert_allclose(function.values(points, np.arange(len(table))), expected)


def test_a_library_that_takes_more_variables_than_there_are_is_named():
    with pytest.raises(ValueError, match="has only 3 states and inputs. Pass any parameters as u"):
        read_library(ps.ParameterizedLibrary(), np.ones((3, 9)), lambda _: None)


class Wrapper(ps.feature_library.base.BaseFeatureLibrary):
    def __init__(self, inner):
        self.inner = inner

    def fit(self, x, y=None):
        self.n_output_features_ = self.inner.fit(x).n_output_features_
        return self

    def transform(self, x):
        return self.inner.transform(x)

    def get_feature_names(self, input_features=None):
        return self.inner.get_feature_names(input_features)


def test_a_constant_inside_an_unknown_kind_is_known_or_refused():
    def fit(said):
        library = Wrapper(FormulaLibrary(["x/K"], ["x"], {"K": said}))
        return TrajectorySINDy(None, library).fit(np.exp(-SPACE), SPACE)

    assert fit((2, 2)).coefficients() == pytest.approx(-2, rel=1e-3)
    with pytest.raises(ValueError, match="inside a Wrapper cannot be fitted"):
        fit(None)
