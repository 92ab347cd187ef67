"""Every spelling of the same data gives what the plain float64 arrays give, in every method."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pysindy as ps
import pytest
import xarray as xr

from pysindy_csmio import FieldSINDy, FormulaLibrary, Outputs, TrajectorySINDy, to_sympy

from ..fields.test_spellings import T, X, waves
from ..helpers import integrate, pde_library, warnings_of

STATES, INPUTS = ["a", "b"], ["p", "q"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def narrowed(rng, values):
    """In any type that holds them exactly."""
    kinds = [np.float64, np.float32, np.longdouble, object, ">f8"]
    return values.astype(pick(rng, kinds), order=pick(rng, "CF"))


def spelled_vector(rng, values):
    labels = [f"row {k}" for k in rng.permutation(len(values))]
    spellings = [
        lambda: narrowed(rng, values),
        values.tolist,
        lambda: iter(values),
        lambda: values[:, None],
        lambda: pd.Series(values, labels),
        lambda: pd.Index(values),
        lambda: pl.Series(values),
    ]
    return pick(rng, spellings)()


def spelled_table(rng, values, names):
    """By position, or by name in any order. Gaps are written as each container has them."""
    gaps = np.isnan(values)
    columns = {names[k]: values[:, k] for k in rng.permutation(len(names))}
    frame = pd.DataFrame(columns, index=pick(rng, [None, [f"r{k}" for k in range(len(values))]]))
    spellings = [
        lambda: narrowed(rng, values),
        lambda: np.ma.array(np.where(gaps, -999, values), mask=gaps),
        lambda: np.where(gaps, None, values).tolist(),
        lambda: frame.astype(pick(rng, ["float64", "float32", "Float64", "Float32", "object"])),
        lambda: frame.to_dict("records"),
        lambda: frame.to_records(index=False),
        lambda: columns,
        lambda: pl.DataFrame(columns, nan_to_null=True),
        lambda: xr.DataArray(frame, dims=["time", "what"]),
    ]
    return pick(rng, spellings)()


def spelled_row(rng, values, names):
    row = {names[k]: values[k] for k in rng.permutation(len(names))}
    return pick(rng, [list(values), narrowed(rng, values), row, pd.Series(row)])


def spelled_list(rng, items):
    return pick(rng, [list, tuple, iter])(items)


def spelled_library(rng):
    """Each has the columns 1, a, b, p and q."""
    one, bare = ps.PolynomialLibrary(1), ps.IdentityLibrary
    constant, names = ps.PolynomialLibrary(0), [*STATES, *INPUTS]
    libraries = [
        constant + bare(),
        constant * one,
        FormulaLibrary(spelled_list(rng, ["1", "{x}"]), pick(rng, [np.array, pd.Index])(names)),
        ps.GeneralizedLibrary([one, bare()], inputs_per_library=[[0, 1], [2, 3]]),
        ps.GeneralizedLibrary([ps.FourierLibrary(), one], exclude_libraries=[0]),
        ps.ParameterizedLibrary(constant, one, num_parameters=2, num_features=2)
        + ps.GeneralizedLibrary([bare()], inputs_per_library=[[2, 3]]),
    ]
    return pick(rng, libraries)


def problem(rng):
    """Records of a driven linear law, in numbers that float32 holds exactly."""
    rates, records = rng.uniform(0.5, 1.5, 4), []

    def u(t):
        return np.array([np.sin(rates[2] * t), np.cos(2 * rates[3] * t)])

    def law(t, x):
        return [2 * u(t)[0] - rates[0] * x[0], x[0] + u(t)[1] - rates[1] * x[1]]

    for _ in range(rng.integers(1, 4)):
        t = np.cumsum(rng.choice([0.125, 0.25], rng.integers(40, 60)))
        x = integrate(law, rng.normal(size=2), t) + 0.02 * rng.normal(size=(len(t), 2))
        x[rng.random(x.shape) < 0.05] = np.nan
        records.append([own.astype(np.float32).astype(float) for own in (t, x, u(t).T)])
    return [list(part) for part in zip(*records, strict=True)]


def assert_same(found, expected):
    np.testing.assert_allclose(np.asarray(found), np.asarray(expected), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_records(seed):
    rng = np.random.default_rng(seed)
    (t, x, u), names = problem(rng), [*STATES, *INPUTS]
    outputs = pick(rng, [None, None, Outputs({"y": "a", "z": "a + b"})])
    columns, sigma = list(outputs.formulas) if outputs else STATES, np.array([2, 3]) / 64
    if outputs:
        x = [np.cumsum(own, axis=1, dtype=np.float32).astype(float) for own in x]
    plain = TrajectorySINDy(None, ps.PolynomialLibrary(1), outputs=outputs)
    model = TrajectorySINDy(None, spelled_library(rng), outputs=outputs)
    said = warnings_of(plain.fit, x, t, u, names, sigma=sigma)
    also_said = warnings_of(
        model.fit,
        spelled_list(rng, [spelled_table(rng, own, columns) for own in x]),
        spelled_list(rng, [spelled_vector(rng, own) for own in t]),
        spelled_list(rng, [spelled_table(rng, own, INPUTS) for own in u]),
        spelled_list(rng, names),
        sigma=spelled_row(rng, sigma, columns),
    )
    assert (plain.coefficients() != 0).sum() >= 5 and bool(said) == bool(also_said)
    model = pick(rng, [model, pickle.loads(pickle.dumps(model))])
    assert model.verdicts_ == plain.verdicts_
    assert_same(model.coefficients(), plain.coefficients())
    assert_same(model.standard_errors_, plain.standard_errors_)
    assert [e.free_symbols for e in to_sympy(model).values()] == [
        e.free_symbols for e in to_sympy(plain).values()
    ]

    t, x, u, start = t[0], x[0], u[0], np.array([1.0, -0.5])

    def table_of(values, names):
        return spelled_table(rng, values, names)

    assert_same(model.predict(table_of(x, STATES), table_of(u, INPUTS)), plain.predict(x, u))
    found = model.predict(spelled_row(rng, start, STATES), spelled_row(rng, u[0], INPUTS))
    assert_same(found, plain.predict(start[None], u[:1]))
    found = model.score(table_of(x, STATES), spelled_vector(rng, t), u=table_of(u, INPUTS))
    assert_same(found, plain.score(x, t, u=u))
    given = spelled_vector(rng, t[:8]), spelled_row(rng, start, STATES), table_of(u[:8], INPUTS)
    assert_same(model.forecast(*given).mean, plain.forecast(t[:8], start, u[:8]).mean)
    given = spelled_row(rng, start, STATES), spelled_vector(rng, t[:3])
    run = model.simulate(*given, spelled_row(rng, u[0], INPUTS), integrator_kws={"rtol": 1e-4})
    assert_same(run, plain.simulate(start, t[:3], lambda _: u[0], integrator_kws={"rtol": 1e-4}))


def spelled_fields(rng, values):
    gaps = np.isnan(values)
    masked = np.ma.array(np.where(gaps, -999, values), mask=gaps)
    planes = {STATES[k]: values[..., k] for k in rng.permutation(2)}
    spellings = [
        lambda: narrowed(rng, values),
        lambda: masked,
        lambda: [list(rows) for rows in masked],
        lambda: planes,
        lambda: {name: pd.DataFrame(own).astype("Float32") for name, own in planes.items()},
        lambda: xr.Dataset({name: (["x", "t"], own) for name, own in planes.items()}),
        lambda: xr.DataArray(
            np.dstack(list(planes.values())), {"k": list(planes)}, ["x", "t", "k"]
        ),
    ]
    return pick(rng, spellings)()


@pytest.mark.parametrize("seed", range(8))
def test_fields(seed):
    rng, speeds = np.random.default_rng(seed), [1.0, -0.5]
    x = [np.dstack([waves(rng.integers(99), c) for c in speeds]) for _ in range(rng.integers(1, 3))]
    x = [np.where(rng.random(own.shape) < 0.02, np.nan, own.astype(np.float32)) for own in x]
    x, t = [own.astype(float) for own in x], T.astype(np.float32).astype(float)
    slopes, constant = pde_library(X, 2, None), ps.PolynomialLibrary(0)
    plain = FieldSINDy(None, pde_library(X, 2, None)).fit(x, t, feature_names=STATES)
    libraries = [constant * slopes, ps.GeneralizedLibrary([constant, slopes], None, None, [0])]
    model = FieldSINDy(None, pick(rng, libraries))
    given = spelled_list(rng, [spelled_fields(rng, own) for own in x])
    model.fit(given, spelled_vector(rng, t), feature_names=spelled_list(rng, STATES))
    assert plain.complexity == 4 and model.verdicts_ == plain.verdicts_
    assert_same(model.coefficients(), plain.coefficients())
    assert_same(model.predict(spelled_fields(rng, x[0])), plain.predict(x[0]))
    assert_same(
        model.score(spelled_fields(rng, x[0]), spelled_vector(rng, t)), plain.score(x[0], t)
    )
