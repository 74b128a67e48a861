"""A shard's part of a landmark graph, and the distances that set the graph's width."""

import numpy as np
from numba import int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.graph import ONE, Links
from distlm.engines.common.keys import INFINITY
from distlm.engines.paper.neighbours import Neighbours, Weighting

_BIN_SHIFT = 19


def links_of(neighbours: Neighbours, weighting: Weighting, size: int) -> Links:
    table = np.zeros(size * size, np.int64)
    _add_pairs(neighbours.landmarks, weighting.weights(neighbours), weighting.doubt, size, table)
    cells = np.flatnonzero(table)
    return Links(cells, table[cells])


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
