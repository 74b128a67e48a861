"""The landmark graph Z'Z: two landmarks are linked by the points that lean on both."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import int32, int64

from distlm.algorithm.keys import INFINITY
from distlm.algorithm.neighbours import ONE, Neighbours, Weighting
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints

_BIN_SHIFT = 19


@dataclass(frozen=True)
class Links:
    """A shard's part of Z'Z in fixed point. Each pair is there once, as row * size + column."""

    cells: Ints
    sums: Ints

    @classmethod
    def of(cls, neighbours: Neighbours, weighting: Weighting, size: int) -> "Links":
        table = np.zeros(size * size, np.int64)
        _add_pairs(
            neighbours.landmarks, weighting.weights(neighbours), weighting.doubt, size, table
        )
        cells = np.flatnonzero(table)
        return cls(cells, table[cells])

    @classmethod
    def summed(cls, parts: Sequence["Links"]) -> "Links":
        cells = np.concatenate([part.cells for part in parts])
        # Each part is sorted already, which a stable sort makes use of.
        order = np.argsort(cells, kind="stable")
        cells, sums = cells[order], np.concatenate([part.sums for part in parts])[order]
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        return cls(cells[starts], np.add.reduceat(sums, starts))


@dataclass(frozen=True)
class Graph:
    """Edges ``(a, b)`` with a <= b. A weight of 1 is all that one point has to give."""

    size: int
    a: Ints
    b: Ints
    weights: Array

    @classmethod
    def summed(cls, parts: Sequence[Links], size: int) -> "Graph":
        whole = Links.summed(parts)
        return cls(size, whole.cells // size, whole.cells % size, whole.sums / ONE**2)

    @cached_property
    def degrees(self) -> Array:
        """How many points' worth of weight each landmark holds."""
        others = self.weights * (self.a != self.b)
        return np.bincount(self.a, self.weights, self.size) + np.bincount(self.b, others, self.size)

    def dense(self) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self.a, self.b] = matrix[self.b, self.a] = self.weights
        return matrix

    def leakage(self, groups: Ints, k: int) -> float:
        """The normalised cut over k: the mean share of a cluster's weight that leaves it.

        A third of a point is counted as lost from each cluster, so that a few stray points with no
        links do not pass for a perfect one.
        """
        a, b = groups[self.a], groups[self.b]
        crossing = self.weights * (a != b)
        lost = np.bincount(a, crossing, k) + np.bincount(b, crossing, k)
        return float(np.mean((lost + 1 / 3) / (np.bincount(groups, self.degrees, k) + 1 / 3)))


def distance_histogram(neighbours: Neighbours, m: int) -> Ints:
    """Counts by the leading bits of the finite distances. Unlike float sums, they add exactly."""
    distances = neighbours.distances[:m]
    bins = distances[np.isfinite(distances)].view(np.int32) >> _BIN_SHIFT
    return np.bincount(bins, minlength=INFINITY >> _BIN_SHIFT)


def bin_middles() -> Floats:
    bins = np.arange(INFINITY >> _BIN_SHIFT, dtype=np.int32)
    return (bins << _BIN_SHIFT | 1 << _BIN_SHIFT - 1).view(np.float32)


def mean_distance(histogram: Ints) -> float:
    return float((bin_middles() * histogram).sum() / max(histogram.sum(), 1))


@kernel((reads(int32, 2), reads(int32, 2), int64, int64, writes(int64)))
def _add_pairs(landmarks: Array, weights: Array, doubt: int, size: int, table: Ints) -> None:
    m = len(weights)
    shares, near = np.empty(m, np.int64), np.empty(m, np.int64)
    for s in range(weights.shape[1]):
        whole = doubt
        for i in range(m):
            whole += weights[i, s]
        for i in range(m if whole else 0):
            shares[i], near[i] = np.int64(weights[i, s] * (ONE / whole)), landmarks[i, s]
            for j in range(i + 1):
                cell = min(near[i], near[j]) * size + max(near[i], near[j])
                table[np.uint64(cell)] += shares[i] * shares[j]
