"""Compartment models in which one state is never measured. Alternate ones form the two halves."""

from typing import NamedTuple

import numpy as np

from pysindy_csmio import ReactionLibrary

from .everyday_systems import Runs
from .reaction_networks import kinetics

# No list has a step that would give the same equations as the true ones.
EPIDEMIC = "S + I -> 2 I, I ->, S ->, S -> I, I -> S, -> S, -> I, S -> 2 S, I -> 2 I, S + I -> I, S + I -> S"
LATENT = "S + I -> E + I, S + I -> 2 I, S + E -> 2 E, E -> I, I ->, E ->, S ->, I -> S, E -> S, S -> E, I -> E, -> S"
RECOVERY = "S + I -> 2 I, I -> R, R -> S, I -> S, S -> R, R -> I, I ->, S ->, R ->, -> S, R + I -> 2 I, S -> I"
ENZYME = "E + S -> C, C -> E + S, C -> E + P, S -> P, E + S -> E + P, E + P -> C, P ->, S ->, E ->, C ->, P -> S, C -> P"
SENSOR = "-> H, H ->, H -> H + T, T ->, -> T, T -> T + H, T -> H, 2 H -> H, 2 T -> T"
VIRUS = "T + V -> I + V, I ->, I -> I + V, V ->, T ->, -> T, I -> T, T -> I, T + I -> 2 I, V -> 2 V, T -> 2 T"
# name: species; the unmeasured one, and whether its first value is given; the true rates; the
# candidates, where none means all first-order steps; starts; duration; samples in a run.
MODELS: dict[str, tuple[str, str, bool, dict[str, float], str, list, float, int]] = {
    "epidemic, the ill alone": ("SI", "S", False, {"S + I -> 2 I": 0.002, "I ->": 0.45}, EPIDEMIC, [(760, 3)], 14, 25),
    "epidemic, the healthy alone": ("SI", "I", True, {"S + I -> 2 I": 0.0008, "I ->": 0.3}, EPIDEMIC, [(990, 10), (600, 60)], 25, 30),
    "absorption": ("GC", "G", True, {"G -> C": 1.5, "C ->": 0.15}, "", [(10, 0)], 14, 40),
    "slow release": ("GC", "G", True, {"G -> C": 0.25, "C ->": 0.9}, "", [(50, 0), (20, 15)], 12, 25),
    "tissue": ("CT", "T", True, {"C -> T": 0.9, "T -> C": 0.4, "C ->": 0.3}, "", [(10, 0), (4, 0)], 12, 40),
    "intermediate": ("ABC", "B", False, {"A -> B": 0.7, "B -> C": 0.3}, "", [(1, 0, 0), (0.5, 0.8, 0.1)], 12, 25),
    "latent period": ("SEI", "E", True, {"S + I -> E + I": 0.9, "E -> I": 0.35, "I ->": 0.2}, LATENT, [(0.98, 0.02, 0), (0.7, 0, 0.15)], 45, 40),
    "waning immunity": ("SIR", "R", False, {"S + I -> 2 I": 1.2, "I -> R": 0.35, "R -> S": 0.06}, RECOVERY, [(0.99, 0.01, 0)], 50, 50),
    "enzyme complex": ("ESCP", "C", True, {"E + S -> C": 2.0, "C -> E + S": 0.8, "C -> E + P": 0.7}, ENZYME, [(1, 2, 0, 0), (1.5, 0.8, 0, 0.4)], 5, 40),
    "free enzyme": ("ESCP", "E", True, {"E + S -> C": 1.2, "C -> E + S": 0.6, "C -> E + P": 0.9}, ENZYME, [(1, 3, 0, 0), (2, 1, 0, 0.2), (0.3, 0.2, 1.5, 0)], 5, 30),
    "lagging sensor": ("HT", "H", True, {"H ->": 0.3, "H -> H + T": 1.2, "T ->": 1.2}, SENSOR, [(8, 0), (3, 9)], 10, 30),
    "warming sensor": ("HT", "H", True, {"-> H": 2.0, "H ->": 0.25, "H -> H + T": 1.0, "T ->": 1.0}, SENSOR, [(1, 6), (16, 1)], 12, 40),
    "infected cells": ("TIV", "I", True, {"T + V -> I + V": 0.3, "I ->": 0.6, "I -> I + V": 2.0, "V ->": 1.5}, VIRUS, [(10, 0, 0.1), (4, 2, 0)], 10, 40),
    "metabolite": ("GCM", "G", True, {"G -> C": 1.1, "C -> M": 0.35, "M ->": 0.2}, "", [(10, 0, 0), (4, 3, 4)], 14, 30),
}  # fmt: skip
DEVELOPMENT_MODELS, REPORTED_MODELS = list(MODELS)[::2], list(MODELS)[1::2]


class Compartments(NamedTuple):
    runs: Runs
    library: ReactionLibrary
    hidden: int
    knows_start: bool

    def measured(self, level: float, seed: int) -> list[np.ndarray]:
        records = self.runs.measured(level, False, seed)
        for x, clean in zip(records, self.runs.x, strict=True):
            x[:, self.hidden] = np.nan
            x[0, self.hidden] = clean[0, self.hidden] if self.knows_start else np.nan
        return records


def compartments(name: str) -> Compartments:
    letters, hidden, knows_start, rates, listed, starts, end, n = MODELS[name]
    species = list(letters)
    library = (
        ReactionLibrary(listed.split(", "), species) if listed else ReactionLibrary.all(species, 1)
    )
    true = np.array([rates.get(reaction, 0.0) for reaction in library.reactions])
    runs = kinetics(library.reactions, species).runs(name, true, starts, np.linspace(0, end, n))
    return Compartments(runs, library, species.index(hidden), knows_start)
