"""Communities at every scale, and how well each is found again from other landmarks."""

from dataclasses import dataclass

import numpy as np
from numba import int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.common import keys
from distlm.engines.communities.anchor_graph import AnchorGraph
from distlm.engines.communities.balls import Components
from distlm.engines.communities.louvain import Louvain, in_threads
from distlm.engines.communities.quality import Worth
from distlm.metrics.nearest import VACANT

_FEWEST_NEIGHBOURS, _NOMINAL_K = 4, 12
_STEP = 1.5
"""From one resolution to the next."""
_LANDMARKS_PER_RESOLUTION = 20
"""At the finest resolution, communities have about five landmarks."""
_COARSEST, _LEAST_FINEST = 0.05, 2
_MOST_COMPARED = 16_000
"""Points. More would not change a stability in its second digit."""
_ARBITRARY_CUTS = 3


@dataclass(frozen=True)
class Level:
    groups: Ints
    stability: float
    """From 0 to 1: how well the clusters match those that half of the landmarks give."""
    spread: float
    """The chance that two points are in different clusters."""
    balls: Components | None = None
    """If it comes from Expand-Landmarks."""

    @property
    def k(self) -> int:
        return int(self.groups.max()) + 1


class View:
    """The sample as every `step`-th landmark from `first` sees it, with the same reach."""

    def __init__(self, nearest: Ints, size: int, m: int, seed: int, first: int, step: int) -> None:
        lists = np.full((len(nearest), -(-m // step)), -1, np.int32)
        _thin(nearest, first, step, lists)
        self.graph = AnchorGraph.of(lists, -(-(size - first) // step))
        self.search = Louvain(self.graph, seed, first + step)
        self._cells = lists[:: -(-len(lists) // _MOST_COMPARED), 0]
        self.resolutions = [_COARSEST]
        while self.resolutions[0] < max(size / _LANDMARKS_PER_RESOLUTION, _LEAST_FINEST):
            self.resolutions.insert(0, _STEP * self.resolutions[0])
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
        m = max(_FEWEST_NEIGHBOURS, min(nearest.shape[1], 2 * size // max(k or 0, _NOMINAL_K)))
        self.m = m
        """Lists are at most twice as long as an average cluster has landmarks."""
        self.seed, parts = seed, [(0, 1), (0, 2), (1, 2)] if size > 1 else [(0, 1)] * 3
        views = in_threads(lambda part: View(nearest, size, m, seed, *part), parts)
        self.whole, *self._halves = views
        self.levels = [
            Level(groups, self._agreement(groups, halves), self.spread(groups))
            for groups, *halves in zip(*(view.sweep for view in views), strict=True)
        ]
        """From the finest to the coarsest."""

    def spread(self, groups: Ints) -> float:
        sizes = np.bincount(self.whole.labels(groups) + 1)[1:]
        return float(1 - np.sum(sizes * sizes) / max(sizes.sum() ** 2, 1))

    def stability(self, groups: Ints, worth: Worth) -> float:
        """Of any cut, against the halves' cuts into as many groups."""
        k = int(groups.max()) + 1
        cuts = in_threads(lambda it: it.search.merged(it.start_for(k), k, worth), self._halves)
        return self._agreement(groups, cuts)

    def leak_ratio(self, groups: Ints) -> float:
        """What a cut leaks, against as many cells around random landmarks."""
        graph, leaks = self.whole.graph, 1e-9
        for stream in range(_ARBITRARY_CUTS):
            luck = keys.uniform_points(self.seed, stream, 0, graph.size, 1 << 53)
            seeds = np.argsort(luck / graph.volumes, kind="stable")[: groups.max() + 1]
            leaks += graph.leak(graph.cells_around(seeds))
        return _ARBITRARY_CUTS * graph.leak(groups) / leaks

    def _agreement(self, groups: Ints, halves: list[Ints]) -> float:
        a, (b, c) = self.whole.labels(groups), map(View.labels, self._halves, halves)
        return (overlap(a, b) + overlap(a, c) + overlap(b, c)) / 3


def overlap(first: Ints, second: Ints) -> float:
    """The Jaccard index of a point's cluster with its best match, on average and both ways."""
    known, width = (first >= 0) & (second >= 0), second.max() + 1
    if not known.any():
        return 0.0
    first, second = first[known], second[known]
    cells, shared = np.unique(first * width + second, return_counts=True)
    sides = (cells // width, np.bincount(first)), (cells % width, np.bincount(second))
    indices = shared / (sum(sizes[clusters] for clusters, sizes in sides) - shared)
    total = 0.0
    for clusters, sizes in sides:
        best = np.zeros(len(sizes))
        np.maximum.at(best, clusters, indices)
        total += np.cumsum(best * sizes)[-1]
    return float(total / (2 * len(first)))


@kernel((reads(int64, 2), int64, int64, writes(int32, 2)))
def _thin(nearest: Ints, first: int, step: int, lists: Array) -> None:
    """`step` is 1 or 2."""
    for s in range(len(nearest)):
        found = 0
        for key in nearest[s]:
            if key < VACANT and found < lists.shape[1] and key & (step - 1) == first:
                lists[s, found] = np.int32(key) >> (step - 1)
                found += 1
