"""The Mash distance (Ondov et al., 2016) between DNA or RNA sequences, on either strand.

A sequence's sketch is the least `SKETCH` hashes of its canonical k-mers, which for a read or an
amplicon is all of them. The hash is one-to-one, so equal hashes are equal k-mers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numba import boolean, float32, float64, int64, uint8, uint32

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric

SKETCH = 2048
_SHORTEST_K, _LONGEST_K = 4, 16
_MARKED_BITS = 20
"""A query is looked up by this many low bits of each hash, in a table that stays in the cache."""
_CODES = np.full(256, 4, np.uint8)
_CODES[list(b"ACGTU")] = 0, 1, 2, 3, 3


@dataclass(frozen=True)
class Nucleotide(Metric):
    name = "nucleotide"
    kinds = ("nucleotide",)

    k: int = _LONGEST_K

    def statistics(self, points: Points) -> Ints:
        """The number of bases in the sequences that call for each k."""
        lengths = np.diff(string_buffers(points)[0])
        # The least k at which a sequence holds at most 1% of the 4^k / 2 canonical k-mers.
        longest = 4 ** np.arange(_LONGEST_K) // 200
        bases = np.zeros(_LONGEST_K + 1, np.int64)
        np.add.at(bases, np.searchsorted(longest, lengths), lengths)
        return bases

    def calibrated(self, statistics: Sequence[Ints]) -> Self:
        bases = np.cumsum(np.sum(statistics, axis=0))
        return replace(self, k=max(int(np.searchsorted(2 * bases, bases[-1])), _SHORTEST_K))

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        return _SketchIndex(self.k, points, workspace)


def sketches(k: int, sequences: Points, workspace: Workspace) -> tuple[Ints, Array]:
    """``(starts, hashes)``: sketch i is ``hashes[starts[i]:starts[i + 1]]``, in rising order."""
    offsets, data = string_buffers(sequences)
    hashes = workspace.empty(int(np.minimum(np.diff(offsets), SKETCH).sum()), np.uint32)
    starts = np.zeros(len(offsets), np.int64)
    _sketch(k, offsets, data, _CODES, np.empty((2, 2 * SKETCH), np.uint32), starts, hashes)
    return starts, hashes


class _SketchIndex(Index):
    def __init__(self, k: int, points: Points, workspace: Workspace) -> None:
        self._k = k
        self._starts, self._hashes = sketches(k, points, workspace)
        self._marks = np.zeros(1 << min(2 * k, _MARKED_BITS), np.uint8)
        # From a table, because the logarithm of NumPy rounds differently on different processors.
        self._logs = np.array([-math.inf, *map(math.log, range(1, 2 * SKETCH + 1))]) / k

    def distances(self, queries: Points) -> Floats:
        starts, hashes = sketches(self._k, queries, Workspace())
        out = np.empty((len(queries), len(self._starts) - 1), np.float32)
        is_exact = 2 * self._k <= _MARKED_BITS
        for j, row in enumerate(out):
            query = hashes[starts[j] : starts[j + 1]]
            slots = query & (len(self._marks) - 1)
            self._marks[slots] = 1
            _compare(self._starts, self._hashes, query, self._marks, is_exact, self._logs, row)
            self._marks[slots] = 0
        return out


@inline
def _mixed(kmer: int, k: int) -> int:
    mask = (1 << 2 * k) - 1
    kmer = (kmer + 0x2545F491) * 0x5BD1E995 & mask
    kmer = (kmer ^ kmer >> k) * 0x1B873593 & mask
    return kmer ^ kmer >> k


@inline
def _least(buffers: Array, size: int, k: int, counts: Ints) -> int:
    """Sort ``buffers[0, :size]`` a byte at a time, and keep its least `SKETCH` distinct values."""
    n_passes = (k + 3) // 4
    for byte in range(n_passes):
        source, target = buffers[byte % 2], buffers[1 - byte % 2]
        counts[:] = 0
        for i in range(size):
            counts[(source[i] >> 8 * byte & 255) + 1] += 1
        for value in range(255):
            counts[value + 1] += counts[value]
        for i in range(size):
            value = source[i] >> 8 * byte & 255
            target[counts[value]] = source[i]
            counts[value] += 1
    kept = 0
    for i in range(size):
        value = buffers[n_passes % 2, i]
        if kept < SKETCH and (kept == 0 or value != buffers[0, kept - 1]):
            buffers[0, kept] = value
            kept += 1
    return kept


@kernel(
    (
        *(int64, reads(int64), reads(uint8), reads(uint8)),
        *(writes(uint32, 2), writes(int64), writes(uint32)),
    )
)
def _sketch(
    k: int, offsets: Ints, data: Array, codes: Array, buffers: Array, starts: Ints, hashes: Array
) -> None:
    mask, counts = (1 << 2 * k) - 1, np.empty(257, np.int64)
    for i in range(len(offsets) - 1):
        forward = backward = run = size = 0
        limit = mask
        for letter in data[offsets[i] : offsets[i + 1]]:
            code = int64(codes[letter])
            run = run + 1 if code < 4 else 0
            forward = (forward << 2 | code & 3) & mask
            backward = backward >> 2 | (3 - code & 3) << 2 * k - 2
            value = _mixed(min(forward, backward), k)
            if run >= k and value <= limit:
                buffers[0, size] = value
                size += 1
                if size == buffers.shape[1]:
                    size = _least(buffers, size, k, counts)
                    limit = int64(buffers[0, size - 1]) if size == SKETCH else limit
        size = _least(buffers, size, k, counts)
        for at in range(size):
            hashes[starts[i] + at] = buffers[0, at]
        starts[i + 1] = starts[i] + size


@inline
def _count_to(hashes: Array, limit: int) -> int:
    low, high = 0, len(hashes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if hashes[middle] <= limit else (low, middle)
    return low


@kernel(
    (
        *(reads(int64), reads(uint32), reads(uint32), reads(uint8)),
        *(boolean, reads(float64), writes(float32)),
    )
)
def _compare(
    starts: Ints, hashes: Array, query: Array, marks: Array, exact: bool, logs: Array, out: Floats
) -> None:
    mask = np.uint64(len(marks) - 1)
    for i in range(len(out)):
        target, shared = hashes[starts[i] : starts[i + 1]], 0
        if exact:
            for at in range(len(target)):
                shared += marks[target[at]]
        else:
            j = 0
            for value in target:
                if marks[value & mask]:
                    while j < len(query) - 1 and query[j] < value:
                        j += 1
                    shared += query[j] == value
        # A full sketch says nothing of the hashes beyond its last, so neither side counts those.
        mine = _count_to(query, target[-1]) if len(target) == SKETCH else len(query)
        theirs = _count_to(target, query[-1]) if len(query) == SKETCH else len(target)
        out[i] = logs[mine + theirs] - logs[2 * shared] if shared else np.inf
