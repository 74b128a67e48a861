"""The Louvain method: move nodes and merge groups, down to k groups or until none gains."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from distlm.core import machine
from distlm.core.points import Ints
from distlm.engines.common import keys
from distlm.engines.communities import parameters
from distlm.engines.communities.anchor_graph import AnchorGraph
from distlm.engines.communities.quality import Worth, moved, paired, quality

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Louvain:
    """Seeded. Calls draw from one stream of orders, so their sequence is part of the seed."""

    def __init__(self, graph: AnchorGraph, seed: int, stream: int) -> None:
        self.graph, self._seed, self._draws = graph, seed, stream << 20
        self._anywhere = np.zeros(graph.size, np.int64)
        self._last = np.arange(graph.size), graph

    def contracted(self, groups: Ints) -> AnchorGraph:
        """The graph of `groups`. Unions of groups that came before need not read every edge."""
        finer, graph = self._last
        if graph is self.graph or not np.array_equal(
            (merges := of_groups(groups, finer))[finer], groups
        ):
            self._last = groups, self.graph.contracted(groups)
            return self._last[1]
        return graph.contracted(merges)

    def fragments(self, fewest: int, within: Ints | None = None) -> Ints:
        """At least `fewest` groups of a few nodes. None straddles two groups of `within`."""
        within = self._anywhere if within is None else within
        worth = Worth.modularity(self.graph, self.graph.size / parameters.LANDMARKS_PER_RESOLUTION)
        return self._moved(self.graph, np.arange(self.graph.size), worth, fewest, within)

    def merged(self, groups: Ints, k: int, worth: Worth) -> Ints:
        """Down to k groups, or more if the graph has more components."""
        return self._merged(self.graph, groups, k, worth, self._anywhere)

    def improved(self, best: Ints, k: int, worth: Worth, rounds: int) -> Ints:
        graph = self.graph
        most = quality(graph, best, worth)
        for surplus in np.resize(parameters.SURPLUS, rounds):
            fragments = self.fragments(3 * k, best)
            coarse = graph.contracted(fragments)
            groups, anywhere = np.arange(coarse.size), self._anywhere[: coarse.size]
            within = of_groups(best, fragments)
            groups = self._merged(coarse, groups, int(surplus * k) + 1, worth, within)
            groups = self._moved(coarse, groups, worth, k, anywhere)
            groups = self._merged(coarse, groups, k, worth, anywhere)
            groups = self._moved(graph, groups[fragments], worth, k, self._anywhere)
            if (found := quality(graph, groups, worth)) > most:
                best, most = groups, found
        return best

    def sweep(self, resolutions: Sequence[float]) -> Iterator[Ints]:
        """The communities at each resolution, falling. Nodes move, so they are not quite nested."""
        graph, groups, nodes = self.graph, self.fragments(1), np.arange(self.graph.size)
        for resolution in resolutions:
            worth, anywhere = Worth.modularity(graph, resolution), self._anywhere[: graph.size]
            groups = self._merged(graph, groups, 1, worth, anywhere, forced=False)
            yield groups[nodes]
            if graph.size > max(
                parameters.LARGE_GRAPH, parameters.CONTRACTED_AT * (groups.max() + 1)
            ):
                graph, nodes = graph.contracted(groups), groups[nodes]
                groups = np.arange(graph.size)

    def coarsened(self, groups: Ints, resolution: float, within: Ints | None = None) -> Ints:
        """Whole groups merged while modularity rises, and only inside a group of `within`."""
        coarse = self.contracted(groups)
        within = of_groups(self._anywhere if within is None else within, groups)
        worth, alone = Worth.modularity(coarse, resolution), np.arange(coarse.size)
        return self._merged(coarse, alone, 1, worth, within, forced=False)[groups]

    def divided(self, within: Ints, resolution: float) -> Ints:
        """The communities inside each group of `within`."""
        worth, groups = Worth.modularity(self.graph, resolution), self.fragments(1, within)
        return self._merged(self.graph, groups, 1, worth, within, forced=False)

    def _merged(
        self,
        graph: AnchorGraph,
        groups: Ints,
        k: int,
        worth: Worth,
        within: Ints,
        forced: bool = True,
    ) -> Ints:
        while (size := int(groups.max()) + 1) > k:
            coarse = coarsest = graph.contracted(groups)
            parts, merges = of_groups(within, groups), np.arange(size)
            target = max(k, int(parameters.BETWEEN_MOVES * size))
            while coarsest.size > target:
                most = min(
                    coarsest.size - target, int(parameters.MERGED_AT_ONCE * coarsest.size) + 1
                )
                pairs = paired(coarsest, worth, most, of_groups(parts, merges), forced)
                if pairs.max() + 1 == coarsest.size:
                    break
                merges, coarsest = pairs[merges], coarsest.contracted(pairs)
            if coarsest.size == size:
                break
            merges = self._moved(coarse, merges, worth, k, parts)
            groups = self._moved(graph, merges[groups], worth, k, within)
            if coarsest.size > target:
                break
        return groups

    def _moved(self, graph: AnchorGraph, groups: Ints, worth: Worth, k: int, within: Ints) -> Ints:
        self._draws += 1
        order = np.argsort(keys.uniform_points(self._seed, self._draws, 0, graph.size, 1 << 62))
        return moved(graph, groups, worth, k, within, order)


def in_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """For searches with streams of their own. Their kernels release the GIL."""
    if len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(machine.cpus()) as threads:
        return list(threads.map(function, items))


def of_groups(values: Ints, groups: Ints) -> Ints:
    """For each group, the value that all its nodes share."""
    found = np.zeros(groups.max() + 1, np.int64)
    found[groups] = values
    return found


def overlaid(first: Ints, second: Ints) -> Ints:
    """The groups of nodes that are together in both."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
