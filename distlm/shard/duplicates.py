"""Find equal strings: ids that occur twice, and sequences that are a landmark's own."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numba import float32, int64, uint8, uint64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, string_buffers
from distlm.shard.calls import Shards
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief

_EXAMPLES = 3


class IdHashes(Part):
    @brief()
    def __init__(self, shard: Shard) -> None:
        self._ids = shard[Records].ids

    def deal(self, n_hands: int) -> list[Array]:
        """The hashes of the ids here, split by their range."""
        found = np.zeros(0, np.uint64) if self._ids is None else np.sort(hashes(self._ids))
        edges = np.array([max(1, (i << 64) // n_hands) for i in range(n_hands)], np.uint64)
        return np.split(found, np.searchsorted(found, edges))[1:]

    def repeats(self, parts: Sequence[Array]) -> tuple[int, Array]:
        """How many hashes occur more than once, and the least few of them."""
        found = np.sort(np.concatenate(parts))
        repeated = np.unique(found[1:][found[1:] == found[:-1]])
        return len(repeated), repeated[:_EXAMPLES]

    def ids_with(self, wanted: Array) -> list[str]:
        if (ids := self._ids) is None:
            return []
        found = hashes(ids)
        return [ids[int(at[0])].as_py() for h in wanted if len(at := np.flatnonzero(found == h))]


def duplicate_ids(shards: Shards) -> tuple[int, list[str]]:
    """How many ids occur more than once, and a few of them."""
    shards.build(IdHashes)
    found = shards.exchange(IdHashes.deal, IdHashes.repeats)
    if not (count := sum(number for number, _ in found)):
        return 0, []
    wanted = np.concatenate([examples for _, examples in found])[:_EXAMPLES]
    return count, sorted({id for ids in shards.ask(IdHashes.ids_with, wanted) for id in ids})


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
