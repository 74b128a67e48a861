"""Find equal strings: ids that occur twice, and sequences that are a landmark's own."""

import numpy as np
import pyarrow as pa
from numba import float32, int64, uint8, uint64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, string_buffers


def hashes(strings: pa.Array) -> Array:
    """A 64-bit hash of each string, and 0 for an empty one."""
    out = np.empty(len(strings), np.uint64)
    _hash(*string_buffers(strings), out)
    return out


def zero_duplicates(points: pa.Array, queries: pa.Array, distances: Floats, slots: Ints) -> None:
    """d(x, x) is 0 by definition, though a search gives even that pair a finite score."""
    offsets, data = string_buffers(queries)
    for j, slot in enumerate(slots):
        _zero_equal(*string_buffers(points), data[offsets[j] : offsets[j + 1]], distances[slot])


@kernel((reads(int64), reads(uint8), writes(uint64)))
def _hash(offsets: Ints, data: Array, out: Array) -> None:
    for i in range(len(out)):
        value = np.uint64(offsets[i + 1] - offsets[i])
        for position in range(offsets[i], offsets[i + 1]):
            value = (value * np.uint64(257) + data[position]) * np.uint64(0x9E3779B97F4A7C15)
            value ^= value >> np.uint64(32)
        out[i] = value


@kernel((reads(int64), reads(uint8), reads(uint8), writes(float32)))
def _zero_equal(offsets: Ints, data: Array, query: Array, row: Floats) -> None:
    for i in range(len(row)):
        if offsets[i + 1] - offsets[i] == len(query):
            same = 0
            while same < len(query) and data[offsets[i] + same] == query[same]:
                same += 1
            if same == len(query):
                row[i] = 0
