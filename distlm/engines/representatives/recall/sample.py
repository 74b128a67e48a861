"""Seeded samples of the points, and the exact queries that tune and check the index."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.engines.common import keys
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.radius import Radius
from distlm.metrics.ranges.projection import Projection
from distlm.metrics.ranges.sketches import NO_SCALES
from distlm.metrics.ranges.vectors import Scan, Vectors, as_euclidean
from distlm.shard.calls import Shards
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged

TRAINING, TUNING, CHECKING = range(3)
"""The samples are independent."""
_TURN = np.dtype([("delay", "<i8"), ("rank", "<u8")])
"""A place in the order of visits. The delay is the negative of the priority."""
_FIRST_SLICE, _LONGEST_SLICE = 512, 8192


@dataclass(frozen=True)
class Drawn:
    """Points with a `key` each, in the order of the keys."""

    keys: Array
    turns: Array
    points: Ints
    placed: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of the points with one key, the first visited remains."""
        columns = zip(*((it.keys, it.turns, it.points, it.placed) for it in parts), strict=True)
        found, turns, points, placed = map(np.concatenate, columns)
        order = np.lexsort((turns["rank"], turns["delay"], found))
        order = order[np.unique(found[order], return_index=True)[1]]
        return cls(found[order], turns[order], points[order], placed[order])


class LocalVectors(Part):
    """The points here as vectors. An *entry* is one of them, numbered in the order of visits."""

    def __init__(self, shard: Shard, radius: Radius, width: int, seed: int) -> None:
        self._records, self._nearest = records, _ = shard[Records], shard[Nearest]
        self._visits, self._seed = self._nearest.visits, seed
        self.limit, self.radius = radius.limit, as_euclidean(records.metric, radius.limit)
        points = records.points if records.n_points else np.zeros((0, width), np.float32)
        self.vectors = Vectors(records.metric, points, records.workspace)

    @merged(Drawn.joined)
    def draw(self, sample: int, low: float, high: float, among: Array | None = None) -> Drawn:
        """Return the points whose seeded place from 0 to 1 is in that range.

        `among` has a bit for each point of all shards.
        """
        entries = self._entries(among)
        found = keys.rehashed(sample, keys.rehashed(self._seed, self._visits.ranks[entries]))
        places = found / 2.0**64
        kept = np.flatnonzero((low <= places) & (places < high))
        return self._described(found[kept], entries[kept])

    @merged(Drawn.joined)
    def first_neighbours(
        self, placed: Floats, turns: Array, origin: Floats, among: Array | None
    ) -> Drawn:
        """Return for each query the first point within the radius, if that is visited before it.

        Its key is the query's place in `placed`.
        """
        entries, projection = self._entries(among), Projection(self.radius, origin)
        stops = np.searchsorted(self._turns(entries), turns)
        scan, firsts, start = Scan(placed, projection, self.limit), stops.copy(), 0
        # A query in a large group ends in the first slices, before it has many pairs.
        while len(queries := np.flatnonzero(firsts > start)):
            size = min(max(_FIRST_SLICE, start), _LONGEST_SLICE)
            rows = self._visits.firsts[entries[start : start + size]]
            places = np.arange(len(rows))
            sketches = projection.sketches(self.vectors.placed(rows), places, NO_SCALES)
            for pairs in scan.pairs(queries, self.vectors, rows, sketches, places):
                np.minimum.at(firsts, pairs.queries, start + pairs.points)
            start += size
        queries = np.flatnonzero(firsts < stops)
        return self._described(queries, entries[firsts[queries]])

    def _entries(self, among: Array | None) -> Ints:
        if among is None:
            return np.arange(len(self._visits.firsts))
        points = self._records.first_point + self._visits.firsts
        return np.flatnonzero(among[points >> 3] >> (points & 7) & 1)

    def _turns(self, entries: Ints) -> Array:
        turns = np.empty(len(entries), _TURN)
        turns["delay"], turns["rank"] = (
            -self._visits.priorities[entries],
            self._visits.ranks[entries],
        )
        return turns

    def _described(self, found: Array, entries: Ints) -> Drawn:
        rows = self._visits.firsts[entries]
        points = self._records.first_point + rows
        return Drawn(found, self._turns(entries), points, self.vectors.placed(rows))


def first_neighbours(shards: Shards, drawn: Drawn, among: Array | None = None) -> Drawn:
    """Return the first point within the radius of each drawn one that has an earlier such."""
    if not len(drawn.points):
        return drawn
    query = drawn.placed, drawn.turns, Projection.origin_of(drawn.placed), among
    return Drawn.joined(shards.ask(LocalVectors.first_neighbours, *query))
