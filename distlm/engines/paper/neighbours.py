"""Each point's nearest landmarks, and the weights that it spreads over them: the matrix Z."""

from dataclasses import dataclass

import numpy as np
from numba import float32, int32, int64

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats
from distlm.core.simd import load, maximum, minimum, store
from distlm.core.workspace import aligned
from distlm.engines.common.graph import ONE

_MOST_BITS = 512
_FAR = 0x7F000000
"""Stands for infinity, whose bits would read as NaN with a landmark number in them."""
_BLOCK = 512
_LANES = simd.BYTES // 4


@dataclass(frozen=True)
class Neighbours:
    """Both arrays have shape (m, points), nearest first."""

    landmarks: Array
    distances: Floats

    @classmethod
    def of(cls, distances: Floats, m: int, start: int, stop: int) -> "Neighbours":
        """For columns `start` to `stop`.

        A landmark's number rides in the last bits of its distance, so that minimum and maximum
        alone do the sorting. That rounds distances down, by 0.003% at 256 landmarks.
        """
        m, mask = min(m, len(distances)), (1 << (len(distances) - 1).bit_length()) - 1
        found = np.empty((m, stop - start), np.float32)
        tile, best = aligned((4, _BLOCK), np.float32), aligned((m, _BLOCK), np.float32)
        _nearest(distances.view(np.int32), start, mask, tile.view(np.int32), tile, best, found)
        landmarks = found.view(np.int32) & mask
        found.view(np.int32)[:] ^= landmarks
        found[found.view(np.int32) == _FAR] = np.inf
        if m > 1:
            # A landmark counts for its own point as much as the next one, and no more.
            np.copyto(found[0], found[1], where=found[0] == 0)
        return cls(landmarks, found)


@dataclass(frozen=True)
class Weighting:
    """How a point spreads its weight over its `m` nearest landmarks.

    gaussian
        One `width` for all points. It sees thin gaps.
    local
        A Gaussian that each point fits to its own m-th distance. Sparse regions stay attached.
    ratio
        A high power of nearest distance / distance. In many dimensions, where all distances are
        alike, it keeps a cluster with few landmarks apart.
    evidence
        1 / distance, where that is a number of bits above the noise.
    certain
        Evidence that chance hardly ever gives, and all of it alike. Otherwise close relatives
        would pull a family apart, and chance hits would tie a small one to its neighbours.
    """

    shape: str
    m: int
    width: float = 0.0

    @property
    def doubt(self) -> int:
        """Weight that a point gives to no landmark, so that little evidence says little."""
        return {"evidence": 2 * ONE // _MOST_BITS, "certain": ONE // 4}.get(self.shape, 0)

    def weights(self, neighbours: Neighbours) -> Array:
        """Shape (m, points), from 0 to `ONE`. An infinite distance has no weight."""
        distances = neighbours.distances[: self.m]
        finite = np.isfinite(distances)
        weights: Array
        with np.errstate(all="ignore"):
            if self.shape == "evidence":
                weights = 1 / (distances * _MOST_BITS)
            elif self.shape == "certain":
                bits = 1 / distances
                weights = (np.maximum(bits - 4, 0) + np.minimum(bits, 4) / 50) / 6
            elif self.shape == "ratio":
                weights = _squared(distances[0] / distances, times=4)
            elif self.shape == "gaussian":
                weights = _decay(_excess(distances / np.float32(self.width)) / 2)
            else:
                x = _excess(distances / np.max(distances, axis=0, where=finite, initial=0))
                weights = _decay(x * (2 / np.max(x, axis=0, where=finite, initial=0)))
            # 0 / 0 means that the neighbours tie, and fmin gives each of them full weight.
            return (np.fmin(weights, 1) * (finite * np.float32(ONE))).astype(np.int32)


def _excess(x: Floats) -> Floats:
    """Squares, less that of the nearest."""
    x *= x
    x -= x[0].copy()
    return x


def _decay(x: Array) -> Floats:
    """Close to exp(-x), from operations that round the same way on every processor."""
    return _squared(np.maximum(1 - x / 64, 0), times=6)


def _squared(x: Floats, times: int) -> Floats:
    for _ in range(times):
        x *= x
    return x


@inline
def _insert(kept: Array, key: Array) -> tuple[Array, Array]:
    return minimum(kept, key), maximum(kept, key)


@kernel((reads(int32, 2), int64, int64, writes(int32, 2), *[writes(float32, 2)] * 3))
def _nearest(
    bits: Array, start: int, mask: int, staged: Array, tile: Floats, best: Floats, out: Floats
) -> None:
    """`staged` and `tile` are one buffer, seen as integers and as floats."""
    for first in range(0, out.shape[1], _BLOCK):
        size = min(_BLOCK, out.shape[1] - first)
        for at in range(0, best.size, _LANES):
            store(best, at, simd.splat(best, np.inf))
        for group in range(0, len(bits), 4):
            for j in range(4):
                landmark = min(group + j, len(bits) - 1)
                row, keys = bits[landmark, start + first : start + first + size], staged[j]
                keep, tag = np.int32(~mask), np.int32(landmark)
                if group + j > landmark:
                    keep, tag = np.int32(0), np.int32(0x7F800000)
                for i in range(size):
                    keys[i] = min(row[i], np.int32(_FAR)) & keep | tag
                for i in range(0, size, 16):
                    simd.prefetch(bits, (landmark + 4) * bits.shape[1] + start + first + i)
            for at in range(0, size, _LANES):
                a, b = load(tile, at), load(tile, at + _BLOCK)
                c, d = load(tile, at + 2 * _BLOCK), load(tile, at + 3 * _BLOCK)
                for level in range(len(best)):
                    kept, a = _insert(load(best, at * len(best) + level * _LANES), a)
                    kept, b = _insert(kept, b)
                    kept, c = _insert(kept, c)
                    kept, d = _insert(kept, d)
                    store(best, at * len(best) + level * _LANES, kept)
        for at in range(0, size, _LANES):
            for level in range(len(best)):
                store(tile, 0, load(best, at * len(best) + level * _LANES))
                target = out[level, first + at : first + at + _LANES]
                for i in range(len(target)):
                    target[i] = tile[0, i]
