"""The range search of bit vectors. A feature is a set bit, and the size is their count."""

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, count, is_sparse
from distlm.metrics.numeric.sparse import JACCARD
from distlm.metrics.ranges.signatures import GOLDEN, Shape, SignatureIndex

_MOST_WORDS = 32
_BLOCK = 1 << 18
"""Words to compare at a time."""


class BitRanges(SignatureIndex):
    def _shapes(self, points: Points) -> list[Shape]:
        most = _MOST_WORDS if is_sparse(points) else min(points.shape[1], _MOST_WORDS)
        return [Shape(words) for words in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32) if words <= most]

    def _signed(self, points: Points, shape: Shape) -> tuple[Ints, Array]:
        out = np.zeros((count(points), shape.words), np.uint64)
        if not is_sparse(points):
            for start in range(0, points.shape[1], shape.words):
                part = points[:, start : start + shape.words]
                out[:, : part.shape[1]] ^= part
            return _ones(points), out
        sizes, hashes = _ones(points), points.indices.astype(np.uint64) * GOLDEN >> np.uint64(32)
        places = np.repeat(np.arange(len(out)), sizes), hashes % np.uint64(shape.words)
        np.bitwise_xor.at(out, places, np.uint64(1) << (hashes >> np.uint64(26)))
        return sizes, out

    def _window(self, sizes: Ints) -> tuple[Array, Array]:
        if self._metric.form != JACCARD:
            return sizes - float(self._limit), sizes + float(self._limit)
        similarity = max(1 - self._share, 1e-12)
        return np.floor(sizes * similarity), (sizes + 1) / similarity

    def _allowances(self, sizes: Ints, shape: Shape) -> tuple[Ints, Ints]:
        if self._metric.form != JACCARD:
            return np.full_like(sizes, min(self._limit, 1 << 40)), np.zeros_like(sizes)
        # With d differing bits the distance is 2d / (a + b + d).
        parts = (sizes * (self._share / (2 - self._share))).astype(np.int64)
        return parts + 1, parts

    @property
    def _share(self) -> float:
        """The greatest Jaccard distance that may be rounded to the limit."""
        return min(float(self._limit) * (1 + 1e-6), 1)

    def _distances(self, queries: Points, asking: Ints, places: Ints) -> Floats:
        out = np.empty(len(places), np.float32)
        step = _BLOCK // (_MOST_WORDS if is_sparse(queries) else min(queries.shape[1], _BLOCK))
        for start in range(0, len(out), step):
            a, b = queries[asking[start : start + step]], self._points[places[start : start + step]]
            differing = _ones(a != b if is_sparse(a) else a ^ b)
            if self._metric.form == JACCARD:
                differing = 2 * differing / np.maximum(_ones(a) + _ones(b) + differing, 1)
            out[start : start + step] = differing
        return out


def _ones(points: Points) -> Array:
    if is_sparse(points):
        return np.diff(points.indptr).astype(np.int64)
    return np.bitwise_count(points).sum(axis=1, dtype=np.int64)
