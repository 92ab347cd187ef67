"""The kinds of case in a trial. All are from the development halves, with seeds from 100 up."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from ..problems.chaotic_flows import FLOWS
from ..problems.compartments import DEVELOPMENT_MODELS
from ..problems.everyday_systems import EVERYDAY
from ..problems.function_laws import CURVED
from ..problems.lab import FIRST_DEVELOPMENT_SEED
from ..problems.large_networks import DEVELOPMENT_NETWORKS
from ..problems.laws_beyond_library import DEVELOPMENT_OUTSIDE
from ..problems.laws_with_constants import DEVELOPMENT_LAWS
from ..problems.pdes import DEVELOPMENT
from ..problems.reaction_networks import DESIGNS
from . import cases
from .cases import SEED, Case


def _seeds(count: int) -> range:
    return range(SEED, SEED + count)


def _each(function: Callable[..., Case], *choices: Any) -> Iterator[tuple]:
    return ((function, *arguments) for arguments in product(*choices))


SYSTEMS, SOME_FLOWS = EVERYDAY[::2], FLOWS[::2]
MAP_NOISE = [0.02, 0.1, 0.2]
LINEAR = ["decay", "cooling", "damped spring", "overdamped spring"]
DRIVEN = ["RC circuit", "driven spring", "motor"]
OSCILLATORS = ["damped spring", "hardening spring", "van der Pol", "driven spring"]
POSITIVE = ["decay", "cooling", "dimerisation", "predator and prey", "competition", "SIR", "SEIR"]
# For each kind, the function that makes a case, followed by its arguments.
KINDS: dict[str, list[tuple]] = {
    kind: list(own)
    for kind, own in {
        "lab": _each(cases.generated, range(FIRST_DEVELOPMENT_SEED, FIRST_DEVELOPMENT_SEED + 300)),
        "everyday, clean": _each(cases.meagre, SYSTEMS, [0], [False]),
        "everyday, noisy": _each(cases.meagre, SYSTEMS, [0.01, 0.05], [False, True]),
        "everyday, regression": _each(cases.meagre, SYSTEMS, [0.01, 0.05], [False], [False]),
        "few rows": _each(cases.few_rows, SYSTEMS, [8, 14, 25], [0.03, 0.1]),
        "few noisy rows": _each(cases.few_rows, SYSTEMS[:4], range(6, 12), [0.2, 0.3]),
        "no law, noise": _each(cases.lawless, ["noise"], [8, 15, 30, 200], _seeds(16)),
        "no law, walk": _each(cases.lawless, ["walk"], [8, 15, 30, 200], _seeds(16)),
        "outside the library": _each(cases.beyond, DEVELOPMENT_OUTSIDE, [0, 0.01, 0.05]),
        "outside, relative": _each(
            cases.beyond, DEVELOPMENT_OUTSIDE, [0.01, 0.05], [True], _seeds(4)
        ),
        "functions": _each(cases.functions, CURVED[::2]),
        "positions": _each(cases.positions, OSCILLATORS, [0.01, 0.1]),
        "short protocols": _each(cases.protocol, ["Lorenz 400", "Rossler"], [0.2], _seeds(10)),
        "short protocols, regression": _each(
            cases.protocol, ["Lorenz 600"], [0.1, 0.2], _seeds(20), [False]
        ),
        "flows, short": _each(cases.cut_flow, SOME_FLOWS, ["short", "tiny"]),
        "flows, coarse": _each(cases.cut_flow, SOME_FLOWS, ["coarse", "coarse, clean"]),
        "flows, rough": _each(cases.cut_flow, SOME_FLOWS[1::2], ["uneven", "gaps", "outliers"]),
        "flows, loud": _each(cases.cut_flow, SOME_FLOWS[::2], ["50% noise"]),
        "flows, odd noise": _each(
            cases.long_flow, SOME_FLOWS[3::4], [0.05], [""], ["auto"], ["coloured", "heavy-tailed"]
        ),
        "flows, long": _each(cases.long_flow, SOME_FLOWS[::2], [0, 0.2]),
        "flows, smoothed": _each(
            cases.long_flow, SOME_FLOWS[1::4], [0.01, 0.1], ["filter", "spline"]
        ),
        "flows, regression": _each(cases.long_flow, SOME_FLOWS, [0.01, 0.2], [""], [False]),
        "flows, short regression": _each(cases.cut_flow, SOME_FLOWS, ["short", "tiny"], [False]),
        "many states, regression": _each(cases.ring, [20, 40], [0.05, 0.1], _seeds(1), [False]),
        "many states, ring": _each(cases.ring, [20], [0.2, 0.4], _seeds(1)),
        "many states, networks": _each(
            cases.coupled, [n for n in DEVELOPMENT_NETWORKS if n.endswith(("12", "20"))]
        ),
        "constants, 1%": _each(cases.with_constants, DEVELOPMENT_LAWS, [0.01], _seeds(2)),
        "constants, 5%": _each(cases.with_constants, DEVELOPMENT_LAWS, [0.05], _seeds(2)),
        "constants, 10%": _each(cases.with_constants, DEVELOPMENT_LAWS, [0.1], _seeds(2)),
        "constants, none": _each(cases.polynomial, POSITIVE, ["saturation", "power", "activation"]),
        "reactions, 3%": _each(cases.reactions, list(DESIGNS)[:1], _seeds(20)),
        "reactions, 10%": _each(cases.reactions, list(DESIGNS)[1:], _seeds(40)),
        "unmeasured": _each(cases.unmeasured, DEVELOPMENT_MODELS, _seeds(3)),
        "odd records, snippets": _each(cases.snippets, SOME_FLOWS[::4]),
        "odd records, wide library": _each(cases.wide_library, SOME_FLOWS[2::4]),
        "odd records, far": _each(cases.far_from_origin, LINEAR, [300, 1e5], [0, 0.01, 0.05]),
        "odd records, random input": _each(cases.random_input, DRIVEN, [30, 100, 300], [0.01, 0.1]),
        "odd regression, clean": _each(
            cases.long_flow, SOME_FLOWS, [0], ["", "filter", "spline"], [False]
        ),
        "odd regression, coarse": _each(
            cases.cut_flow, SOME_FLOWS, ["coarse, clean", "outliers"], [False]
        ),
        "odd regression, noise": _each(
            cases.long_flow, SOME_FLOWS, [0.05], [""], [False], ["coloured"]
        ),
        "odd regression, smoothed": _each(cases.long_flow, SOME_FLOWS, [0.1], ["filter"], [False]),
        "maps": _each(cases.noisy_map, cases.MAPS, MAP_NOISE, _seeds(3), ["auto"]),
        "maps, regression": _each(cases.noisy_map, cases.MAPS, MAP_NOISE, _seeds(3), [False]),
        "noisy derivative": _each(cases.noisy_derivative, [200, 300], _seeds(10)),
        "weak form": _each(cases.weak_form, list(DEVELOPMENT), [0.01, 0.1]),
        "clipped map, size given": _each(cases.clipped_map, [0.2, 0.3], _seeds(10), [2]),
        "clipped map": _each(cases.clipped_map, [0.01, 0.1, 0.6], _seeds(2)),
    }.items()
}
