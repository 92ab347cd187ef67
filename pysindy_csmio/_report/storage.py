"""A `Fit` as plain data, which is all that a pickle holds of it.

A change of layout needs a new `FORMAT`, and a step here that upgrades the old one.
"""

from typing import Any

from .._search import LinearConstraints, Link, Score, SubsetProblem
from .findings import (
    Alternative,
    Cause,
    Clipping,
    Culprit,
    Escape,
    FittedConstant,
    InputWay,
    Misses,
    Network,
    Output,
    Reaction,
    Spread,
)
from .fit import EquationFit, Fit, Leftover, SizeFit

FORMAT = 4

Plain = dict[str, Any]
# The fields of a `Fit` that list named tuples.
LISTS: Plain = {
    "clippings": Clipping,
    "inputs": InputWay,
    "constants": FittedConstant,
    "reactions": Reaction,
    "networks": Network,
    "alternatives": Alternative,
    "spreads": Spread,
}


def _plain_equation(equation: EquationFit) -> Plain:
    return vars(equation) | {
        "score": vars(equation.score) | {"problem": dict(vars(equation.score.problem))},
        "by_size": {size: best._asdict() for size, best in equation.by_size.items()},
        "rival_sizes": (equation.rival_sizes.start, equation.rival_sizes.stop),
        "leftover": equation.leftover.value,
        "misses": equation.misses and equation.misses._asdict(),
    }


def _typed_equation(plain: Plain) -> EquationFit:
    score = plain["score"] | {"problem": SubsetProblem(**plain["score"]["problem"])}
    typed: Plain = {
        "score": Score(**score),
        "by_size": {size: SizeFit(**best) for size, best in plain["by_size"].items()},
        "rival_sizes": range(*plain["rival_sizes"]),
        "leftover": Leftover(plain["leftover"]),
        "misses": Misses(**plain["misses"]) if plain.get("misses") else None,
    }
    return EquationFit(**plain | typed)


def to_plain(fit: Fit) -> Plain:
    link = fit.link and fit.link._asdict() | {"linear": fit.link.linear._asdict()}
    equations = [_plain_equation(equation) for equation in fit.equations]
    lists: Plain = {name: [item._asdict() for item in getattr(fit, name)] for name in LISTS}
    lists["outputs"] = [own._asdict() | {"misses": own.misses._asdict()} for own in fit.outputs]
    lists["cause"] = fit.cause and fit.cause._asdict() | {"culprit": str(fit.cause.culprit)}
    escape = fit.escape and fit.escape._asdict()
    return (
        vars(fit)
        | lists
        | {"format": FORMAT, "equations": equations, "link": link, "escape": escape}
    )


def _equation_from_format_1(old: Plain, max_terms: int) -> Plain:
    new, size = dict(old), old["size"]
    new["score"] = {key: new.pop(key) for key in ("problem", "worth", "base_price", "size_prices")}
    new["by_size"] = {
        len(model["support"]): {
            "support": tuple(model["support"]),
            "behind": model["score"],
            **{key: model[key] for key in ("cv_error", "status", "gap")},
        }
        for model in new.pop("models")
    }
    new["leftover"] = "structure" if new.pop("approximate") else "unknown"
    largest = size if old["size_given"] or old["at_max_terms"] else max(max_terms, *new["by_size"])
    return new | {"rival_sizes": (size if old["size_given"] else 0, largest + 1)}


def _from_format_1(old: Plain, max_terms: int) -> Plain:
    link = old["link"] and {
        "targets": old["link"]["targets"],
        "weights": old["link"]["weights"],
        "discounts": [1.0] * len(old["link"]["targets"]),
        "linear": {key: old["link"][key] for key in LinearConstraints._fields},
    }
    equations = [_equation_from_format_1(equation, max_terms) for equation in old["equations"]]
    return old | {"equations": equations, "link": link}


def from_plain(plain: Plain, max_terms: int) -> Fit:
    """Format 1 did not record `max_terms`, so it is taken from the optimizer.

    Formats 2 and 3 only lack fields, which take their defaults.
    """
    if plain["format"] > FORMAT:
        raise ValueError("This optimizer was saved by a newer pysindy_csmio; upgrade to load it.")
    if plain["format"] == 1:
        plain = _from_format_1(plain, max_terms)
    link = plain["link"]
    typed: Plain = {
        "equations": tuple(map(_typed_equation, plain["equations"])),
        "link": link and Link(**link | {"linear": LinearConstraints(**link["linear"])}),
        "escape": Escape(**plain["escape"]) if plain.get("escape") else None,
        "cause": (own := plain.get("cause"))
        and Cause(**own | {"culprit": Culprit(own["culprit"])}),
        "outputs": tuple(
            Output(**own | {"misses": Misses(**own["misses"])}) for own in plain.get("outputs", ())
        ),
    }
    typed |= {
        name: tuple(kind(**item) for item in plain.get(name, ())) for name, kind in LISTS.items()
    }
    return Fit(**{key: value for key, value in plain.items() if key != "format"} | typed)
