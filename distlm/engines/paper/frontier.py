"""A shard's side of Landmark-Selection: its part of d_min, and ranks within it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import float32, int32, int64, uint32

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, take
from distlm.engines.common import keys
from distlm.engines.common.distances import DistanceMatrix
from distlm.shard.records import Records, joined
from distlm.shard.shard import SMALL, Part, Shard, brief, merged

_BLOCK = 2048


def rising(found: Ints) -> Ints:
    """The places of the keys that are further from the landmarks than all before them.

    Only such an entry of a stream can be the first to rank in the top q, and they are O(log) many.
    """
    return np.flatnonzero(found > np.maximum.accumulate(np.concatenate([[keys.LOW], found]))[:-1])


@dataclass(frozen=True)
class StreamEntries:
    """The `rising` entries of a pick's stream."""

    positions: Ints
    points: Ints
    keys: Ints
    data: Points

    @staticmethod
    def joined(parts: Sequence["StreamEntries"]) -> "StreamEntries":
        positions = np.concatenate([part.positions for part in parts])
        points = np.concatenate([part.points for part in parts])
        found, order = np.concatenate([part.keys for part in parts]), np.argsort(positions)
        order, data = order[rising(found[order])], joined([part.data for part in parts])
        data = take(data, order) if len(order) else None
        return StreamEntries(positions[order], points[order], found[order], data)


@dataclass(frozen=True)
class Preview:
    """What a pass needs to guess ahead: the data and d_min of some points, and a few ranks."""

    data: Points
    d_min: Floats
    ranks: Ints

    @staticmethod
    def joined(parts: Sequence["Preview"]) -> "Preview":
        return Preview(
            joined([part.data for part in parts]),
            np.concatenate([part.d_min for part in parts]),
            np.sum([part.ranks for part in parts], axis=0),
        )


class Frontier(Part):
    """d_min for the points here, over the rows of the distance matrix that are committed."""

    def __init__(self, shard: Shard, seed: int) -> None:
        self._records, self._matrix = shard[Records], shard[DistanceMatrix]
        self._start, self._n, self._seed = self._records.first_point, self._records.n, seed
        self._committed, size = 0, self._records.n_points
        self.d_min = np.full(size, np.inf, np.float32)
        self.ties = keys.shuffled(seed, np.arange(self._start, self._start + size, dtype=np.uint32))

    @brief(below=SMALL)
    def commit(self, n_landmarks: int) -> None:
        """Fold the first rows into d_min."""
        _fold(self._matrix.rows[self._committed : n_landmarks], self.d_min)
        self._committed = n_landmarks

    @brief()
    def d_min_at(self, points: Ints) -> Floats:
        return self.d_min[self._records.local(points)]

    @brief(below=SMALL)
    @merged(Preview.joined)
    def preview(self, points: Ints, probes: Ints) -> Preview:
        ranks = self.count_further(probes[None])[0]
        return Preview(self._records.fetch(points), self.d_min_at(points), ranks)

    @brief()
    @merged(StreamEntries.joined)
    def candidates(self, pick: int, start: int, stop: int) -> StreamEntries:
        points = keys.uniform_points(self._seed, pick, start, stop, self._n)
        mine = np.flatnonzero(self._records.holds(points))
        local = points[mine] - self._start
        found = keys.pack(self.d_min[local], self.ties[local])
        mine = mine[kept := rising(found)]
        return StreamEntries(mine, points[mine], found[kept], self._records.fetch(points[mine]))

    @brief(below=SMALL)
    def count_further(self, limits: Ints) -> Ints:
        """How many keys would exceed each of ``limits[j]`` with j more rows committed."""
        pending = self._matrix.rows[self._committed :]
        counts = np.zeros(limits.shape, np.int64)
        _count(self.d_min.view(np.int32), self.ties, pending.view(np.int32), limits, counts)
        return counts


@kernel((reads(float32, 2), writes(float32)))
def _fold(distances: Floats, d_min: Floats) -> None:
    for start in range(0, len(d_min), _BLOCK):
        block = d_min[start : start + _BLOCK]
        for j in range(len(distances)):
            row = distances[j, start : start + _BLOCK]
            for i in range(len(block)):
                block[i] = row[i] if row[i] < block[i] else block[i]


@kernel((reads(int32), reads(uint32), reads(int32, 2), reads(int64, 2), writes(int64, 2)))
def _count(d_min: Array, ties: Array, pending: Array, limits: Ints, counts: Ints) -> None:
    block = np.empty(_BLOCK, np.int32)
    for start in range(0, len(d_min), _BLOCK):
        tie = ties[start : start + _BLOCK]
        for j in range(len(limits)):
            if j == 0:
                for i in range(len(tie)):
                    block[i] = d_min[start + i]
            else:
                row = pending[j - 1, start : start + _BLOCK]
                for i in range(len(tie)):
                    block[i] = min(block[i], row[i])
            for c in range(limits.shape[1]):
                high, low = np.int32(limits[j, c] >> 32), np.uint32(limits[j, c] & keys.LOW)
                above = equal = np.int32(0)
                for i in range(len(tie)):
                    above = np.int32(above + np.int32(block[i] > high))
                    equal = np.int32(equal + np.int32(block[i] == high))
                for i in range(len(tie) if equal else 0):
                    above = np.int32(above + np.int32((block[i] == high) & (tie[i] > low)))
                counts[j, c] += above
