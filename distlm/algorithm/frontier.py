"""A shard's side of Landmark-Selection: its part of d_min, and ranks within it."""

from dataclasses import dataclass

import numpy as np
from numba import float32, int32, int64, uint32

from distlm.algorithm import keys
from distlm.algorithm.distances import DistanceMatrix
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points
from distlm.shard.records import Records
from distlm.shard.shard import SMALL, Part, Shard, brief

_BLOCK = 2048


@dataclass(frozen=True)
class Candidates:
    """Entries of a pick's stream, each further from the landmarks than all before it."""

    positions: Ints
    points: Ints
    keys: Ints

    @classmethod
    def rising(cls, positions: Ints, points: Ints, found: Ints) -> "Candidates":
        """Only such an entry can be the first to rank in the top q, and they are O(log) many."""
        order = np.argsort(positions)
        before = np.maximum.accumulate(np.concatenate([[keys.LOW], found[order]]))[:-1]
        order = order[found[order] > before]
        return cls(positions[order], points[order], found[order])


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

    @brief()
    def fetch(self, points: Ints) -> tuple[Points, Floats]:
        return self._records.fetch(points), self.d_min_at(points)

    @brief()
    def candidates(self, pick: int, start: int, stop: int) -> Candidates:
        points = keys.uniform_points(self._seed, pick, start, stop, self._n)
        mine = np.flatnonzero((points >= self._start) & (points < self._start + len(self.d_min)))
        local = points[mine] - self._start
        return Candidates.rising(mine, points[mine], keys.pack(self.d_min[local], self.ties[local]))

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
