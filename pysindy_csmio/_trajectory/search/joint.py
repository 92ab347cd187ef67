"""Proposals where terms have constants or directions, so that no exact search applies.

Equations that share a term form a block. Each block in turn is searched best first, by adding,
dropping and exchanging candidates.
"""

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._search import Support
from ..estimate import Estimate
from ..model import Guess
from .groups import Groups, group_extensions
from .neighbourhood import Neighbourhood, posed
from .variants import candidates_of

# The subsets that are expanded for each equation of a block, and how far behind they may be.
EXPANSIONS = 15
EXPANSION_WINDOW = 30.0
ADDITIONS_PER_MOVE = 4
# A constant may be predicted to move this many of its reaches. Further on, another start is nearer.
OVERREACH = 2.0
# Less than this may be a refit's last steps, and no other valley of the constants.
VALLEY_GAIN = 5.0
NO_VALUES = np.empty(0)


def _extended(
    groups: Groups, base: Support, values: np.ndarray = NO_VALUES
) -> tuple[float, bool, np.ndarray]:
    coef = np.empty((len(base) + 1) * groups.members.shape[1])
    value, is_sound = group_extensions(groups, np.array(base, dtype=np.int64), values, coef)
    return value, is_sound, coef


def _bases(groups: Groups, subset: Support, is_present: bool) -> Iterator[Support]:
    """What to add to. Two curved terms can hold each other in a wrong valley, so both may move."""
    yield from (subset, *(subset[:i] + subset[i + 1 :] for i in range(len(subset))))
    curved = [c for c in subset if is_present and groups.members[c, 1:].max(initial=-1) >= 0]
    for pair in combinations(curved, 2):
        rest = [c for c in subset if c not in pair]
        is_open = (groups.terms == groups.terms[pair[0]]) & ~groups.conflict[rest].any(axis=0)
        yield from (tuple(sorted([*rest, c])) for c in np.flatnonzero(is_open).tolist())


class JointNeighbourhood(Neighbourhood):
    """Supports count within `candidates`."""

    def __init__(self, estimate: Estimate, terms: np.ndarray) -> None:
        self.model, self.estimate = estimate.model, estimate
        # The estimate's own constants are a step ahead of its linearisation.
        offers = self.candidates = candidates_of(self.model, estimate.linearised.guess, terms)
        gram = estimate.linearised.gram(offers.entries, len(offers.columns.values), offers.rows)
        problem, self.units = posed(self.model, offers.columns, gram)
        prior, units = self.model.prior, self.units[offers.members]
        self.terms, self.here = offers.terms, tuple(np.flatnonzero(offers.is_present).tolist())
        conflict = self.terms == self.terms[:, None]
        for values in offers.values.T:
            at = np.flatnonzero(~np.isnan(values))
            conflict[at[:, None], at] |= values[at] != values[at, None]
        signs = (1.0 * (prior.lower == 0) - (prior.upper == 0)) * ~prior.required
        is_loose = prior.required[self.terms, None] & offers.is_present[:, None]
        assert problem.information is not None
        self.groups = Groups(
            problem.gram,
            problem.cross,
            problem.information,
            offers.members,
            offers.prices / self.model.n_counted,
            signs[self.terms],
            np.where(is_loose, np.inf, OVERREACH * offers.reaches * units[:, :1] / units),
            self.terms,
            conflict,
            total=1.0,
            offset=0.0,
            occam=problem.occam,
        )
        self._values = {}

    def _blocks(self) -> list[tuple[np.ndarray, int]]:
        """The candidates of each block, and its number of equations."""
        entries, mains = self.candidates.entries, self.candidates.members[:, 0]
        touches = np.zeros((len(self.groups.cross), len(self.estimate.guess.path)))
        touches[entries.owners, entries.equations] = 1
        count, labels = connected_components(touches.T @ touches)
        of_candidates = labels[touches[mains].argmax(axis=1)]
        return [
            (np.flatnonzero(of_candidates == k), int(np.sum(labels == k))) for k in range(count)
        ]

    def _given(self, block: np.ndarray, others: Support) -> Groups:
        """The problem of one block, while the `others` stay."""
        g = self.groups
        members, rest = g.members[block], g.members[list(others)]
        columns, rest = members[members >= 0], rest[rest >= 0]
        shared = np.column_stack([g.gram[np.ix_(rest, columns)], g.cross[rest]])
        among_rest = g.gram[np.ix_(rest, rest)] + 1e-13 * np.eye(len(rest))
        taken = shared.T @ np.linalg.solve(among_rest, shared)
        total = max(1 - taken[-1, -1], 1e-15)
        return Groups(
            g.gram[np.ix_(columns, columns)] - taken[:-1, :-1],
            g.cross[columns] - taken[-1, :-1],
            g.information[columns],
            np.where(members >= 0, np.searchsorted(columns, members), -1),
            np.where(g.conflict[list(others)][:, block].any(axis=0), np.inf, g.costs[block]),
            g.signs[block],
            g.reaches[block],
            g.terms[block],
            g.conflict[np.ix_(block, block)],
            total,
            _extended(g._replace(reaches=g.reaches + np.inf), others)[0] - np.log(total),
            g.occam,
        )

    def _best_of(
        self, block: np.ndarray, n_equations: int, support: Support, hint: Support
    ) -> Support:
        """`support` with the best that is found for one block, from its part of `hint`."""
        self.model.budget.check()
        n_expansions = EXPANSIONS * n_equations
        place = {candidate: i for i, candidate in enumerate(block.tolist())}
        others = tuple(c for c in support if c not in place)
        start = tuple(place[c] for c in hint if c in place)
        groups = self._given(block, others)
        values = np.empty(len(block))
        terms = self.terms[block].tolist()
        required = {term for term in terms if self.model.prior.required[term]}

        def is_complete(subset: Support) -> bool:
            return required <= {terms[i] for i in subset}

        least = tuple(i for i in start if terms[i] in required)
        found, best, best_value = dict[Support, float](), start, np.inf
        queue = [(-np.inf, start), (-np.inf, least)]
        done = set[Support]()
        visits = Counter[Support]()
        for _ in range(n_expansions + len(start)):
            # The same terms at other constants would crowd out other terms.
            while queue and visits[key := tuple(terms[i] for i in queue[0][1])] > 1:
                heapq.heappop(queue)
            if not queue or queue[0][0] > best_value + EXPANSION_WINDOW / self.model.n_counted:
                break
            visits[key] += 1
            subset = heapq.heappop(queue)[1]
            for base in _bases(groups, subset, subset == start):
                if base in done:
                    continue
                done.add(base)
                value, is_sound, _ = _extended(groups, base, values)
                nearest = values.argsort()[:ADDITIONS_PER_MOVE].tolist()
                if is_sound and value < best_value and is_complete(base):
                    best, best_value = base, value
                extended = [(tuple(sorted((*base, c))), values[c]) for c in nearest]
                for met, worth in [(base, value), *extended]:
                    if worth < np.inf and met not in found and is_complete(met):
                        found[met] = worth
                        heapq.heappush(queue, (worth, met))

        def whole(subset: Support) -> Support:
            return tuple(sorted(others + tuple(block[list(subset)].tolist())))

        close = sorted(found, key=found.__getitem__)[: ADDITIONS_PER_MOVE * n_expansions]
        self._values |= {whole(met): found[met] for met in [*close, best] if met in found}
        return whole(best)

    def search(self) -> None:
        guess, blocks = self.estimate.guess, self._blocks()
        # Rates that a dense fit holds at zero are as good as absent.
        is_kept = (guess.coef != 0) | self.model.prior.required[guess.terms]
        support = tuple(np.array(self.here, dtype=int)[is_kept].tolist())
        alone = [self._best_of(*block, support, support) for block in blocks]
        if len(blocks) == 1:
            return
        # The block that gains most goes first, since it may set constants that others share.
        order = sorted(range(len(blocks)), key=lambda k: self._values.get(alone[k], np.inf))
        support = alone[order[0]]
        if self.key(support) == guess.key:
            return
        for k in order[1:]:
            support = self._best_of(*blocks[k], support, alone[k])

    def prove(self) -> None:
        """Nothing can be proven here."""

    def ranked(self) -> Iterator[tuple[Support, float]]:
        reference, seen = _extended(self.groups, self.here)[0], set[Support]()
        for support in sorted(self._values, key=self._values.__getitem__):
            lag, key = self.model.n_counted * (self._values[support] - reference), self.key(support)
            # The present terms at other constants count only if those are in another valley.
            is_same = key == self.estimate.guess.key and lag > -VALLEY_GAIN
            is_sound = not is_same and key not in seen and _extended(self.groups, support)[1]
            if is_sound and self.permits(support):
                seen.add(key)
                yield support, lag

    def guess(self, support: Support) -> Guess:
        offers, prior, at = self.candidates, self.model.prior, list(support)
        members, terms = offers.members[at], self.terms[at]
        solved = np.zeros(members.shape)
        solved[members >= 0] = _extended(self.groups, support)[2][: np.sum(members >= 0)]
        solved *= self.units[members]
        coef = np.clip(solved[:, 0], prior.lower[terms], prior.upper[terms])
        reaches = offers.reaches[at]
        moves = np.nan_to_num(np.clip(solved / coef[:, None], -reaches, reaches))
        values, columns = self.estimate.guess.constants.copy(), prior.terms.columns(terms).tolist()
        constants = prior.constants
        curved = {i: constants.uses[j] for i, j in enumerate(columns) if j in constants.uses}
        for i, used in curved.items():
            start = offers.values[at[i], used]
            values[used] = constants.moved(used, start, moves[i, 1 : 1 + len(used)])
        for i in curved:
            coef[i] *= offers.rms[at[i]] / constants.shape(columns[i], values).rms
        coef = np.clip(coef, prior.lower[terms], prior.upper[terms])
        return replace(self.estimate.guess, terms=terms, coef=coef, constants=values)
