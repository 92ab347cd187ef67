"""From a table of columns to the fastest function that gives them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._libraries import Atom, ColumnTable
from ..._structure import Formulas
from .library import JoinedLibrary, KnownLibrary, Library, OpaqueLibrary, TreeLibrary


def _known(products: Sequence[list[Atom]], n_variables: int) -> KnownLibrary:
    waves = sorted({(k, n) for atoms in products for k, wave, n in atoms if wave})
    factors = np.full((len(products), max([1, *map(len, products)])), -1)
    for row, atoms in zip(factors, products, strict=True):
        row[: len(atoms)] = [
            n_variables + 2 * waves.index((k, n)) + (wave == "cos") if wave else k
            for k, wave, n in atoms
        ]
    return KnownLibrary(Formulas(factors, np.ones(len(products)), tuple(waves)))


def _rows(table: ColumnTable, columns: list[int], rows: np.ndarray) -> np.ndarray:
    return table.values(rows.T, columns).T


def compiled(table: ColumnTable, least: np.ndarray, most: np.ndarray) -> Library:
    """Products, other formulas and each opaque library are kept apart, so none slows the others.

    The table is finite between `least` and `most`.
    """
    products, nodes, opaque = {}, {}, defaultdict(list)
    for j, (factors, _) in enumerate(table.columns):
        if (atoms := table.atoms(j)) is not None:
            products[j] = atoms
        elif (node := table.node(j)) is not None:
            nodes[j] = node.with_numbered_constants(table.constants)
        else:
            opaque[tuple(part for part, _ in factors)].append(j)
    known = _known(list(products.values()), len(least))
    if len(products) == len(table):
        return known
    trees = TreeLibrary(tuple(nodes.values()), np.ones(len(table.constants)))
    others = (OpaqueLibrary(partial(_rows, table, js), least, most) for js in opaque.values())
    owners, places = np.empty((2, len(table)), dtype=int)
    for owner, columns in enumerate([list(products), list(nodes), *opaque.values()]):
        owners[columns], places[columns] = owner, np.arange(len(columns))
    return JoinedLibrary((known, trees, *others), owners, places)
