"""The hamming and jaccard distances between bit vectors, such as molecular fingerprints."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numba import boolean, float32, int64, uint64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, is_sparse
from distlm.core.simd import count_bits
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.metrics.numeric.dense_kernels import MANHATTAN
from distlm.metrics.numeric.sparse import JACCARD, SparseIndex
from distlm.sources import ReadOptions, Source
from distlm.sources.bits import open_bits


@dataclass(frozen=True)
class _BitMetric(Metric):
    kinds = ("vectors",)
    costly, is_sampled = False, True
    form: ClassVar[int]

    def open(self, data: Any, options: ReadOptions) -> Source:
        return open_bits(data, options)

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        if is_sparse(points):
            return SparseIndex(self.form, points)
        return _PackedIndex(self.form == JACCARD, points)


@dataclass(frozen=True)
class Hamming(_BitMetric):
    """The number of bits that differ."""

    name = "hamming"
    form = MANHATTAN


@dataclass(frozen=True)
class Jaccard(_BitMetric):
    """The share that differ of the bits set in either vector, and 0 between two empty ones."""

    name = "jaccard"
    form = JACCARD


class _PackedIndex(Index):
    def __init__(self, is_share: bool, words: Array) -> None:
        self._is_share, self._words = is_share, words
        self._ones = np.bitwise_count(words).sum(axis=1, dtype=np.int64)

    def distances(self, queries: Points) -> Floats:
        out = np.empty((len(queries), len(self._words)), np.float32)
        self.fill(queries, out, np.arange(len(out)))
        return out

    def fill(self, queries: Points, out: Floats, slots: Ints) -> None:
        for query, slot in zip(queries, slots, strict=True):
            _compare(self._is_share, self._words, self._ones, query, out[slot])


@kernel((boolean, reads(uint64, 2), reads(int64), reads(uint64), writes(float32)))
def _compare(is_share: bool, words: Array, ones: Ints, query: Array, out: Floats) -> None:
    own = 0
    for j in range(len(query)):
        own += count_bits(query[j])
    for i in range(len(words)):
        differing = 0
        for j in range(len(query)):
            differing += count_bits(words[i, j] ^ query[j])
        out[i] = 2 * differing / max(ones[i] + own + differing, 1) if is_share else differing
