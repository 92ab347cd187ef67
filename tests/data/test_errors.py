"""Bad records get an error that names the record and the cause, and change nothing."""

import numpy as np
import pysindy as ps
import pytest

from pysindy_csmio import CSMIOOptimizer, TrajectorySINDy, plot_fit

from ..helpers import integrate, prey

T = np.arange(60) * 0.2
X = integrate(prey, [4.0, 1.0], T)


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("x", "t", "u", "message"),
    [
        (X, 0 * T, T, "t of record 1 must increase, but it is 0 throughout"),
        (X, changed(T, 7, 0), T, "t of record 1 must increase, but it falls at sample 7"),
        (X, changed(T, 7, np.nan), T, "t of record 1 must be finite"),
        (X, T[:-1], T, "t of record 1 must have 60 times"),
        (X, -0.1, T, "t of record 1 must be a positive time step"),
        (X, np.arange(60).astype("datetime64[s]"), T, "t of record 1 must hold numbers"),
        (changed(X, (3, 1), np.inf), T, T, "x of record 1 is infinite at sample 3, state 1"),
        (X[:1], T[:1], T[:1], "x of record 1 has too few points"),
        (X[:, :1], T, T, "x of record 1 has 1 columns"),
        (X[None], T, T, "x of record 1 must have a row for each sample"),
        (X, T, changed(T, 2, np.nan), "u of record 1 must be finite"),
        (X, T, T[:-1], "u of record 1 must have 60 samples"),
        (
            changed(X, (slice(5, 9), 0), -9),
            T,
            T,
            "library is not finite on record 1.*log.*sample 5",
        ),
    ],
)
def test_a_bad_second_record(x, t, u, message):
    library = ps.PolynomialLibrary() + ps.CustomLibrary(
        [lambda x: np.log(x + 0.5)], [lambda x: f"log {x}"]
    )
    model = TrajectorySINDy(None, library).fit(X, T)
    before = model.equations()
    with pytest.raises(ValueError, match=message):
        model.fit([X, x], [T, t], [T, u])
    assert model.equations() == before


@pytest.mark.parametrize(
    ("model", "x", "message"),
    [
        (TrajectorySINDy(), X[:4], "record 0 has too few points"),
        (TrajectorySINDy(), np.tile(X, 51), "102 states.*ps.SINDy"),
        (
            TrajectorySINDy(None, ps.PolynomialLibrary(6)),
            np.tile(X, 9),
            "candidate terms.*ps.SINDy",
        ),
        (TrajectorySINDy(order=3), X, "order must be 1 or 2"),
        (TrajectorySINDy(None, ps.FourierLibrary(), order=2), X[:, 0], "must be the velocity"),
        (TrajectorySINDy(CSMIOOptimizer.paper()), X, "Use ps.SINDy"),
        (TrajectorySINDy(CSMIOOptimizer(n_terms=7)), X, "n_terms must not exceed"),
    ],
)
def test_what_it_cannot_do(model, x, message):
    with pytest.raises(ValueError, match=message):
        model.fit(x, 0.2)


def test_a_library_with_derivatives_points_to_sindy():
    library = ps.PDELibrary(derivative_order=2, spatial_grid=T)
    for own in (library, ps.PolynomialLibrary() + library):
        with pytest.raises(ValueError, match=r"PDELibrary has derivatives. Use ps.SINDy"):
            TrajectorySINDy(None, own).fit(X, T)


def test_other_optimizers_and_models_are_refused():
    with pytest.raises(TypeError, match="got STLSQ"):
        TrajectorySINDy(ps.STLSQ()).fit(X, T)
    with pytest.raises(TypeError, match="must be a TrajectorySINDy"):
        plot_fit(ps.SINDy(CSMIOOptimizer()).fit(X, t=T))
