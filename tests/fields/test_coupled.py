"""Laws of many terms that nearly cancel, as in PySINDy's examples."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.problems.coupled_pdes import compressible, coupled, spiral
from pysindy_csmio import CSMIOWarning, FieldSINDy

from .test_field_sindy import assert_law, fitted

EXAMPLES = {"spiral": cache(lambda: spiral(64)), "flow": cache(lambda: compressible(64, 25))}


@pytest.mark.parametrize("name, levels", [("spiral", [0, 0.01]), ("flow", [0, 1e-4])])
def test_the_examples_of_pysindy(name, levels):
    record = EXAMPLES[name]()
    for level in levels:
        assert_law(fitted(record, record.measured(level, 0)), record, 0.03)


def test_a_rotation_is_not_called_the_law_of_a_spiral():
    early = EXAMPLES["spiral"]().part(slice(16, 48), slice(16, 48), slice(40))
    record = replace(early, degree=1, products=False)
    with pytest.warns(CSMIOWarning, match="missing"):
        assert fitted(record, record.u).verdicts_ == ["approximate"] * 2


def test_parameters_that_differ_between_records():
    records = coupled("Ginzburg-Landau, four settings", "coarse")
    x = [record.measured(0.1, seed) for seed, record in enumerate(records)]
    u = [np.array(record.parameters) for record in records]
    model = FieldSINDy(None, records[0].library()).fit(x, records[0].t, u, records[0].names)
    assert_law(model, records[0], 0.05)


def test_slight_viscosity_in_a_slowing_flow_is_no_solvers_error():
    (record,) = coupled("vorticity with drag", "coarse")
    assert_law(fitted(record, record.measured(0.01, 0)), record, 0.02)
