"""Good subsets of every size, quickly and without proof. They seed the exact solvers."""

import numpy as np

from . import kernels
from .native import kernel_arrays
from .problem import SubsetProblem, SubsetSolution

PATIENCE = 4


def swap_search(
    problem: SubsetProblem, max_size: int, size_cost: float = 0.0
) -> dict[int, SubsetSolution]:
    """A subset that no single swap improves, for each size from the required columns up.

    The sizes end early when the columns run out of independent directions or, given the
    `size_cost` that each term adds to the log objective, when several in a row have not paid.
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

    # Terms that matter only together are missed on the way up, and kept on the way down.
    for size in range(len(support) - 1, arrays.n_required, -1):
        value, support = kernels.shrink(arrays, found[size + 1][1])
        if value < found[size][0]:
            found[size] = (value, support)
    return {
        size: SubsetSolution(tuple(sorted(columns.tolist())), value, -np.inf, "unproven")
        for size, (value, columns) in found.items()
    }
