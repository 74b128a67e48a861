"""A shard's side of Expand-Landmarks: when its points enter balls, and the stream that it sends.

Pairs are ordered by (distance, landmark, point). Such a *time* takes two integers: a stamp, which
is the distance's bits above the landmark, and the point.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numba import int32, int64, uint8

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.keys import INFINITY, LOW, pack
from distlm.engines.common.union_find import union
from distlm.engines.paper.ranks import KeysInRanges
from distlm.engines.paper.sample import Sample
from distlm.shard.shard import SMALL, Part, Shard, brief, merged

NEVER = INFINITY << 32
_BLOCK_KEYS = 1 << 16


def forests(parts: Sequence[list[Ints]]) -> list[Ints]:
    """Merge shards' streams for each s_min, without the edges that earlier ones make needless."""
    found = []
    for streams in zip(*parts, strict=True):
        edges = np.concatenate(streams)
        edges = edges[np.lexsort(edges.T[::-1])]
        size = int(max((edges[:, 0] & LOW).max(initial=0), edges[:, 2].max(initial=0))) + 1
        joins = np.empty(len(edges), np.uint8)
        _kruskal(edges, np.arange(size), joins)
        found.append(edges[joins > 0])
    return found


class Balls(Part):
    """Each landmark's `most` nearest points here, as sorted (distance, point) keys."""

    def __init__(self, shard: Shard, most: int, sampled: bool) -> None:
        distances, points = shard[Sample].view(sampled)
        workspace = replace(shard[Sample].workspace)
        most = min(most, len(points))
        self._keys = workspace.empty((len(distances), most), np.int64)
        step = 1 + _BLOCK_KEYS // max(len(points), 1)
        for at in range(0, len(distances) if most else 0, step):
            block = pack(distances[at : at + step], points)
            block.partition(most - 1)
            self._keys[at : at + step] = np.sort(block[:, :most])

    @brief(below=SMALL)
    def count_below(self, probes: Ints) -> Ints:
        """`probes` has shape (landmarks, ...)."""
        counts = np.empty(probes.shape, np.int64)
        _search_rows(self._keys, probes.reshape(len(probes), -1), counts.reshape(len(probes), -1))
        return counts

    @brief()
    @merged(KeysInRanges.joined)
    def within(self, bounds: Ints) -> KeysInRanges:
        """`bounds` has shape (landmarks, ranges, 2)."""
        rows = np.arange(len(bounds))[:, None, None] * self._keys.shape[1]
        return KeysInRanges.of(
            self._keys.ravel(), *(self.count_below(bounds) + rows).reshape(-1, 2).T
        )


class Growths(Part):
    """A `Growth` for each s_min. It takes the place of `Balls`, which has found the activations."""

    def __init__(self, shard: Shard, activations: Ints, sampled: bool) -> None:
        shard.drop(Balls)
        self._growths = [Growth(*shard[Sample].view(sampled), row) for row in activations]

    @merged(forests)
    def streams(self) -> list[Ints]:
        return [growth.stream() for growth in self._growths]

    @brief()
    def count_clustered(self, probes: Ints, stamps: Ints | None) -> Ints:
        """Points clustered before each probed stamp, or at `stamps` before each probed point."""
        rows = self._keys(stamps)
        counts = list(map(np.searchsorted, rows, probes.reshape(len(rows), -1)))
        return np.array(counts).reshape(probes.shape)

    @brief()
    @merged(KeysInRanges.joined)
    def within(self, bounds: Ints, stamps: Ints | None) -> KeysInRanges:
        """The stamps or points that `count_clustered` counts between each pair of bounds."""
        rows = self._keys(stamps)
        pairs = zip(rows, bounds.reshape(len(rows), -1, 2), strict=True)
        found = [keys[a:b] for keys, row in pairs for a, b in keys.searchsorted(row).tolist()]
        return KeysInRanges(
            np.repeat(range(len(found)), list(map(len, found))), np.concatenate(found)
        )

    def _keys(self, stamps: Ints | None) -> list[Ints]:
        """Sorted: each growth's stamps, or the points that are clustered at each of `stamps`."""
        if stamps is None:
            return [growth.stamps for growth in self._growths]
        pairs = zip(self._growths, stamps.tolist(), strict=True)
        return [growth.points_at(stamp) for growth, row in pairs for stamp in row]


class Growth:
    """What happens here for one s_min, given the (distance, point) key that activates each ball.

    Pair (l, s) takes effect at t(l, s): its own time, or the activation of l if that is later.
    Point s is first clustered at its least t, by its representative landmark.
    """

    def __init__(self, distances: Floats, points: Ints, activations: Ints) -> None:
        self._bits, self._points, self._activations = distances.view(np.int32), points, activations
        first = np.full(len(points), INFINITY, np.int32)
        self._representative = np.zeros(len(points), np.int32)
        _first_clustered(self._bits, activations, first, self._representative)
        self._stamps = first.astype(np.int64) << 32 | self._representative
        self.stamps = np.sort(self._stamps)

    def points_at(self, stamp: int) -> Ints:
        """Sorted, the points in the times that have this stamp and first cluster a point here."""
        at = np.flatnonzero(self._stamps == stamp) if stamp < NEVER else self._stamps[:0]
        return np.sort(self._times(self._representative[at], at) & LOW) if len(at) else at

    def stream(self) -> Ints:
        """Rows of (stamp, point, other landmark) in order: a spanning forest of the overlaps.

        An edge outside the forest joins balls that earlier edges have joined already, so the
        stream has fewer rows than there are landmarks.
        """
        size = len(self._bits)
        earliest = np.full((size, size), NEVER, np.int64)
        _earliest(self._bits, self._points, self._activations, self._representative, earliest)
        edges = np.empty((size, 3), np.int64)
        edges = edges[: _spanning_forest(earliest, edges)]
        return edges[np.lexsort(edges.T[::-1])]

    def _times(self, landmarks: Array, at: Ints) -> Ints:
        own = self._bits[landmarks, at].astype(np.int64) << 32 | self._points[at]
        return np.maximum(own, self._activations[landmarks])


@kernel((reads(int64, 2), reads(int64, 2), writes(int64, 2)))
def _search_rows(rows: Ints, probes: Ints, counts: Ints) -> None:
    for i in range(len(rows)):
        for j in range(probes.shape[1]):
            low, high = 0, rows.shape[1]
            while low < high:
                middle = (low + high) >> 1
                below = rows[i, np.uint64(middle)] < probes[i, j]
                low, high = middle + 1 if below else low, high if below else middle
            counts[i, j] = low


@kernel((reads(int32, 2), reads(int64), writes(int32), writes(int32)))
def _first_clustered(bits: Array, activations: Ints, first: Array, representative: Array) -> None:
    for landmark in range(len(bits)):
        row, radius = bits[landmark], np.int32(activations[landmark] >> 32)
        for s in range(len(row)):
            time = max(row[s], radius)
            representative[s] = np.int32(landmark) if time < first[s] else representative[s]
            first[s] = min(time, first[s])


@kernel((reads(int32, 2), reads(int64), reads(int64), reads(int32), writes(int64, 2)))
def _earliest(
    bits: Array, points: Ints, activations: Ints, representative: Array, out: Ints
) -> None:
    """``out[l, r]``: the least t(l, s) over the points that r represents, as (distance, point)."""
    for landmark in range(len(bits)):
        if activations[landmark] >= NEVER:
            continue
        row, best = bits[landmark], out[landmark]
        for s in range(len(row)):
            key, other = np.int64(row[s]) << 32 | points[s], np.uint32(representative[s])
            if key < best[other]:
                best[other] = key
        for r in range(len(best)):
            best[r] = max(best[r], activations[landmark])


@kernel((reads(int64, 2), writes(int64, 2)))
def _spanning_forest(earliest: Ints, edges: Ints) -> int:
    """Prim's algorithm. `link` holds each outside landmark's earliest edge into the tree."""
    size = len(earliest)
    link, inside = np.empty((size, 3), np.int64), np.empty(size, np.bool_)
    for v in range(size):
        link[v, 0], link[v, 1], inside[v] = NEVER, 0, False
    found = u = 0
    for _ in range(size - 1):
        inside[u], nearest = True, -1
        for v in range(size):
            if inside[v]:
                continue
            for a, b in ((u, v), (v, u)):
                stamp, point = earliest[a, b] & ~LOW | a, earliest[a, b] & LOW
                if stamp < link[v, 0] or (stamp == link[v, 0] and point < link[v, 1]):
                    link[v, 0], link[v, 1], link[v, 2] = stamp, point, b
            if nearest < 0 or (link[v, 0], link[v, 1]) < (link[nearest, 0], link[nearest, 1]):
                nearest = v
        u = nearest
        if link[u, 0] < NEVER:
            edges[found, 0], edges[found, 1], edges[found, 2] = link[u, 0], link[u, 1], link[u, 2]
            found += 1
    return found


@kernel((reads(int64, 2), writes(int64), writes(uint8)))
def _kruskal(edges: Ints, parents: Ints, joins: Array) -> None:
    for i in range(len(edges)):
        joins[i] = union(parents, edges[i, 0] & LOW, edges[i, 2])
