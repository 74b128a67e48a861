"""A shard's side of placing landmarks: each point's nearest ones, and the cells that they form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba import float32, float64, int32, int64

from distlm.core.filesystem import Location
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count, take
from distlm.core.workspace import Workspace
from distlm.engines.common import keys
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.engines.common.distances import DistanceMatrix
from distlm.engines.communities.budget import list_length
from distlm.engines.communities.parameters import FARTHEST, M
from distlm.engines.communities.rule import NearestVote
from distlm.metrics import inverted
from distlm.metrics.base import Index
from distlm.metrics.inverted import Coarse
from distlm.metrics.nearest import VACANT, distances_of, fold_rows, landmarks_of
from distlm.shard.labels import Labels, PointLabels, Tally
from distlm.shard.queries import answer
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged

_MOST_UNITS = 2.0**40
_BLOCK = 1 << 13
_CACHED = 1 << 17
"""Coordinates that stay in the cache between their copying and their use."""


@dataclass(frozen=True)
class Draw:
    """The `size` points of greatest priority, with the key of each one's nearest landmark."""

    size: int
    priorities: Array
    points: Ints
    nearest: Ints

    @classmethod
    def merged(cls, parts: Sequence["Draw"]) -> "Draw":
        columns = zip(*((it.priorities, it.points, it.nearest) for it in parts), strict=True)
        priorities, points, nearest = map(np.concatenate, columns)
        best = np.lexsort((points, -priorities))[: parts[0].size]
        return cls(parts[0].size, priorities[best], points[best], nearest[best])


def merged_draws(answers: list[list[Draw]]) -> list[Draw]:
    return [Draw.merged(parts) for parts in zip(*answers, strict=True)]


class Cells(Part):
    """The points here whose hash is `below` a limit, each with its `m` nearest landmarks so far."""

    def __init__(
        self, shard: Shard, seed: int, below: int, m: int, asks: bool, coarse: Coarse | None = None
    ) -> None:
        """It `asks` the queries itself, unless their answers are kept in a `DistanceMatrix`.

        With `coarse` centres, it searches in two levels.
        """
        self._shard, self._seed, self._coarse = shard, seed, coarse
        self._records = records = shard[Records]
        hashes = keys.shuffled(seed, records.numbers())
        local = np.flatnonzero(hashes < np.int64(below))
        self._numbers, self._hashes = records.first_point + local, hashes[local]
        self._points, self._workspace = records.points, replace(records.workspace)
        if len(local) < records.n_points:
            self._points = take(records.points, local)
        self._nearest = self._workspace.empty((len(local), m), np.int64)
        self._nearest.fill(VACANT)
        self._is_landmark = np.zeros(len(local), bool)
        self._index: Index | None = None
        if asks and len(local):
            self._index = inverted.prepare(records.metric, self._points, self._workspace, coarse)

    def enter(self, first: int, points: Ints, queries: Points) -> None:
        """QUERY-ONE-VS-ALL for new landmarks, keeping only the nearest."""
        records = self._records
        if self._index and records.metric.costly:
            rows = np.empty((len(points), len(self._numbers)), np.float32)
            answer(self._index, self._points, queries, rows, np.arange(len(rows)))
            rows[records.holds(points), records.local(points)] = 0
            fold_rows(rows, first, self._nearest)
        elif self._index:
            self._index.fold(queries, first, self._nearest)
        self._mark(points)

    def enter_kept(self, first: int, points: Ints) -> None:
        """The same, from the rows of the `DistanceMatrix`."""
        self._mark(points)
        fold_rows(self._shard[DistanceMatrix].rows[first:][: len(points)], first, self._nearest)

    @merged(merged_draws)
    def draw(self, stream: int, sizes: Sequence[tuple[int, int]]) -> list[Draw]:
        """For each (power, size), points with odds that follow that power of their d_min.

        A power is 0 or a power of 2. A point at distance 0 from a landmark is never drawn.
        """
        return self._draw(self._nearest[:, 0] >> 32 > 0, stream, sizes)

    @merged(merged_draws)
    def uncovered(self, reaches: Array) -> list[Draw]:
        """Of the points beyond their nearest landmark's reach, up to half as many as landmarks."""
        nearest, size = self._nearest[:, 0], len(reaches)
        is_beyond = (distances_of(nearest) > reaches[landmarks_of(nearest)]) & (nearest < VACANT)
        return self._draw(is_beyond, size, [(0, size // 2 + 1)])

    def _draw(self, may: Array, stream: int, sizes: Sequence[tuple[int, int]]) -> list[Draw]:
        nearest, free = self._nearest[:, 0], np.flatnonzero(may & ~self._is_landmark)
        d_min = np.minimum(distances_of(nearest[free]), FARTHEST).astype(np.float64)
        draws = []
        for power, size in sizes:
            luck = keys.shuffled(self._seed + 64 * stream + power + 1, self._numbers[free]) + 1.0
            for _ in range(power.bit_length() - 1):
                luck = np.sqrt(luck)
            priorities = (d_min if power else 1) / luck
            least = np.partition(priorities, -size)[-size] if len(free) > size else 0
            best = free[chosen := priorities >= least]
            draws.append(Draw(size, priorities[chosen], self._numbers[best], nearest[best]))
        return draws

    def sums(self, first: int, stop: int, width: int, unit: float) -> Ints:
        """Those cells' coordinates added up in whole `unit`s, and last their numbers of points."""
        cells = landmarks_of(self._nearest[:, 0]) - np.int32(first)
        rows = np.flatnonzero((cells >= 0) & (cells < stop - first))
        sums, step = np.zeros((stop - first, width + 1), np.int64), -(-_CACHED // width)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            coordinates = self._records.metric.coordinates(take(self._points, part))
            _add_up(coordinates, cells[part], 1 / unit, sums)
        return sums

    def sample(self, below: int, centres: Points | None) -> tuple[Ints, Ints]:
        """The numbers and lists of the landmarks, and of the points whose hash is `below` a limit.

        With `centres`, the lists are of those.
        """
        chosen = np.flatnonzero((self._hashes < np.int64(below)) | self._is_landmark)
        if centres is None:
            return self._numbers[chosen], self._nearest[chosen]
        nearest = np.full((len(chosen), list_length(count(centres))), VACANT)
        if self._index and len(chosen) == len(self._numbers):
            self._index.fold(centres, 0, nearest)
        elif len(chosen):
            points = take(self._points, chosen)
            index = inverted.prepare(self._records.metric, points, Workspace(), self._coarse)
            index.fold(centres, 0, nearest)
        return self._numbers[chosen], nearest

    @merged(Tally.summed)
    def label(self, rule: NearestVote, landmarks: Points) -> Tally:
        """By the lists, if all points have them in full."""
        if self._nearest.shape == (self._records.n_points, M):
            return self._shard[PointLabels].set(rule.labels_of(self._nearest))
        return self._shard[PointLabels].set(rule.label(self._shard, landmarks))

    @merged(Tally.summed)
    def adopt(self, labels: Labels) -> Tally:
        """From the labels of all points, which a driver that has every list can give."""
        first = self._records.first_point
        own = labels.part(first, first + self._records.n_points)
        return self._shard[PointLabels].set(Labels(own.clusters.copy(), own.confidence.copy()))

    def save(self, folder: Location, prefix: str) -> list[ShardFile]:
        step, first = 8 * _BLOCK, self._records.first_point
        blocks = {at: self._nearest[at : at + step] for at in range(0, len(self._nearest), step)}
        return [write_file(folder, prefix, it, first + at, len(it)) for at, it in blocks.items()]

    def restore(self, folder: Location, files: Sequence[ShardFile], landmarks: Ints) -> None:
        self._mark(landmarks)
        for _, lists, here, there in read_files(folder, files, self._records):
            self._nearest[here] = lists[there]

    def close(self) -> None:
        if self._index:
            self._index.close()

    def _mark(self, landmarks: Ints) -> None:
        here = landmarks[self._records.holds(landmarks)]
        self._is_landmark[np.searchsorted(self._numbers, here)] = True


@kernel((reads(float32, 2), reads(int32), float64, writes(int64, 2)))
def _add_up(coordinates: Floats, cells: Array, factor: float, sums: Ints) -> None:
    for i in range(len(cells)):
        row, cell = coordinates[i], sums[cells[i]]
        for j in range(len(row)):
            cell[j] += np.int64(min(max(row[j] * factor, -_MOST_UNITS), _MOST_UNITS))
        cell[-1] += 1
