"""The parser against sympy built by hand, and on text that is no formula."""

import operator
import pickle
import random

import numpy as np
import pysindy as ps
import pytest
import sympy
from sklearn.base import clone

from pysindy_csmio import FormulaLibrary, ReactionLibrary
from pysindy_csmio._formulas import CONSTANT, VARIABLE, differentiate
from pysindy_csmio._libraries import given_text

# Names that sympify or Python would misread.
VARIABLES, CONSTANTS = ["S", "I", "lambda"], {"E": 0.7, "gamma": 1.3}
SYMBOLS = {name: sympy.Symbol(name, real=True) for name in [*VARIABLES, *CONSTANTS]}
BINARY = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
}
UNARY = {
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "atan": sympy.atan,
    "erf": sympy.erf,
}
ON_POSITIVES = {
    "sqrt": sympy.sqrt,
    "ln": sympy.log,
    "log10": lambda a: sympy.log(a, 10),
    "exp": sympy.exp,
}


def draw(rng, depth):
    """Text with as few brackets as precedence allows, its precedence, and its meaning."""

    def inside(least):
        text, rank, meaning = draw(rng, depth - 1)
        return text if rank >= least else f"({text})", meaning

    kind, name = rng.randrange(7) if depth else 0, rng.choice(list(SYMBOLS))
    if kind == 0:
        number = rng.choice(["2", "0.5", "1e-1", ".25"])
        return (name, 5, SYMBOLS[name]) if rng.random() < 0.8 else (number, 5, sympy.Float(number))
    if kind <= 2:
        sign, (rank, function) = rng.choice(list(BINARY.items()))
        (a, first), (b, second) = inside(rank), inside(rank + 1)
        return f"{a} {sign}{b}", rank, function(first, second)
    a, first = inside(3)
    if kind == 3:
        return f"-{a}", 3, -first
    if kind == 4:
        return f"{name}{rng.choice(['^', '**'])}{a}", 4, SYMBOLS[name] ** first
    if kind == 5:
        word = rng.choice(list(UNARY))
        return f"{word}({a})", 5, UNARY[word](first)
    word = rng.choice(list(ON_POSITIVES))
    return f"{word} ({name})", 5, ON_POSITIVES[word](SYMBOLS[name])


@pytest.mark.parametrize("seed", range(40))
def test_values_and_derivatives_are_sympys(seed):
    text, _, meaning = draw(random.Random(seed), 4)
    point = np.random.default_rng(seed).uniform(0.5, 1.5, 3)
    at = {
        SYMBOLS[name]: value
        for name, value in (dict(zip(VARIABLES, point, strict=True)) | CONSTANTS).items()
    }
    library = FormulaLibrary([text], VARIABLES, CONSTANTS)
    assert np.asarray(library.fit_transform(point[None]))[0, 0] == pytest.approx(
        float(meaning.subs(at))
    )
    node = given_text(library).columns[0].node
    for kind, keys in (
        (VARIABLE, dict(enumerate(VARIABLES))),
        (CONSTANT, {k: k for k in CONSTANTS}),
    ):
        slopes = differentiate(node, point, CONSTANTS, kind)[1]
        for key, name in keys.items():
            assert slopes.get(key, 0) == pytest.approx(
                float(meaning.diff(SYMBOLS[name]).subs(at)), abs=1e-9
            )


def test_functions_with_corners():
    x = np.array([[-2.0, 1], [3, 0.5]])
    formulas = ["abs(a)", "sign(a)", "min(a, b)", "max(a, b, 2)", "-a^2", "2^-b", "a^-1"]
    expected = [[2, -1, -2, 2, -4, 0.5, -0.5], [3, 1, 0.5, 3, -9, 0.5**0.5, 1 / 3]]
    np.testing.assert_allclose(
        np.asarray(FormulaLibrary(formulas, ["a", "b"]).fit_transform(x)), expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x/(Km + x)", "'Km', which is neither"),
        ("sine(x)", "'sine', which is no function.*sin"),
        ("pi*x", "'pi'"),
        ("{z}", "'{z}'"),
        ("x/(K + x", "cannot be read"),
        ("2 x", "product has a"),
        ("K(x)", "product needs"),
        ("sin(x, x)", "2 arguments"),
        ("", "cannot be read"),
        ("x, x", "not arithmetic"),
        ("x^1000", "limit is 20"),
        ("9^9^9^9", "limit is 20"),
        ("1/0*x", "not finite"),
        ("1e999", "not finite"),
        ("x+" * 300 + "x", "limit is 500"),
        ("-" * 200 + "x", "40 deep"),
        ("x.real", "character '.'"),
        ("x[0]", r"character '\['"),
        ("__import__('os')", "no function"),
        ("x if x else K", "'if'"),
    ],
)
def test_a_bad_formula_is_named(text, message):
    with pytest.raises(ValueError, match=f"The formula .*{message}"):
        FormulaLibrary(["x", text], ["x"], ["K"])


def test_random_text_gives_a_library_or_a_value_error():
    rng = random.Random(0)
    words = [*"xK+-*/^(),.{}; 20e", "**", "->", "sin(", "min(", "{x}", "{y}", "\0", "é", "\n"]
    outcomes = set()
    for _ in range(4000):
        text = "".join(rng.choices(words, k=rng.randrange(1, 9)))
        for make in (
            FormulaLibrary,
            lambda texts, *rest: ReactionLibrary(["x ->" + texts[0]], *rest),
        ):
            try:
                make([text], ["x", "e"], ["K"]).fit_transform(
                    np.random.default_rng(0).random((9, 2))
                )
                outcomes.add("read")
            except ValueError:
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    ("variables", "constants", "message"),
    [
        (["x", "x"], ["K"], "'x' is declared twice"),
        (["x"], ["x", "K"], "'x' is declared twice"),
        (["x"], {"K": (2, 1)}, "'K' takes a finite start"),
        (["x"], {"K": "1"}, "'K' takes a finite start"),
    ],
)
def test_bad_declarations(variables, constants, message):
    with pytest.raises(ValueError, match=message):
        FormulaLibrary(["K*x"], variables, constants)


def test_placeholders_make_columns_with_constants_of_their_own():
    library = FormulaLibrary(["a/(K + a)", "{x}*{y}/(K + {y})", "1 - {x}"], ["a", "b"], ["K"])
    expected = ["a/(K + a)", "a*b/(K_a_b + b)", "b*a/(K_b_a + a)", "(1 - a)", "(1 - b)"]
    assert library.get_feature_names() == expected
    assert library.get_feature_names(["b", "K"])[0] == "b/(K + b)"


def test_under_another_optimizer_constants_keep_their_starts():
    t = np.linspace(0, 3, 100)
    x = 1 + np.exp(-t)[:, None] * [1, 2]
    rates = 2 * x[:, :1] / (0.3 + x[:, :1]) + x[:, 1:] * x[:, :1]
    library = FormulaLibrary(["a/(K + a)"], ["a", "b"], {"K": 0.3}) + ReactionLibrary(
        ["a + b ->"], ["a", "b"]
    )
    model = ps.SINDy(ps.STLSQ(alpha=0), pickle.loads(pickle.dumps(clone(library))))
    model.fit(x, t=t, x_dot=rates * [1, 1], feature_names=["a", "b"])
    np.testing.assert_allclose(model.coefficients(), [[2, 1], [2, 1]])
    assert model.get_feature_names() == ["a/(0.3 + a)", "a b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A + X -> B", "'X', which is no variable"),
        ("A <-> B", "one arrow"),
        ("A B", "one arrow"),
        ("A + -> B", "no variable"),
        ("A -> A", "changes nothing"),
        ("A -> B; A/(J + A)", "'J'"),
    ],
)
def test_a_bad_reaction_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        ReactionLibrary([text], ["A", "B"])


def test_mass_action_and_all_plausible_steps():
    library = ReactionLibrary(["2A + B -> 0", "-> A", "B -> 0.5 A"], ["A", "B"])
    np.testing.assert_array_equal(
        np.asarray(library.fit_transform(np.array([[3.0, 2]]))), [[18, 1, 2]]
    )
    assert [own.direction for own in given_text(library).columns] == [(-2, -1), (1, 0), (0.5, -1)]
    steps = ReactionLibrary.all(list("ABCDE")).reactions
    assert len(set(steps)) == len(steps) == 155
    assert {"A + B -> 2 B", "2 A -> B", "C -> A + B", "A ->", "-> A", "A -> 2 A"} < set(steps)
    with pytest.raises(ValueError, match="limit of 2000"):
        ReactionLibrary.all([f"x{i}" for i in range(1000)], 3)


@pytest.mark.parametrize(
    "name",
    ["NAD+", "[S]", "IL-6", "E-S", "E+S", "Cl-", "13C", "x'", "a b", "f(x)", "p;q", "a->b", "<v>"],
)
def test_a_declared_name_is_that_name(name):
    variables, x = ["E", "S", name], np.array([[2.0, 3, 7]])
    formulas = [name, f"{name}/(k_1/2+{name})", f"E - S*{name}^2", f"{name}-{name}+S", "{x}*k_1/2"]
    library = FormulaLibrary(formulas, variables, {"k_1/2": 3}).fit(x)
    np.testing.assert_allclose(np.asarray(library.transform(x)), [[7, 0.7, -145, 3, 6, 9, 21]])
    assert library.get_feature_names(["e", "s", "n"])[1:3] == ["n/(3+n)", "(e - s*n^2)"]
    steps = [f"E + S -> {name}", f"2 {name}+E->S", f"{name}->", f"{name} -> E; S*{name}"]
    library = ReactionLibrary(steps, variables)
    directions = [(-1, -1, 1), (-1, 1, -2), (0, 0, -1), (1, 0, -1)]
    assert [own.direction for own in given_text(library).columns] == directions
    np.testing.assert_allclose(np.asarray(library.fit_transform(x)), [[6, 98, 7, 21]])
    odd, plain = (ReactionLibrary.all(own, exchanges=True) for own in (variables, list("ESN")))
    assert [own[2::2] for own in given_text(odd).columns] == [
        own[2::2] for own in given_text(plain).columns
    ]


def test_a_name_gives_way_to_arithmetic_that_needs_its_sign():
    library = FormulaLibrary(["NAD+H", "NAD+*H", "NAD++1"], ["NAD", "NAD+", "H", "1"])
    np.testing.assert_allclose(
        np.asarray(library.fit_transform(np.array([[2.0, 3, 7, 9]]))), [[9, 21, 4]]
    )


def test_the_steps_that_each_setting_lists():
    def steps(*arguments, **keywords):
        return ReactionLibrary.all(list("ABCDE"), *arguments, **keywords).reactions

    assert [len(set(steps(order))) for order in (1, 2, 3)] == [30, 155, 425]
    plain, more = steps(), steps(exchanges=True)
    assert more[:155] == plain and len(set(more)) == len(more) == 245
    assert {"A + B -> C + D", "C + D -> A + B", "A + B -> 2 C", "2 C -> A + B"} < set(more[155:])
    left_out = ["A -> A + B", "A + B -> A", "A + B -> A + C", "A + B ->", "2 A ->", "-> A + B"]
    assert not {*left_out, "2 A -> A", "2 A -> 2 B", "2 B -> A + B"} & set(steps(3, exchanges=True))
    with pytest.raises(ValueError, match="needs an order of 2"):
        steps(1, exchanges=True)
