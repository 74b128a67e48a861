"""The anchor graph (Liu, He and Chang, 2010): landmarks, linked by the points that list both."""

from dataclasses import dataclass

import numpy as np
from numba import float32, float64, int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.graph import Graph

ADJACENCY = (reads(int64), reads(int32), reads(float32), reads(float64), reads(float64))
"""The types of `AnchorGraph.arrays`."""
_NEW_EDGES = (writes(int64), writes(int32), writes(float32))
_FAINT = 0.04
"""Edges under this share of the strongest at both ends are dropped: they change no cut."""
_LEAST_VOLUME = 1e-6
"""Every node holds at least this much, so that a share of it is defined."""


@dataclass(frozen=True)
class AnchorGraph:
    """Node i has the edges from ``starts[i]`` to ``starts[i + 1]``. Each is listed at both ends."""

    starts: Ints
    ends: Array
    weights: Floats
    inner: Array
    """The weight that stays within each node."""
    volumes: Array
    """That, and the weight of its edges. The unit is one point's weight."""

    @classmethod
    def of(cls, landmarks: Array, size: int) -> "AnchorGraph":
        """Z'Z, where point s puts a share that follows 1 / (j + 1) on ``landmarks[s, j]``.

        Ranks mean the same at any density and in any dimension. -1 is no landmark.
        """
        ranks = 1 / np.arange(1, landmarks.shape[1] + 1)
        shares = (ranks / np.cumsum(ranks)[-1]).astype(np.float32)
        landmarks = np.where(landmarks < 0, np.int32(size), landmarks)
        listed = np.bincount(landmarks.ravel(), minlength=size + 1)
        room = int(np.minimum(listed * landmarks.shape[1], size).sum())
        starts, ends = np.zeros(size + 1, np.int64), np.empty(room + size + 1, np.int32)
        weights, inner = np.empty(len(ends), np.float32), np.full(size, _LEAST_VOLUME)
        volumes = inner.copy()
        _multiply(landmarks, shares, np.cumsum(listed) - listed, starts, ends, weights)
        _prune(starts, ends, weights, volumes)
        return cls(starts, ends[: starts[-1]], weights[: starts[-1]], inner, volumes)

    @property
    def size(self) -> int:
        return len(self.volumes)

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.starts, self.ends, self.weights, self.inner, self.volumes

    def contracted(self, groups: Ints) -> "AnchorGraph":
        """With one node for each group."""
        k = int(groups.max()) + 1
        room = min(len(self.ends), k * k)
        starts, ends = np.zeros(k + 1, np.int64), np.empty(room, np.int32)
        weights, inner, volumes = np.empty(room, np.float32), np.zeros(k), np.zeros(k)
        _contract(*self.arrays, groups, starts, ends, weights, inner, volumes)
        return AnchorGraph(starts, ends[: starts[-1]], weights[: starts[-1]], inner, volumes)

    def leak(self, groups: Ints) -> float:
        """The share of all weight that passes between groups."""
        inner = np.cumsum(self.contracted(groups).inner)[-1]
        return float(max(1 - inner / np.cumsum(self.volumes)[-1], 0))

    def cells_around(self, seeds: Ints) -> Ints:
        """Each node's nearest seed, in steps along edges. Unreached nodes form one more cell."""
        cells = np.full(self.size, len(seeds))
        cells[seeds] = np.arange(len(seeds))
        _spread(*self.arrays[:3], len(seeds), cells)
        return cells

    def edge_list(self) -> Graph:
        a = np.repeat(np.arange(self.size), np.diff(self.starts))
        once = a < self.ends
        ends, weights = self.ends[once].astype(np.int64), self.weights[once].astype(np.float64)
        return Graph(self.size, a[once], ends, weights)


@kernel((reads(int32, 2), reads(float32), writes(int64), *_NEW_EDGES))
def _multiply(
    landmarks: Array, shares: Floats, places: Ints, starts: Ints, ends: Array, weights: Floats
) -> None:
    """Row by row, without the diagonal. `places` starts as each landmark's first entry in Z'."""
    (n, m), size = landmarks.shape, len(starts) - 1
    points, leaning = np.empty(n * m, np.uint32), np.empty(n * m, np.float32)
    for s in range(n):
        for j in range(m):
            landmark = np.uint32(landmarks[s, j])
            points[np.uint64(places[landmark])], leaning[np.uint64(places[landmark])] = s, shares[j]
            places[landmark] += 1
    sums, first, stop = np.zeros(size + 1, np.float32), 0, 0
    for a in range(size):
        sums[a] = sums[size] = 1
        for at in range(np.uint64(first), np.uint64(places[a])):
            for j in range(m):
                b = np.uint32(landmarks[points[at], j])
                ends[np.uint64(stop)] = b
                stop += sums[b] == 0
                sums[b] += leaning[at] * shares[j]
        for edge in range(starts[a], stop):
            weights[edge], sums[ends[edge]] = sums[ends[edge]], 0
        first, starts[a + 1], sums[a] = places[a], stop, 0


@kernel((*_NEW_EDGES, writes(float64)))
def _prune(starts: Ints, ends: Array, weights: Floats, volumes: Array) -> None:
    strongest, first, stop = np.zeros(len(volumes), np.float32), 0, 0
    for a in range(len(volumes)):
        for edge in range(starts[a], starts[a + 1]):
            strongest[a] = max(strongest[a], weights[edge])
    for a in range(len(volumes)):
        for edge in range(first, starts[a + 1]):
            is_kept = weights[edge] >= _FAINT * min(strongest[a], strongest[ends[edge]])
            volumes[a] += weights[edge] * is_kept
            ends[stop], weights[stop] = ends[edge], weights[edge]
            stop += is_kept
        first, starts[a + 1] = starts[a + 1], stop


@kernel((*ADJACENCY, reads(int64), *_NEW_EDGES, writes(float64), writes(float64)))
def _contract(
    starts: Ints,
    ends: Array,
    weights: Floats,
    inner: Array,
    volumes: Array,
    groups: Ints,
    new_starts: Ints,
    new_ends: Array,
    new_weights: Floats,
    new_inner: Array,
    new_volumes: Array,
) -> None:
    k, stop = len(new_inner), 0
    firsts, nexts = np.full(k, -1), np.empty(len(groups), np.int64)
    for node in range(len(groups)):
        nexts[node], firsts[groups[node]] = firsts[groups[node]], node
    sums, linked = np.zeros(k), np.empty(k + 1, np.uint32)
    for group in range(k):
        node, count = firsts[group], 0
        while node >= 0:
            within = inner[node]
            for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                other = np.uint32(groups[np.uint32(ends[edge])])
                if other == group:
                    within += weights[edge]
                else:
                    linked[np.uint32(count)] = other
                    count += sums[other] == 0
                    sums[other] += weights[edge]
            new_inner[group] += within
            new_volumes[group] += volumes[node]
            node = nexts[node]
        for other in linked[:count]:
            new_ends[stop], new_weights[stop], sums[other] = other, sums[other], 0
            stop += 1
        new_starts[group + 1] = stop


@kernel((*ADJACENCY[:3], int64, writes(int64)))
def _spread(starts: Ints, ends: Array, weights: Floats, none: int, cells: Ints) -> None:
    """Breadth first. Of cells that reach a node in one step, that of the strongest link wins."""
    pull, source = np.zeros(len(cells), np.float32), cells.copy()
    fresh, count = np.empty(len(cells) + 1, np.int64), 0
    for node in range(len(cells)):
        fresh[count] = node
        count += cells[node] != none
    while count:
        for node in fresh[:count]:
            cells[node] = source[node]
        for node in fresh[:count]:
            for edge in range(starts[node], starts[node + 1]):
                other = ends[edge]
                if cells[other] == none and weights[edge] > pull[other]:
                    pull[other], source[other] = weights[edge], cells[node]
        count = 0
        for node in range(len(cells)):
            fresh[count] = node
            count += cells[node] == none and pull[node] > 0
