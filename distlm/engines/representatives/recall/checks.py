"""The exact distances of candidate pairs. A query's shard sends its vector to the other point's."""

from collections.abc import Iterator, Sequence

import numpy as np

from distlm.core.errors import DistlmError
from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.keys import LOW
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.radius import match_nearest
from distlm.engines.representatives.recall.sample import LocalVectors
from distlm.shard import dealing
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged

Request = tuple[Array, Array, Floats, Array, Array]
"""Queries' numbers, owners and vectors. Then for each pair, a place among those and a point."""


def _distinct(values: Array) -> Array:
    """Which of the sorted values differ from the one before."""
    return np.concatenate([[True], values[1:] != values[:-1]])[: len(values)]


class PairChecks(Part):
    def __init__(self, shard: Shard) -> None:
        self._records, self._nearest = shard[Records], shard[Nearest]
        self._local, self._pairs = shard[LocalVectors], np.zeros(0, np.uint64)
        self._fullness = 0.0

    def take(self, items: Sequence[tuple[float, Array]]) -> tuple[float, int]:
        """Keep the pairs of the queries here. Return the greatest fullness, and their count."""
        pairs = np.sort(np.concatenate([pairs for _, pairs in items]))
        self._pairs, self._fullness = pairs[_distinct(pairs)], max(it for it, _ in items)
        return self._fullness, len(self._pairs)

    def deal(self, n_shards: int, part: int, parts: int) -> list[Request | None]:
        """Send one part of the pairs, with each query's vector once for each shard."""
        if self._fullness > 1:
            # The driver does not ask then. But a rebuilt shard may round, and overflow, otherwise.
            raise DistlmError("a rebuilt shard ran out of room. Repeat the command to continue.")
        records, size = self._records, len(self._pairs)
        pairs = self._pairs[size * part // parts : size * (part + 1) // parts]
        holders = records.shards_of((pairs & np.uint64(LOW)).view(np.int64))
        requests: list[Request | None] = []
        for (sent,) in dealing.split(holders, n_shards, pairs):
            if not len(sent):
                requests.append(None)
                continue
            is_new = _distinct(queries := (sent >> np.uint64(32)).view(np.int64))
            rows = queries[is_new] - records.first_point
            owners = self._nearest.matches["owner"][self._nearest.visits.entries[rows]]
            placed, places = self._local.vectors.placed(rows), is_new.cumsum(dtype=np.int32) - 1
            requests.append((queries[is_new], owners, placed, places, sent.astype(np.uint32)))
        return requests

    @merged(np.concatenate)
    def edges(self, requests: Sequence[Request | None]) -> Array:
        """Return a row of two points for each pair that is within the radius."""
        found = [np.column_stack([it[0], it[2]]) for it in self._within(requests)]
        return np.concatenate(
            [np.zeros((0, 2), np.uint32), *found], dtype=np.uint32, casting="unsafe"
        )

    def match(self, requests: Sequence[Request | None]) -> None:
        """Match each point with its nearest query, which are representatives."""
        if found := list(self._within(requests)):
            _, owners, points, distances = dealing.joined(found)
            entries = self._nearest.visits.entries[points - self._records.first_point]
            match_nearest(self._nearest.matches, entries, owners, distances)

    def elect(self, points: Ints, first: int) -> None:
        """Make these the representatives from number `first` on."""
        entries = self._nearest.visits.entries[self._records.local(points)]
        self._nearest.matches[entries] = 0
        self._nearest.matches["owner"][entries] = first + np.flatnonzero(
            self._records.holds(points)
        )

    def _within(self, requests: Sequence[Request | None]) -> Iterator[tuple[Array, ...]]:
        for queries, owners, placed, places, points in filter(None, requests):
            rows = points.astype(np.int64) - self._records.first_point
            distances = self._local.vectors.distances(placed, places, rows)
            kept = np.flatnonzero(distances <= self._local.limit)
            yield queries[places[kept]], owners[places[kept]], points[kept], distances[kept]
