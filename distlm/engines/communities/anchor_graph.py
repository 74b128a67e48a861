"""The anchor graph (Liu, He and Chang, 2010): landmarks, linked by the points that list both."""

from dataclasses import dataclass

import numpy as np
from numba import float32, float64, int32, int64, uint32

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.graph import Graph
from distlm.engines.communities import parameters

ADJACENCY = (reads(int64), reads(int32), reads(float32), reads(float64), reads(float64))
"""The types of `AnchorGraph.arrays`."""
_NEW_EDGES = (writes(int64), writes(int32), writes(float32))
_LANES = simd.BYTES // 4
_ALL_LANES = (1 << _LANES) - 1
_PLACE_BITS, _RUN = 5, 256
_ENTRIES = 1 << 22
"""Of Z' are held at a time, or a quarter of them if that is more."""
_PIECE = 1 << 20
"""Edges that are found at a time, since their number is not known beforehand."""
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
        listed = np.zeros(size + 1, np.int64)
        _count(landmarks, listed)
        listed, row, pieces = np.append(0, np.cumsum(listed[1:])), 0, []
        strongest, counts = np.zeros(size, np.float32), np.zeros(size, np.int64)
        while row < size:
            room = listed[row] + max(_ENTRIES, landmarks.size // 4)
            first, last = row, max(int(np.searchsorted(listed, room, "right")) - 1, row + 1)
            firsts = listed[first : last + 1] - listed[first]
            entries = np.empty(firsts[-1] + 1, np.uint32)
            _transpose(landmarks, first, firsts.copy(), entries)
            while row < last:
                edges = np.empty(_PIECE + size, np.int32), np.empty(_PIECE + size, np.float32)
                rows = firsts[row - first :], entries, row
                stop = _multiply(landmarks, shares, *rows, strongest, counts, *edges)
                pieces.append((row, stop, *edges))
                row = stop
        degrees = counts.copy()
        for row, stop, ends, _ in pieces:
            degrees += np.bincount(ends[: counts[row:stop].sum()], minlength=size)
        starts, inner = np.append(0, np.cumsum(degrees)), np.full(size, _LEAST_VOLUME)
        ends, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
        graph = cls(starts, ends, weights, inner, inner.copy())
        places = starts[:-1].copy()
        while pieces:
            _mirror(*pieces.pop(0), counts, places, graph.ends, graph.weights, graph.volumes)
        return graph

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


@kernel((reads(int32, 2), writes(int64)))
def _count(landmarks: Array, listed: Ints) -> None:
    """``listed[a + 1]`` counts the lists that hold a."""
    for s in range(len(landmarks)):
        for j in range(landmarks.shape[1]):
            listed[np.uint32(landmarks[s, j] + 1)] += 1


@kernel((reads(int32, 2), int64, writes(int64), writes(uint32)))
def _transpose(landmarks: Array, first: int, places: Ints, entries: Array) -> None:
    """The rows of Z' from `first`, which start at `places`.

    An entry is a point's number above its place in that point's list.
    """
    rows, chosen = np.uint32(len(places) - 1), np.empty(_RUN << _PLACE_BITS, np.uint32)
    for start in range(0, len(landmarks), _RUN):
        count = 0
        for s in range(start, min(start + _RUN, len(landmarks))):
            for j in range(landmarks.shape[1]):
                chosen[np.uint32(count)] = s << _PLACE_BITS | j
                count += bool(np.uint32(landmarks[np.uint32(s), j] - first) < rows)
        for entry in chosen[:count]:
            point, at = np.uint32(entry >> _PLACE_BITS), np.uint32(entry & (1 << _PLACE_BITS) - 1)
            row = np.uint32(landmarks[point, at] - first)
            entries[np.uint64(places[row])] = entry
            places[row] += 1


@kernel(
    (
        *(reads(int32, 2), reads(float32), reads(int64), reads(uint32), int64),
        *(writes(float32), *_NEW_EDGES),
    )
)
def _multiply(
    landmarks: Array,
    shares: Floats,
    firsts: Ints,
    entries: Array,
    row: int,
    strongest: Floats,
    counts: Ints,
    ends: Array,
    weights: Floats,
) -> int:
    """Each row's edges to earlier rows, from `row` until there is no room. Returns the next row.

    ``sums[b + _LANES]`` is the edge to b, and a flag marks each register of sums that is in use.
    """
    m, size, stop = landmarks.shape[1], len(counts), 0
    flags = np.zeros((size // _LANES // _LANES + 2) * _LANES, np.float32)
    sums = np.zeros(len(flags) * _LANES, np.float32)
    used, zero = np.empty(len(flags), np.uint32), simd.splat(sums, 0)
    for a in range(row, row + len(firsts) - 1):
        if stop + a >= len(ends):
            return a
        for at in range(np.uint64(firsts[a - row]), np.uint64(firsts[a - row + 1])):
            ahead = (entries[np.minimum(np.int64(at) + 12, len(entries) - 1)] >> _PLACE_BITS) * m
            simd.prefetch(landmarks, ahead)
            simd.prefetch(landmarks, ahead + m - 1)
            s = np.uint32(entries[at] >> _PLACE_BITS)
            share = shares[np.uint32(entries[at] & (1 << _PLACE_BITS) - 1)]
            for j in range(m):
                b = np.uint32(landmarks[s, j] + _LANES)
                sums[b] += share * shares[j]
                flags[np.uint32(b // _LANES)] = 1
        sums[_LANES - 1] = sums[a + _LANES] = count = 0
        most = zero
        for at in range(0, len(flags), _LANES):
            bits = _ALL_LANES ^ simd.not_above(simd.load(flags, at), zero)
            simd.store(flags, at, zero)
            while bits:
                used[count] = here = (at + simd.lowest_bit(bits)) * _LANES
                most = simd.maximum(most, simd.load(sums, here))
                count, bits = count + 1, bits & (bits - 1)
        strongest[a], first = simd.greatest(most), stop
        for here in used[:count]:
            bits = (_ALL_LANES ^ simd.not_above(simd.load(sums, here), zero)) * (here <= a + _LANES)
            while bits:
                b = here + simd.lowest_bit(bits) - _LANES
                weight, bits = sums[np.uint64(b + _LANES)], bits & (bits - 1)
                ends[np.uint64(stop)], weights[np.uint64(stop)] = b, weight
                stop += (b < a) & (
                    weight >= parameters.FAINT * min(strongest[a], strongest[np.uint64(b)])
                )
            simd.store(sums, here, zero)
        counts[a] = stop - first
    return row + len(firsts) - 1


@kernel(
    (int64, int64, reads(int32), reads(float32), reads(int64), *_NEW_EDGES, writes(float64)),
)
def _mirror(
    row: int,
    stop: int,
    earlier: Array,
    strengths: Floats,
    counts: Ints,
    places: Ints,
    ends: Array,
    weights: Floats,
    volumes: Array,
) -> None:
    """List the edges that `_multiply` found at both ends. `places` has each row's next free one."""
    first = 0
    for a in range(row, stop):
        for edge in range(first, first + counts[a]):
            for here, there in ((a, np.int64(earlier[edge])), (np.int64(earlier[edge]), a)):
                ends[places[here]], weights[places[here]] = there, strengths[edge]
                places[here] += 1
                volumes[here] += strengths[edge]
        first += counts[a]


@inline
def fetch_edges(starts: Ints, ends: Array, weights: Floats, order: Array, at: int) -> None:
    """Ask memory for the edges of a node that comes a little after `at` in `order`."""
    simd.prefetch(starts, order[min(at + 8, len(order) - 1)])
    first = starts[np.uint32(order[min(at + 4, len(order) - 1)])]
    for line in range(0, 48, 16):
        simd.prefetch(ends, first + line)
        simd.prefetch(weights, first + line)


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
    firsts, nodes = np.zeros(k + 2, np.int64), np.empty(len(groups), np.uint32)
    for group in groups:
        firsts[np.uint32(group + 2)] += 1
    for group in range(k):
        firsts[group + 2] += firsts[group + 1]
    for node in range(len(groups)):
        nodes[np.uint32(firsts[np.uint32(groups[node] + 1)])] = node
        firsts[np.uint32(groups[node] + 1)] += 1
    sums, linked, narrow = np.zeros(k), np.empty(k + 1, np.uint32), groups.astype(np.uint32)
    others, leaks = np.empty(len(groups), np.uint32), np.empty(len(groups), np.float32)
    for group in range(k):
        count = 0
        for at in range(firsts[group], firsts[group + 1]):
            fetch_edges(starts, ends, weights, nodes, at)
            node, leaving = nodes[at], 0
            within = inner[node]
            for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                other = narrow[np.uint32(ends[edge])]
                others[np.uint32(leaving)], leaks[np.uint32(leaving)] = other, weights[edge]
                leaving += other != group
                within += weights[edge] * (other == group)
            for i in range(leaving):
                other = others[i]
                linked[np.uint32(count)] = other
                count += sums[other] == 0
                sums[other] += leaks[i]
            new_inner[group] += within
            new_volumes[group] += volumes[node]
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
