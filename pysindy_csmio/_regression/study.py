"""Everything that is fixed for the length of one regression."""

from dataclasses import dataclass, replace

import numpy as np

from .._common import Progress
from .._inputs import Data, Inputs, Resolved, Settings
from .._search import Limits, Search, Terms, require_cplex, solve_cplex, solve_native
from .._structure import Products, Structure
from .equation import Plan
from .spectrum import Spectrum


@dataclass(frozen=True)
class Study:
    """`spectrum` is there once some target is known to need it."""

    inputs: Inputs
    structure: Structure
    plan: Plan
    progress: Progress
    spectrum: Spectrum | None = None

    @property
    def data(self) -> Data:
        return self.inputs.data

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def constraints(self) -> Resolved:
        return self.inputs.constraints

    @property
    def products(self) -> Products:
        return self.structure.products

    def terms(self, target: int, columns: np.ndarray) -> Terms:
        constraints, prices = self.constraints, self.structure.prices
        return Terms(
            prices.extra[target, columns],
            constraints.required[target, columns],
            constraints.lower[target, columns],
            constraints.upper[target, columns],
            prices.base,
            self.settings.sizes[target],
            self.inputs.max_size,
            self.settings.term_costs is None,
        )


def _make_plan(inputs: Inputs) -> Plan:
    settings = inputs.settings
    if inputs.constraints.linear is not None:
        if settings.solver == "native":
            raise ValueError(
                'solver="native" cannot meet constraints that link coefficients; use '
                'solver="auto" or "cplex".'
            )
        require_cplex("A constraint that links coefficients")
    elif settings.solver == "cplex":
        require_cplex('solver="cplex"')
    # Under linking constraints, the separate searches only shortlist terms for CPLEX.
    use_cplex = settings.solver == "cplex" and len(inputs.constraints.linked_targets) < len(
        settings.sizes
    )
    search = Search(
        solve_cplex if use_cplex else solve_native,
        Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_choosing),
        Limits(settings.time_limit, settings.mip_gap, settings.nodes_when_given),
    )
    by_cv = settings.selection == "cv"
    return Plan(
        search,
        by_cv,
        settings.alphas or (None if by_cv else (0.0,)),
        settings.n_alphas,
        inputs.data.n_rows,
        inputs.data.n_columns,
    )


def make_study(inputs: Inputs, structure: Structure, progress: Progress) -> Study:
    if structure.zero_targets or structure.copies:
        targets = inputs.data.targets.copy()
        targets[:, structure.zero_targets] = 0.0
        for target, column in structure.copies.items():  # They differ only at the ends of records.
            targets[:, target] = inputs.data.read(slice(None), np.array([column]))[:, 0]
        inputs = replace(inputs, data=replace(inputs.data, targets=targets), whole=None)
    return Study(inputs, structure, _make_plan(inputs), progress)
