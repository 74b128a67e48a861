"""Communities at every scale, and how well each is found again from other landmarks."""

from collections.abc import Iterator

import numpy as np
from numba import int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.common import keys
from distlm.engines.communities import budget, parameters
from distlm.engines.communities.anchor_graph import AnchorGraph
from distlm.engines.communities.louvain import Louvain, in_threads
from distlm.engines.communities.quality import Worth
from distlm.metrics.nearest import VACANT


class View:
    """The sample as every `step`-th landmark from `first` sees it, with the same reach."""

    def __init__(self, nearest: Ints, size: int, m: int, seed: int, first: int, step: int) -> None:
        lists = np.full((len(nearest), -(-m // step)), -1, np.int32)
        _thin(nearest, first, step, lists)
        budget.tidy(size)
        self.graph = AnchorGraph.of(lists, -(-(size - first) // step))
        self.search = Louvain(self.graph, seed, first + step)
        self._cells = lists[:: -(-len(lists) // max(parameters.MOST_COMPARED, 2 * size)), 0].copy()
        del lists
        budget.tidy(size)
        self.resolutions = [parameters.COARSEST]
        while self.resolutions[0] < max(
            size / parameters.LANDMARKS_PER_RESOLUTION, parameters.LEAST_FINEST
        ):
            self.resolutions.insert(0, parameters.RESOLUTION_STEP * self.resolutions[0])
        self.sweep = list(self.search.sweep(self.resolutions))

    def labels(self, groups: Ints) -> Ints:
        """Of the compared points, by their nearest landmark."""
        return np.append(groups, -1)[self._cells]

    def start_for(self, k: int) -> Ints:
        """The coarsest grouping at hand that has k groups or more."""
        enough = [groups for groups in self.sweep if groups.max() >= k - 1]
        return enough[-1] if enough else self.search.fragments(k)


class Scales:
    """The sweep over all landmarks, and over two halves of them that share none."""

    def __init__(self, nearest: Ints, size: int, k: int | None, seed: int) -> None:
        m = max(
            parameters.FEWEST_NEIGHBOURS,
            min(nearest.shape[1], 2 * size // max(k or 0, parameters.K_FOR_LISTS)),
        )
        self.m = m
        """Lists are at most twice as long as an average cluster has landmarks."""
        self.seed, parts = seed, [(0, 1), (0, 2), (1, 2)] if size > 1 else [(0, 1)] * 3
        views = in_threads(lambda part: View(nearest, size, m, seed, *part), parts)
        self.whole, *self._halves = views

    def spread(self, groups: Ints) -> float:
        sizes = np.bincount(self.whole.labels(groups) + 1)[1:]
        return float(1 - np.sum(sizes * sizes) / max(sizes.sum() ** 2, 1))

    def stability(self, groups: Ints, worth: Worth) -> float:
        """Of any cut, against the halves' cuts into as many groups."""
        k = int(groups.max()) + 1
        cuts = in_threads(lambda it: it.search.merged(it.start_for(k), k, worth), self._halves)
        matches = self._matches(groups, cuts)
        return float(np.cumsum(matches)[-1] / len(matches))

    def matches(self, groups: Ints, step: int) -> Array:
        """Each compared point's stability, against the halves' communities at one resolution."""
        return self._matches(groups, [half.sweep[step] for half in self._halves])

    def lotteries(self) -> Iterator[Array]:
        """Random keys, whose least pick landmarks with odds that follow their volumes."""
        graph = self.whole.graph
        for stream in range(parameters.ARBITRARY_CUTS):
            yield keys.uniform_points(self.seed, stream, 0, graph.size, 1 << 53) / graph.volumes

    def _matches(self, groups: Ints, halves: list[Ints]) -> Array:
        a, (b, c) = self.whole.labels(groups), map(View.labels, self._halves, halves)
        return (overlap(a, b) + overlap(a, c) + overlap(b, c)) / 3


def overlap(first: Ints, second: Ints) -> Array:
    """For each point, the Jaccard index of its two clusters with their best matches, as a mean.

    A point at -1 in either has the mean of the others.
    """
    known, width = (first >= 0) & (second >= 0), second.max() + 1
    if not known.any():
        return np.zeros(len(known))
    first, second = first[known], second[known]
    cells, shared = np.unique(first * width + second, return_counts=True)
    a, b = cells // width, cells % width
    indices = shared / (np.bincount(first)[a] + np.bincount(second)[b] - shared)
    best = np.zeros((2, max(a[-1] + 1, width)))
    np.maximum.at(best[0], a, indices)
    np.maximum.at(best[1], b, indices)
    found = (best[0, first] + best[1, second]) / 2
    matches = np.full(len(known), np.cumsum(found)[-1] / len(found))
    matches[known] = found
    return matches


@kernel((reads(int64, 2), int64, int64, writes(int32, 2)))
def _thin(nearest: Ints, first: int, step: int, lists: Array) -> None:
    """`step` is 1 or 2."""
    for s in range(len(nearest)):
        found = 0
        for key in nearest[s]:
            if key < VACANT and found < lists.shape[1] and key & (step - 1) == first:
                lists[s, found] = np.int32(key) >> (step - 1)
                found += 1
