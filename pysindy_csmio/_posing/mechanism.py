"""The constants and the reactions of a table, and what is refused of them."""

from collections.abc import Iterator

import numpy as np

from .._formulas import CONSTANT, Node, monomial_factors
from .._inputs import Resolved, Settings
from .._libraries import Borrowed, ColumnTable, Text, outline_of
from .._trajectory import MAX_JOINT_COLUMNS, CannotFit, Mechanism, Step


def _check_summed(table: ColumnTable) -> None:
    multiplied = {part for factors, _ in table.columns if len(factors) > 1 for part, _ in factors}
    for place, (functions, _) in enumerate(table.parts):
        if isinstance(functions, Borrowed):
            texts = outline_of(functions.library).texts
            if any(text.unknown_constants or text.source.are_reactions for text in texts):
                raise ValueError(
                    f"Constants and reactions inside a {type(functions.library).__name__} cannot "
                    "be fitted. Add their library to the others with +."
                )
        if not isinstance(functions, Text) or place not in multiplied:
            continue
        if functions.constants or functions.source.are_reactions:
            raise ValueError(
                "Reactions, and formulas with constants, can be added to other libraries but not "
                "multiplied by them. Write the product as a formula."
            )


def read_mechanism(table: ColumnTable, names: list[str], n_states: int) -> Mechanism:
    """`names` are the model's variables."""
    _check_summed(table)
    formulas, reactions, speculative = dict[int, Node](), dict[int, Step](), []
    for j, column, text, variables in table.written():
        if text.is_speculative:
            speculative.append(j)
        if column.node.leaves(CONSTANT):
            node = column.node.with_variables(variables)
            formulas[j] = node.with_numbered_constants(table.constants)
        if column.direction:
            direction = np.bincount(variables, column.direction, len(names))
            if len(inputs := np.flatnonzero(direction[n_states:])):
                raise ValueError(
                    f"The reaction {column.label!r} changes {names[n_states + inputs[0]]}, which "
                    "is an input. Write it on both sides, or in the rate law after a semicolon."
                )
            factors = monomial_factors(column.node)
            order = 2 if factors is None else len(factors)
            reactions[j] = Step(column.label, direction[:n_states], order)
    return Mechanism(formulas, table.constants, reactions, speculative=speculative)


def check_curved_terms(mechanism: Mechanism, constraints: Resolved) -> None:
    """Each makes at least two columns of the linear problem, whatever its starts."""
    allowed, reactions = constraints.allowed, mechanism.reactions
    count = sum(
        allowed[reactions[j].direction != 0, j].all() if j in reactions else allowed[:, j].sum()
        for j in mechanism.formulas.keys() - set(mechanism.speculative)
    )
    if 2 * count > MAX_JOINT_COLUMNS:
        raise CannotFit(
            f"its {count:,} terms with constants are past the limit of {MAX_JOINT_COLUMNS:,} "
            "columns; allow each formula in fewer equations"
        )


def _in_vain(constraints: Resolved, column: int, changed: np.ndarray) -> Iterator[int]:
    """The equations through which a constraint misses a reaction, and reaches it by no other.

    One that was broadcast to every equation is meant for those that the reaction changes.
    """
    _, required, lower, upper = (field[:, column] for field in constraints[:4])
    for e in np.flatnonzero(required & ~changed).tolist():
        is_alike = (lower[e] <= 0 <= upper[e]) | ((lower == lower[e]) & (upper == upper[e]))
        if not (required & changed & is_alike).any():
            yield e
    if constraints.linear is not None:
        cells = np.arange(len(changed)) * constraints.allowed.shape[1] + column
        rows = constraints.linear.matrix[:, cells].toarray() != 0
        yield from np.nonzero(rows[~rows[:, changed].any(axis=1)])[1].tolist()


def check_reactions(
    mechanism: Mechanism, settings: Settings, constraints: Resolved, names: list[str]
) -> None:
    if mechanism.reactions and any(size is not None for size in settings.sizes):
        raise ValueError(
            "n_terms counts the terms of one equation, and a reaction spans several. Leave it "
            "out, and say which reactions are required or allowed with Constraints."
        )
    for column, (label, direction, _) in mechanism.reactions.items():
        for equation in _in_vain(constraints, column, direction != 0):
            raise ValueError(
                f"A constraint is on the reaction {label!r} in the equation of {names[equation]}, "
                "which that leaves alone. Put it in the equation of one of "
                f"{[names[a] for a in np.flatnonzero(direction)]}."
            )
