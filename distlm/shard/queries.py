"""One-vs-all queries on a shard's points, for engines and rules that need whole answers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distlm.core.points import Floats, Ints, Points, count, is_strings
from distlm.metrics.base import Index
from distlm.shard.duplicates import zero_duplicates
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard

_SLICE_CELLS = 1 << 23
"""Distances held at a time when points are measured against stored landmarks."""
_SHORTEST_SLICE = 1024


class Querier(Part):
    """The metric's index of the points here, which is None if there are none."""

    def __init__(self, shard: Shard) -> None:
        self._records = records = shard[Records]
        self.index: Index | None = None
        if records.n_points:
            self.index = records.metric.prepare(records.points, records.workspace)

    def fill(self, points: Ints, queries: Points, out: Floats, slots: Ints) -> None:
        """Write the distances from `points`, whose data is `queries`, to the rows `slots`."""
        if self.index:
            records = self._records
            answer(self.index, records.points, queries, out, slots)
            out[slots[records.holds(points)], records.local(points)] = 0

    def distances(self, points: Ints, queries: Points) -> Floats:
        """Shape (queries, points here)."""
        out = np.empty((len(points), self._records.n_points), np.float32)
        self.fill(points, queries, out, np.arange(len(points)))
        return out

    def close(self) -> None:
        if self.index:
            self.index.close()


def slices(shard: Shard, landmarks: Points) -> Iterator[tuple[int, Points, Floats]]:
    """The points here a slice at a time: its start, its points, and the landmarks' distances."""
    records, slots = shard[Records], np.arange(count(landmarks))
    cells = int(min(_SLICE_CELLS, records.workspace.budget / 8))
    step = max(_SHORTEST_SLICE, cells // len(slots))
    for start in range(0, records.n_points, step):
        points = records.points[start : start + step]
        distances = np.empty((len(slots), count(points)), np.float32)
        index = records.metric.prepare(points, replace(records.workspace))
        with shard.closing(index):
            answer(index, points, landmarks, distances, slots)
        yield start, points, distances


def answer(index: Index, points: Points, queries: Points, out: Floats, slots: Ints) -> None:
    index.fill(queries, out, slots)
    if is_strings(points):
        zero_duplicates(points, queries, out, slots)
