"""Reaction networks, integrated by mass action without the package."""

import re
from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from ..harness.cache import memory
from .everyday_systems import Runs, solve

SPECIES = list("ABCDE")
_TRIPLES = [(a, b, c) for a, b in combinations(SPECIES, 2) for c in SPECIES if c not in (a, b)]
CANDIDATES = [
    *(f"{a} -> {b}" for a, b in permutations(SPECIES, 2)),
    *(f"{a} ->" for a in SPECIES),
    *(f"{a} + {b} -> {c}" for a, b, c in _TRIPLES),
    *(f"{c} -> {a} + {b}" for a, b, c in _TRIPLES),
]
# Networks are numbered, and those from 100 up are for development.
# name: runs, samples in each, and noise.
DESIGNS = {"3 runs of 15 at 3%": (3, 15, 0.03), "2 runs of 10 at 10%": (2, 10, 0.1)}


class Kinetics(NamedTuple):
    """A row for each species and a column for each reaction."""

    taken: np.ndarray
    change: np.ndarray

    def runs(self, name: str, rates: np.ndarray, starts: Sequence, t: np.ndarray) -> Runs:
        def rhs(_: float, x: np.ndarray) -> np.ndarray:
            return self.change @ (rates * (x[:, None] ** self.taken).prod(axis=0))

        return Runs(
            name, t, [solve(rhs, start, t) for start in starts], None, 2, self.change * rates
        )


def kinetics(reactions: Sequence[str], species: Sequence[str]) -> Kinetics:
    counts = np.zeros((2, len(species), len(reactions)))
    for j, reaction in enumerate(reactions):
        for side, text in enumerate(reaction.split("->")):
            for count, name in re.findall(r"(\d*) ?([A-Za-z]+)", text):
                counts[side, species.index(name), j] += int(count or 1)
    return Kinetics(counts[0], counts[1] - counts[0])


@memory.cache
def random_network(number: int, n_runs: int, n_samples: int) -> Runs:
    """The first draw of five reactions in which every species takes part, and none runs away."""
    rng, laws = np.random.default_rng(number), kinetics(CANDIDATES, SPECIES)
    while True:
        rates = np.zeros(len(CANDIDATES))
        rates[rng.choice(len(rates), 5, replace=False)] = rng.uniform(0.4, 1.5, 5)
        starts = rng.uniform(0.1, 2, (3, len(SPECIES)))[:n_runs]
        if (laws.change * rates).any(axis=1).all():
            runs = laws.runs(f"network {number}", rates, list(starts), np.linspace(0, 3, n_samples))
            if all(len(x) == n_samples and x.max() < 10 for x in runs.x):
                return runs
