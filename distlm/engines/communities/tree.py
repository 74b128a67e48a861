"""Each landmark's nearest earlier one: all that is known of groups which no list links."""

import heapq
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Ints
from distlm.engines.common.union_find import find
from distlm.engines.communities import parameters
from distlm.engines.communities.quality import renumbered
from distlm.metrics.nearest import distances_of, landmarks_of


@dataclass(frozen=True)
class Tree:
    parents: Ints
    """Keys, as in a list of nearest landmarks."""

    @property
    def size(self) -> int:
        return len(self.parents)

    def filled(self, groups: Ints) -> Ints:
        """`groups`, in which a landmark with -1 follows its parent."""
        groups, parents = groups.copy(), landmarks_of(self.parents)
        for landmark in np.flatnonzero(groups < 0):
            groups[landmark] = max(groups[parents[landmark]], 0)
        return groups

    def merged(self, groups: Ints, sizes: Ints, k: int) -> Ints:
        """Down to k groups by Ward's criterion, along the tree. `sizes` is for each landmark."""
        if (count := int(groups.max()) + 1) <= k:
            return groups
        others, totals = groups[landmarks_of(self.parents)], np.bincount(groups, sizes + 1).tolist()
        squares = np.square(
            np.minimum(distances_of(self.parents), parameters.FARTHEST), dtype=np.float64
        )
        edges = [(0.0, squares[i], groups[i], others[i]) for i in np.flatnonzero(others != groups)]
        heapq.heapify(edges)
        roots = np.arange(count)
        while count > k:
            known, square, a, b = heapq.heappop(edges)
            if (a := find(roots, a)) == (b := find(roots, b)):
                continue
            # Costs only rise as groups grow, so an edge whose cost is current is the cheapest.
            if (cost := square * totals[a] * totals[b] / (totals[a] + totals[b])) > known:
                heapq.heappush(edges, (cost, square, a, b))
            else:
                roots[b], totals[a], count = a, totals[a] + totals[b], count - 1
        return renumbered(np.array([find(roots, group) for group in range(len(roots))])[groups])
