"""The law is the same in any units, in any order and under any names, and all its forms agree."""

import pickle
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysindy as ps
import pytest
import sympy

from pysindy_csmio import FormulaLibrary, ReactionLibrary, TrajectorySINDy, to_sympy

from ..helpers import doubts_allowed, integrate, noisy

NAMES = ["NAD+", "IL-6", "[S]", "E-S", "13C", "x'", "lambda", "free enzyme", "Ca2+", "θ"]


class Law(NamedTuple):
    """`terms` has each equation's coefficients by formula. Any variable past those is time."""

    variables: str
    terms: list[dict[str, float]]
    constants: dict[str, float]
    starts: list[tuple[float, ...]]
    end: float


# In the terms, f stands for the formula.
LAWS = {
    "S/(K + S)": Law("S", [{"1": 0.6, "f": -1.5}], {"K": 0.3}, [(0.01,), (1,), (2,)], 4),
    "X*S/(K + S)": Law(
        "XS", [{"X": -0.1, "f": 0.8}, {"f": -1.6}], {"K": 2}, [(0.3, 10), (2, 12)], 8
    ),
    "S^n/(K^n + S^n)": Law("S", [{"f": -2}], {"K": 2, "n": 3}, [(8,), (4,)], 7),
    "1/(1 + (S/K)^n)": Law(
        "SX", [{"S": -0.4}, {"X": -0.7, "f": 2}], {"K": 2, "n": 3}, [(8, 0), (4, 5)], 8
    ),
    "X*S/(1 + h*S)": Law(
        "SX", [{"S": 0.8, "f": -0.5}, {"X": -0.5, "f": 0.37}], {"h": 0.33}, [(3, 1.5), (4, 4)], 9
    ),
    "X*S^2/(K^2 + S^2)": Law(
        "SX", [{"f": -1.5}, {"X": -0.3, "f": 0.6}], {"K": 2}, [(9, 1), (5, 3)], 8
    ),
    "{x}^p": Law("SX", [{"f": -0.7}, {"X": -0.3, "f": 0.7}], {"p": 1.5}, [(6, 0.5), (2, 3)], 5),
    "sign({x})*abs({x})^p": Law(
        "Sv", [{"v": 1}, {"v": -0.3, "f": -3}], {"p": 1.5}, [(3, 0), (-0.6, 0)], 5
    ),
    "exp(k*S)": Law("Sv", [{"v": 1}, {"1": -2, "f": 2}], {"k": -1.3}, [(3, 0), (0, 1.5)], 6),
    "S*exp(-E/T)": Law(
        "ST", [{"f": -60}, {"1": 0.45, "T": -0.3}], {"E": 12}, [(4, 3.2), (5, 3.6)], 6
    ),
    "tanh(v/V)": Law("Sv", [{"v": 1}, {"S": -2, "f": -0.8}], {"V": 0.6}, [(3, 0), (-1.2, 1)], 7),
    "sin(w*t + phase)": Law(
        "St", [{"S": -0.5, "f": 1.2}], {"w": 1.7, "phase": 1}, [(4,), (-2,)], 10
    ),
    "S/(1 + a*S + b*X)": Law(
        "SX",
        [{"f": -2}, {"X/(1 + a*S + b*X)": -1.2}],
        {"a": 0.5, "b": 2},
        [(9, 0.3), (1, 3), (6, 2)],
        12,
    ),
    "S*(1 - S/K)": Law("S", [{"f": 1}], {"K": 10}, [(0.2,), (6,)], 6),
    "S*log(K/S)": Law("S", [{"f": 0.8}], {"K": 25}, [(0.2,), (1.5,)], 5),
}
# In place of a logistic term, polynomials have two that are as good.
CASES = [(key, alone) for key in LAWS for alone in (True, False) if alone or key != "S*(1 - S/K)"]


def offered():
    """The rows of the manual's table, each as its formulas."""
    page = (Path(__file__).parents[2] / "docs/formulas.md").read_text("utf-8")
    lines = page.split("| law | formula |")[1].split("\n\n")[0].splitlines()[2:]
    return [re.findall("`(.*?)`", line.split("|")[2]) for line in lines]


def read(text, names):
    """As a function of the `names`, by sympy's parser. Only the tests' own text gets here."""
    symbols = {name: sympy.Symbol(name) for name in names}
    return sympy.lambdify(list(symbols.values()), sympy.sympify(text, symbols))


def renamed(text, names):
    return re.sub(r"(?<!\{)\b[A-Za-z]\w*", lambda word: names.get(word[0], word[0]), text)


def measured(rhs, starts, t, rng):
    clean = np.vstack([integrate(rhs, np.array(start, float), t) for start in starts])
    return np.split(noisy(clean, 0.01, rng), len(starts))


def experiment(formula, rng):
    """Records of the law, with every number in it moved a little."""
    law, meaning = LAWS[formula], {"f": formula.replace("{x}", "S")}
    constants = {name: value * rng.uniform(0.9, 1.1) for name, value in law.constants.items()}
    sides = [
        " + ".join(
            f"{value * rng.uniform(0.95, 1.05)}*{renamed(term, meaning)}"
            for term, value in own.items()
        )
        for own in law.terms
    ]
    slopes, t = (
        read(str(tuple(sides)).replace("'", ""), [*law.variables, *constants]),
        np.linspace(0, law.end, 40),
    )

    def rhs(now, state):
        return slopes(*[*state, now][: len(law.variables)], *constants.values())

    return t, measured(rhs, law.starts, t, rng), constants


class Disguise:
    """Other units for time and for each variable, other names, and the states in another order."""

    def __init__(self, variables, n_states, rng):
        self.rng, self.n_states = rng, n_states
        self.hour, self.units = 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-5, 6, len(variables))
        self.order = [*np.roll(range(n_states), 1), *range(n_states, len(variables))]
        self.names = dict(zip(variables, rng.permutation(NAMES).tolist(), strict=False))
        self.variables = [self.names[variables[place]] for place in self.order]

    def texts(self, texts):
        return [renamed(text, self.names) for text in self.rng.permutation(texts)]

    def split(self, points):
        points = (points * self.units)[:, self.order]
        x, u = points[:, : self.n_states], points[:, self.n_states :]
        return x, u if u.size else None

    def fit(self, library, records, t):
        x, u = zip(*map(self.split, records[::-1]), strict=True)
        u = None if u[0] is None else list(u)
        return TrajectorySINDy(None, library).fit(list(x), self.hour * t, u)

    def slopes(self, model, points):
        """In the first units and order."""
        slopes = np.asarray(model.predict(*self.split(points)))
        return (
            slopes[:, np.argsort(self.order[: self.n_states])]
            * self.hour
            / self.units[: self.n_states]
        )


def assert_same_law(model, other, disguise, points):
    d = disguise.n_states
    sizes = [np.count_nonzero(own.coefficients(), axis=1) for own in (model, other)]
    assert sizes[0][disguise.order[:d]].tolist() == sizes[1].tolist()
    slopes = np.asarray(model.predict(points[:, :d], points[:, d:] if points[:, d:].size else None))
    misses = np.abs(disguise.slopes(other, points) - slopes).max(axis=0)
    assert (misses < 0.01 * np.abs(slopes).max(axis=0)).all()


def assert_forms_agree(model, t):
    """The printed law is the oracle. Its constants have four digits."""
    names, path, d = model.feature_names, model.states_[0], len(model.coefficients())
    u = t[:, None] if len(names) > d else None
    points = path if u is None else np.hstack([path, u])
    # A product is printed with spaces.
    sides = [re.sub(r"(?<=[\w)]) +(?=[\w(])", "*", own.strip()) for own in model.equations(12)]
    printed = [read(side, names) for side in sides]
    slopes = np.transpose([own(*points.T) + 0 * t for own in printed])
    predicted = np.asarray(model.predict(path, u))
    np.testing.assert_allclose(predicted, slopes, atol=5e-3 * np.abs(slopes).max())
    laws = sympy.lambdify(list(map(sympy.Symbol, names)), list(to_sympy(model).values()))
    np.testing.assert_allclose(np.transpose(laws(*points.T)), predicted, rtol=1e-7, atol=1e-10)
    run = integrate(lambda now, x: laws(*[*x, now][: len(names)]), path[0], t[:4])
    drive = None if u is None else lambda now: np.array([now])
    simulated = model.simulate(path[0], t[:4], drive, integrator_kws={"rtol": 1e-5, "atol": 1e-7})
    np.testing.assert_allclose(simulated, run, atol=1e-3 * np.abs(run).max())
    again = pickle.loads(pickle.dumps(model))
    assert (again.equations(12), to_sympy(again)) == (model.equations(12), to_sympy(model))
    np.testing.assert_array_equal(np.asarray(again.predict(path, u)), predicted)


def test_every_formula_of_the_guide_has_a_law():
    for row in offered():
        assert set(row) <= set(LAWS) or (len(row) == 3 and row[1] in LAWS)


@pytest.mark.parametrize(("formula", "is_alone"), CASES)
def test_formulas(formula, is_alone):
    law, rng = LAWS[formula], np.random.default_rng([0, list(LAWS).index(formula)])
    (t, x, constants), d = experiment(formula, rng), len(law.terms)
    records = [np.column_stack([own, t])[:, : len(law.variables)] for own in x]
    formulas = next((row for row in offered() if len(row) == 3 and formula in row), [formula])
    if is_alone:
        plain = {term for own in law.terms for term in own if len(term) == 1} - {"f"}
        formulas = [*formulas, *sorted(plain)]

    def library(formulas, variables):
        own = FormulaLibrary(formulas, variables, list(constants))
        return own if is_alone else ps.PolynomialLibrary(2) + own

    disguise, u = Disguise(law.variables, d, rng), [t] * len(x) if len(law.variables) > d else None
    with doubts_allowed():
        model = TrajectorySINDy(None, library(formulas, list(law.variables))).fit(x, t, u)
        other = disguise.fit(library(disguise.texts(formulas), disguise.variables), records, t)
    assert np.count_nonzero(model.coefficients(), axis=1).tolist() == list(map(len, law.terms))
    found = {name.partition("_")[0]: value for name, value in model.constants_.items()}
    assert found == pytest.approx(constants, rel=0.25)
    assert_same_law(
        model, other, disguise, np.vstack(records).clip(0.01 if "^n" in formula else None)
    )
    assert_forms_agree(model, t)


# The variables, of which the first is not measured; the true rates; other steps; the starts; and
# the states that must share a unit, since reactions turn them into each other.
NETWORKS = {
    "drug": (
        "gb",
        {"g ->": 1.2, "g -> g + b": 1.2, "b ->": 0.4},
        ["-> b", "2 b ->"],
        [(4, 0), (2, 3)],
        "",
    ),
    "sensor": (
        "HT",
        {"-> H": 2, "H ->": 0.25, "H -> H + T": 1, "T ->": 1},
        ["-> T"],
        [(1, 6), (16, 1)],
        "",
    ),
    "reporter": (
        "BAR",
        {"A -> B": 0.9, "B ->": 0.4, "B -> B + R": 1.5, "R ->": 0.8},
        ["B -> A", "A ->", "A -> A + R"],
        [(1, 5, 0), (4, 2, 3)],
        "AB",
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NETWORKS)
def test_reactions_with_an_unmeasured_state(name, seed):
    (variables, rates, others, starts, alike), rng = NETWORKS[name], np.random.default_rng(seed)
    rates, t = (
        np.array([*rates.values()]) * rng.uniform(0.9, 1.1, len(rates)),
        np.linspace(0, 8, 40),
    )
    steps = [*NETWORKS[name][1], *others]
    taken, made = (
        np.array([[side.count(one) for one in variables] for side in sides[: len(rates)]])
        for sides in zip(*(step.split("->") for step in steps), strict=True)
    )
    records = measured(
        lambda _, x: rates * (x**taken).prod(axis=1) @ (made - taken), starts, t, rng
    )
    for x, start in zip(records, starts, strict=True):
        x[:, 0], x[0, 0] = np.nan, start[0]
    disguise = Disguise(variables, len(variables), rng)
    disguise.units[[variables.index(one) for one in alike]] = disguise.units[0]
    with doubts_allowed():
        model = TrajectorySINDy(None, ReactionLibrary(steps, list(variables))).fit(records, t)
        other = disguise.fit(ReactionLibrary(disguise.texts(steps), disguise.variables), records, t)
    np.testing.assert_allclose(
        np.abs(model.coefficients()).max(axis=0), [*rates, *[0] * len(others)], rtol=0.1
    )
    assert_same_law(model, other, disguise, np.vstack(model.states_))
    assert_forms_agree(model, t)
