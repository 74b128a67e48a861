"""The order of visits: each point's priority by length, abundance or place in the input."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlm.core.points import (
    Array,
    Ints,
    Points,
    is_sparse,
    is_strings,
    string_buffers,
    strings_from_buffers,
)
from distlm.core.wording import with_count
from distlm.engines.common import keys
from distlm.engines.representatives.parameters import DISTINCT_SAMPLE, LENGTH_BITS
from distlm.sequences import annotations
from distlm.shard import dealing
from distlm.shard.calls import Shards
from distlm.shard.duplicates import hashes
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged


@dataclass(frozen=True)
class Survey:
    """What the input says of abundances."""

    n_sizes: int
    n_bad_sizes: int
    least_ranks: Array
    """Of strings. They are uniform, so the least few tell how many distinct ones there are."""

    @staticmethod
    def joined(parts: Sequence["Survey"]) -> "Survey":
        ranks = np.unique(np.concatenate([it.least_ranks for it in parts]))[:DISTINCT_SAMPLE]
        return Survey(sum(it.n_sizes for it in parts), sum(it.n_bad_sizes for it in parts), ranks)

    def warnings(self, order: str | None, n: int) -> list[str]:
        if order == "abundance" and self.n_bad_sizes:
            text = "{count} {header has|headers have} a ;size= that is not a whole number"
            return [with_count(text, self.n_bad_sizes) + " of up to 12 digits. Each counts once."]
        distinct: float = len(self.least_ranks)
        if distinct == DISTINCT_SAMPLE:
            distinct *= 2.0**64 / float(self.least_ranks[-1])
        if order or not (self.n_sizes or 0 < distinct < n / 2):
            return []
        return [
            ("The headers carry ;size=" if self.n_sizes else "Most records are copies")
            + ", and abundance played no part, so a record with errors may represent a common "
            "one. To visit the most abundant first, give --order abundance."
        ]


class Order(Part):
    """Each point's rank and priority. Copies get the same priority on every shard."""

    def __init__(self, shard: Shard, seed: int, by_length: bool) -> None:
        self._records = records = shard[Records]
        self._is_strings = is_strings(records.points)
        self.priorities = np.ones(records.n_points, np.int64)
        if self._is_strings:
            self.ranks = keys.ranks_of(records.points, seed)
            if by_length:
                self.priorities = np.diff(string_buffers(records.points)[0])
        else:
            self.ranks = keys.shuffled(seed, records.numbers()).astype(np.uint64)

    @merged(Survey.joined)
    def survey(self) -> Survey:
        sizes = self._sizes()
        ranks = self.ranks if self._is_strings else self.ranks[:0]
        good, bad = int(np.sum(sizes >= 0)), int(np.sum(sizes == annotations.BAD_SIZE))
        ranks = np.sort(ranks)
        return Survey(
            good, bad, np.append(ranks[:1], ranks[1:][np.diff(ranks) > 0])[:DISTINCT_SAMPLE]
        )

    def deal(self, n_shards: int, order: str) -> list[tuple[Array, ...]]:
        """Send each distinct point's abundance and first number here to the owner of its hash."""
        records, sizes, contents = self._records, self._sizes(), self.ranks
        if order == "abundance" and not self._is_strings:
            contents = _row_hashes(records.points, self.ranks)
        distinct, firsts, inverse = np.unique(contents, return_index=True, return_inverse=True)
        counts = np.bincount(inverse, annotations.abundances(sizes), len(distinct))
        owners = dealing.owners(distinct, n_shards)
        self._order, self._places = order, np.argsort(np.argsort(owners, kind="stable"))[inverse]
        return dealing.split(owners, n_shards, distinct, counts, records.first_point + firsts)

    def add_up(self, items: Sequence[tuple[Array, ...]]) -> None:
        contents, counts, points = dealing.joined(items)
        _, firsts, inverse = np.unique(contents, return_index=True, return_inverse=True)
        totals = np.minimum(np.bincount(inverse, counts), 2.0 ** (62 - LENGTH_BITS) - 1)
        values = -points[firsts] if self._order == "input" else totals.astype(np.int64)
        self._replies = np.split(values[inverse], np.cumsum([len(it[0]) for it in items])[:-1])

    def reply(self, n_shards: int) -> list[Ints]:
        replies, self._replies = self._replies, []
        return replies

    def rank(self, items: Sequence[Ints]) -> None:
        values = np.concatenate(items)[self._places]
        if self._order == "abundance":
            values = values << LENGTH_BITS | self.priorities
        self.priorities, self._places = values, values[:0]

    def _sizes(self) -> Ints:
        records = self._records
        sizes = annotations.sizes(annotations.annotated(records.ids, records.headers), records.size)
        return sizes[records.records_of(np.arange(records.n_points))]


def arrange(shards: Shards, order: str | None, seed: int, by_length: bool) -> None:
    """Build `Order` on the shards."""
    shards.build(Order, seed, by_length)
    if order in ("abundance", "input"):
        shards.shuffle(Order.deal, Order.add_up, order)
        shards.shuffle(Order.reply, Order.rank)


def _row_hashes(points: Points, ranks: Array) -> Array:
    """A hash of each vector. Python objects are not compared, so they keep their `ranks`."""
    if points is None or points.dtype == object:
        return ranks
    found: Array = np.zeros(len(ranks), np.uint64)
    if is_sparse(points):
        starts = points.indptr.astype(np.int64)
        parts = [(points.indices.astype(np.int64), starts), (points.data, starts)]
    else:
        parts = [(points, np.arange(len(points) + 1) * (points.size // len(points)))]
    for values, starts in parts:
        data = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        found = keys.rehashed(0, found) ^ hashes(
            strings_from_buffers(starts * values.itemsize, data)
        )
    return found
