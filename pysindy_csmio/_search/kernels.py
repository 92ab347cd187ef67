"""The arithmetic of the native search.

These functions call each other, so they share a file: numba's cache misses edits elsewhere.
For the same reason, tolerances arrive as data and are not imported.
"""

from typing import NamedTuple

import numpy as np

from .._common import inner_kernel, kernel

# A bound eliminates every remaining column, and those may be singular. The ridge keeps the
# elimination stable; the slack takes back what it can add for coefficients up to 100.
BOUND_RIDGE = 1e-13
BOUND_SLACK = 1e-9
# One bounded least-squares solve takes about as long as this many pairs per term.
BOX_WORK = 500
# And a pair that needs logarithms as long as this many that do not.
LOG_WORK = 20
# The filter on pairs reads larger costs as this, to keep exp(-cost) above zero. That only lets
# more pairs through to the exact test.
MAX_FILTER_COST = 200.0


class Arrays(NamedTuple):
    gram: np.ndarray
    cross: np.ndarray
    total: float
    costs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bounded: bool
    n_required: int
    min_rss: float
    min_pivot: float
    occam: float
    information: np.ndarray


class Stack(NamedTuple):
    """A depth-first search that can pause. Row `d` describes the node with `d` columns chosen."""

    schur: np.ndarray
    cross: np.ndarray
    rss: np.ndarray
    cost: np.ndarray
    bounds: np.ndarray
    path: np.ndarray
    best: np.ndarray


@inner_kernel
def _cost(a: Arrays, column: int, pivot: float) -> float:
    """What a column costs when `pivot` of it is left. Bounds rely on its being `costs` or more."""
    if a.occam == 0.0:
        return a.costs[column]
    return a.costs[column] + a.occam * np.log(max(pivot * a.information[column], 1.0))


@inner_kernel
def _solve_free(
    a: Arrays, support: np.ndarray, held: np.ndarray, coef: np.ndarray, goal: np.ndarray
) -> None:
    """Least squares into `goal`, with the `held` coefficients kept at their values."""
    k = len(support)
    system = np.zeros((k, k + 1))
    for i in range(k):
        if held[i]:
            system[i, i] = 1.0
            system[i, k] = coef[i]
        else:
            for j in range(k):
                system[i, j] = a.gram[support[i], support[j]]
            system[i, k] = a.cross[support[i]]
    for i in range(k):
        pivot = max(system[i, i], a.min_pivot)
        system[i, i] = pivot
        for row in range(i + 1, k):
            factor = system[row, i] / pivot
            for j in range(i, k + 1):
                system[row, j] -= factor * system[i, j]
    for i in range(k - 1, -1, -1):
        value = system[i, k]
        for j in range(i + 1, k):
            value -= system[i, j] * goal[j]
        goal[i] = value / system[i, i]


@kernel
def box_least_squares(a: Arrays, support: np.ndarray, coef: np.ndarray) -> float:
    """Fill `coef` with the bounded fit on `support`, by active sets, and return its RSS."""
    k = len(support)
    held = np.zeros(k, np.bool_)
    goal = np.zeros(k)
    for i in range(k):
        coef[i] = min(max(0.0, a.lower[support[i]]), a.upper[support[i]])
    rss = a.total
    for _ in range(10 * k + 1):
        _solve_free(a, support, held, coef, goal)
        step, blocked, wall = 1.0, -1, 0.0
        for i in range(k):
            inside = min(max(goal[i], a.lower[support[i]]), a.upper[support[i]])
            if not held[i] and inside != goal[i]:
                reach = (inside - coef[i]) / (goal[i] - coef[i])
                if reach <= step:
                    step, blocked, wall = reach, i, inside
        for i in range(k):
            if not held[i]:
                coef[i] += step * (goal[i] - coef[i])
        if blocked >= 0:
            coef[blocked] = wall
            held[blocked] = True
        rss, release, strongest = a.total, -1, 1e-13
        for i in range(k):
            pull = a.cross[support[i]]
            for j in range(k):
                pull -= a.gram[support[i], support[j]] * coef[j]
            rss -= coef[i] * (pull + a.cross[support[i]])
            has_room = coef[i] < a.upper[support[i]] if pull > 0 else coef[i] > a.lower[support[i]]
            if held[i] and has_room and abs(pull) > strongest:
                release, strongest = i, abs(pull)
        if blocked < 0:
            if release < 0:
                break
            held[release] = False
    return max(rss, a.min_rss)


@kernel
def extensions(a: Arrays, base: np.ndarray, beat: float, values: np.ndarray) -> float:
    """Fill `values[j]` with the log objective of `base` plus column j; return that of `base`.

    Bounds are applied only to values below `beat`; the others are left as underestimates.
    """
    p, k = len(a.cross), len(base)
    factor = np.zeros((k, p))
    pivots = np.empty(p)
    cross = a.cross.copy()
    trial = np.empty(k + 1, np.int64)
    coef = np.empty(k + 1)
    for j in range(p):
        pivots[j] = a.gram[j, j]
        values[j] = np.inf
    rss, cost = a.total, 0.0
    for i in range(k):
        column = trial[i] = base[i]
        if pivots[column] <= a.min_pivot:
            return np.inf
        cost += _cost(a, column, pivots[column])
        inverse = 1.0 / np.sqrt(pivots[column])
        along = cross[column] * inverse
        for j in range(p):
            factor[i, j] = a.gram[column, j] * inverse
        for earlier in range(i):
            weight = factor[earlier, column] * inverse
            for j in range(p):
                factor[i, j] -= weight * factor[earlier, j]
        for j in range(p):
            pivots[j] -= factor[i, j] * factor[i, j]
            cross[j] -= factor[i, j] * along
        pivots[column] = 0.0
        rss -= along * along
    for j in range(p):
        if pivots[j] > a.min_pivot:
            costs = cost + _cost(a, j, pivots[j])
            values[j] = np.log(max(rss - cross[j] ** 2 / pivots[j], a.min_rss)) + costs
            if a.bounded and values[j] < beat:
                trial[k] = j
                values[j] = np.log(box_least_squares(a, trial, coef)) + costs
    if a.bounded:
        rss = box_least_squares(a, base, coef)
    return np.log(max(rss, a.min_rss)) + cost


@kernel
def swap_until_stable(a: Arrays, support: np.ndarray) -> float:
    """Exchange one column of `support` at a time while that helps; return the log objective."""
    k = len(support)
    values = np.empty(len(a.cross))
    base = np.empty(max(k - 1, 0), np.int64)
    best = extensions(a, support, -np.inf, values)
    for _ in range(4 * k):
        place, column = -1, -1
        for out in range(a.n_required, k):
            for i in range(k - 1):
                base[i] = support[i + (i >= out)]
            extensions(a, base, best, values)
            for j in range(len(values)):
                if j != support[out] and values[j] < best - 1e-12:
                    best, place, column = values[j], out, j
        if place < 0:
            break
        support[place] = column
    return best


@kernel
def grow(a: Arrays, support: np.ndarray) -> tuple[float, np.ndarray]:
    """Add the best column, and swap. `support` comes back as it is if none can be added."""
    values, larger = np.empty(len(a.cross)), np.empty(len(support) + 1, np.int64)
    extensions(a, support, np.inf, values)
    best = np.inf
    for j in range(len(values)):
        if values[j] < best:
            best, larger[-1] = values[j], j
    if best == np.inf:
        return best, support
    for i in range(len(support)):
        larger[i] = support[i]
    return swap_until_stable(a, larger), larger


@kernel
def shrink(a: Arrays, support: np.ndarray) -> tuple[float, np.ndarray]:
    """Drop the optional column that is missed least, and swap."""
    values = np.empty(len(a.cross))
    rest = np.empty(len(support) - 1, np.int64)
    best, best_rest = np.inf, support[:-1].copy()
    for out in range(a.n_required, len(support)):
        for i in range(len(rest)):
            rest[i] = support[i + (i >= out)]
        value = extensions(a, rest, -np.inf, values)
        if value < best:
            best, best_rest = value, rest.copy()
    return swap_until_stable(a, best_rest), best_rest


@kernel
def forward_order(a: Arrays, first: np.ndarray) -> np.ndarray:
    """All columns: `first`, then the others as forward selection would take them."""
    p = len(a.cross)
    schur, cross, rss = a.gram.copy(), a.cross.copy(), a.total
    order = np.empty(p, np.int64)
    taken = np.zeros(p, np.bool_)
    for place in range(p):
        column, best = -1, np.inf
        if place < len(first):
            column = first[place]
        else:
            for j in range(p):
                gain = cross[j] ** 2 / schur[j, j] if schur[j, j] > a.min_pivot else 0.0
                value = np.log(max(rss - gain, a.min_rss)) + a.costs[j]
                if not taken[j] and (column < 0 or value < best):
                    column, best = j, value
        order[place] = column
        taken[column] = True
        pivot = schur[column, column]
        if pivot > a.min_pivot:
            rss -= cross[column] ** 2 / pivot
            for i in range(p):
                if not taken[i]:
                    factor = schur[column, i] / pivot
                    cross[i] -= factor * cross[column]
                    _subtract(schur[i], schur[i], factor, schur[column])
    return order


@inner_kernel
def _subtract(out: np.ndarray, row: np.ndarray, factor: float, other: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = row[j] - factor * other[j]


@kernel
def bound_branches(a: Arrays, s: Stack, depth: int, first: int) -> None:
    """Bound each branch by the fit of the chosen columns plus all from the branch's own on."""
    p = len(a.cross)
    n_left = len(s.path) - depth
    # Reversed, so that the elimination from the back runs along rows.
    n = p - first
    work = np.empty((n, n + 1))
    for i in range(n):
        for j in range(i, n):
            work[i, j] = s.schur[depth, p - 1 - j, p - 1 - i]
        work[i, n] = s.cross[depth, p - 1 - i]
    rss, cheapest = s.rss[depth], np.inf
    for i in range(n):
        column = p - 1 - i
        pivot = work[i, i] + BOUND_RIDGE
        if pivot < BOUND_RIDGE / 2:
            rss = 0.0
        if rss > 0.0:
            rss -= work[i, n] ** 2 / pivot
            for row in range(i + 1, n):
                factor = work[i, row] / pivot
                target, source = work[row, row:], work[i, row:]
                for j in range(len(target)):
                    target[j] -= factor * source[j]
        cost = s.cost[depth] + a.costs[column] + ((n_left - 1) * cheapest if i > 0 else 0.0)
        s.bounds[depth, column] = np.log(max(rss - BOUND_SLACK, a.min_rss)) + cost
        cheapest = min(cheapest, a.costs[column])


@inner_kernel
def _try_pairs(
    a: Arrays,
    s: Stack,
    first: int,
    best: float,
    slack: float,
    discounts: np.ndarray,
    pivots: np.ndarray,
) -> tuple[float, int]:
    """The last two levels, in closed form. Returns the best log objective and the work done."""
    p, depth = len(a.cross), len(s.path) - 2
    cross = s.cross[depth]
    min_pivot, min_rss = a.min_pivot, a.min_rss
    work = (p - first) ** 2 // 2
    for j in range(first, p):
        pivots[j] = s.schur[depth, j, j]
    allowance = np.exp(min(best - slack - s.cost[depth], 700.0))
    for i in range(first, p - 1):
        if pivots[i] <= min_pivot:
            continue
        inverse = 1.0 / pivots[i]
        slope = cross[i] * inverse
        rss = s.rss[depth] - cross[i] * slope
        limit = allowance * discounts[i]
        own_cost = a.costs[i]
        if a.occam != 0.0:
            own_cost = _cost(a, i, pivots[i])
            limit *= np.exp(a.costs[i] - own_cost)
        row, later_pivots = s.schur[depth, i, i + 1 :], pivots[i + 1 :]
        later_cross, later_discounts = cross[i + 1 :], discounts[i + 1 :]
        # No branch, division or floating-point sum here, so it vectorises without fast-math.
        hits = 0
        for j in range(len(row)):
            pivot = later_pivots[j] - row[j] * row[j] * inverse
            along = later_cross[j] - row[j] * slope
            goal = limit * later_discounts[j]
            hits += (along * along > (rss - goal) * pivot) & (pivot > min_pivot) & (goal > min_rss)
        if hits == 0:
            continue
        work += (a.occam != 0.0) * LOG_WORK * len(row)
        for j in range(len(row)):
            pivot = later_pivots[j] - row[j] * row[j] * inverse
            if pivot <= min_pivot:
                continue
            along = later_cross[j] - row[j] * slope
            cost = s.cost[depth] + own_cost + _cost(a, i + 1 + j, pivot)
            value = np.log(max(rss - along * along / pivot, min_rss)) + cost
            s.path[depth], s.path[depth + 1] = i, i + 1 + j
            if a.bounded and value < best:
                value = np.log(box_least_squares(a, s.path, np.empty(depth + 2))) + cost
                work += BOX_WORK * (depth + 2)
            if value < best:
                best = value
                for level in range(depth + 2):
                    s.best[level] = s.path[level]
        allowance = np.exp(min(best - slack - s.cost[depth], 700.0))
    return best, work


@kernel
def advance(
    a: Arrays, s: Stack, depth: int, best: float, slack: float, quota: int
) -> tuple[int, float, int]:
    """Search on from `depth` until about `quota` nodes are done. Depth -1 means finished.

    The required columns come first, and at least two more are to be chosen.
    """
    p, size = len(a.cross), len(s.path)
    discounts, pivots = np.empty(p), np.empty(p)
    for j in range(p):
        discounts[j] = np.exp(-min(a.costs[j], MAX_FILTER_COST))
    work = 0
    while depth >= 0 and work < quota:
        if depth == size - 2:
            first = s.path[depth - 1] + 1 if depth > 0 else 0
            best, done = _try_pairs(a, s, first, best, slack, discounts, pivots)
            work += done
            depth -= 1
            continue
        column = s.path[depth] + 1
        if column > (depth if depth < a.n_required else p - size + depth):
            depth -= 1
            continue
        s.path[depth] = column
        work += 1
        pivot = s.schur[depth, column, column]
        if s.bounds[depth, column] >= best - slack or pivot <= a.min_pivot:
            continue
        parent, child = s.schur[depth], s.schur[depth + 1]
        for i in range(column + 1, p):
            factor = parent[column, i] / pivot
            s.cross[depth + 1, i] = s.cross[depth, i] - factor * s.cross[depth, column]
            _subtract(child[i, i:], parent[i, i:], factor, parent[column, i:])
        s.rss[depth + 1] = s.rss[depth] - s.cross[depth, column] ** 2 / pivot
        s.cost[depth + 1] = s.cost[depth] + _cost(a, column, pivot)
        depth += 1
        s.path[depth] = column
        # Short rows cost more per entry than long ones, hence the linear term.
        work += 20 * (p - column)
        if depth < size - 2:
            bound_branches(a, s, depth, column + 1)
            work += (p - column) ** 3 // 12 + 4 * (p - column) ** 2
    return depth, best, work
