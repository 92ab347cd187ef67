"""Good subsets of every size, quickly and without proof. They seed the exact solvers."""

from collections.abc import Sequence

import numpy as np

from . import kernels
from .native import kernel_arrays, required_first
from .problem import SubsetProblem, SubsetSolution, Support

PATIENCE = 4
# Keeps the inverse of a Gram matrix with dependent columns accurate.
ELIMINATION_RIDGE = 1e-9


def swap_search(
    problem: SubsetProblem, max_size: int, size_cost: float = 0.0, seeds: Sequence[Support] = ()
) -> dict[int, SubsetSolution]:
    """A subset that no single swap improves, for each size from the required columns up.

    The sizes end early when the columns run out of independent directions or, given the
    `size_cost` that each term adds to the log objective, when several in a row have not paid.
    Each of the `seeds`, which must hold the required columns, is also pruned a term at a time.
    """
    arrays = kernel_arrays(problem)
    support = np.flatnonzero(problem.required)
    found = {len(support): (kernels.swap_until_stable(arrays, support), support)}
    best = len(support)
    for size in range(best + 1, min(max_size, problem.n_columns) + 1):
        value, support = kernels.grow(arrays, support)
        if len(support) < size:
            break
        found[size] = (value, support)
        if value + size * size_cost < found[best][0] + best * size_cost:
            best = size
        if size_cost > 0 and size >= best + PATIENCE:
            break

    for seed in seeds:
        support = required_first(problem, seed)
        value = kernels.swap_until_stable(arrays, support)
        while (size := len(support)) > arrays.n_required:
            if size in found and value < found[size][0]:
                found[size] = (value, support)
            value, support = kernels.shrink(arrays, support)

    # Terms that matter only together are missed on the way up, and kept on the way down.
    for size in range(max(found) - 1, arrays.n_required, -1):
        value, support = kernels.shrink(arrays, found[size + 1][1])
        if value < found[size][0]:
            found[size] = (value, support)
    return {
        size: SubsetSolution(tuple(sorted(columns.tolist())), value, -np.inf, "unproven")
        for size, (value, columns) in found.items()
    }


def eliminated(problem: SubsetProblem, size: int) -> Support:
    """What is left of all the columns, if the one that is missed least is dropped again and again.

    This finds terms that nearly cancel, none of which helps without the others.
    """
    inverse = np.linalg.inv(problem.gram + ELIMINATION_RIDGE * np.eye(problem.n_columns))
    coef, is_kept = inverse @ problem.cross, np.ones(problem.n_columns, dtype=bool)
    for _ in range(problem.n_columns - max(size, int(problem.required.sum()))):
        optional = np.flatnonzero(is_kept & ~problem.required)
        j = optional[np.argmin(coef[optional] ** 2 / inverse.diagonal()[optional])]
        ratios = inverse[j] / inverse[j, j]
        coef, is_kept[j] = coef - coef[j] * ratios, False
        inverse -= np.outer(inverse[j], ratios)
    return tuple(np.flatnonzero(is_kept).tolist())
