"""The inverted lists: each cell's points as sketches, all on the one shard that owns the cell."""

from collections.abc import Iterator, Sequence

import numpy as np
from numba import boolean, int32, int64, uint8, uint32

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.representatives.recall.cells import Filing
from distlm.engines.representatives.recall.parameters import FEWEST_PAIRS
from distlm.engines.representatives.recall.sample import LocalVectors
from distlm.metrics.ranges.sketches import PORTABLE, close_pairs, sketch_width
from distlm.shard import dealing
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard

_SKETCH_COST = 1000
"""Sending and storing a sketch, in comparisons of a pair."""
_STRETCH_BYTES = 1 << 24


def owned_ranges(sizes: Ints, n_shards: int) -> Ints:
    """Return each shard's first cell, and the end, so that they have about equal work."""
    costs = np.cumsum(sizes * (sizes / 2 + _SKETCH_COST))
    inner = np.searchsorted(costs, costs[-1] * np.arange(1, n_shards) / n_shards, "right")
    return np.concatenate([[0], inner, [len(sizes)]])


class FiledPoints(Part):
    """The cells of the points here."""

    def __init__(self, shard: Shard, filing: Filing) -> None:
        self._records, self._local, self._filing = shard[Records], shard[LocalVectors], filing
        self._cells = np.empty((size := self._records.n_points, filing.probes), np.int32)
        if size:
            for part in self._records.workspace.windows(self._records.points, np.arange(size)):
                self._cells[part] = filing.cells(self._records.points[part])

    def sizes(self) -> Ints:
        return np.bincount(self._cells[self._cells >= 0], minlength=len(self._filing.centres))

    def deal(self, n_shards: int, ranges: Ints, part: int, parts: int) -> list[tuple[Array, ...]]:
        """Sketch one part of the points about each of their centres, for the cells' owners."""
        start, stop = (len(self._cells) * it // parts for it in (part, part + 1))
        rows, probes = np.nonzero(self._cells[start:stop] >= 0)
        cells = self._cells[start:stop][rows, probes].astype(np.int64)
        order = np.argsort(cells.astype(np.min_scalar_type(ranges[-1])), kind="stable")
        rows, cells, local = start + rows[order], cells[order], self._local
        sketches = local.vectors.sketches(rows, self._filing.centres, cells, local.radius, PORTABLE)
        columns = cells.astype(np.int32), (self._records.first_point + rows).astype(np.uint32)
        edges = np.searchsorted(cells, ranges).tolist()
        return [(*(c[it] for c in columns), sketches[it]) for it in map(slice, edges, edges[1:])]


class InvertedLists(Part):
    """A set of points is given as a bit for each point of all shards."""

    def __init__(self, shard: Shard, sizes: Ints, ranges: Ints, width: int) -> None:
        self._records, (self._first, stop) = shard[Records], ranges[shard.number :][:2]
        self._shard = shard
        self._starts = np.concatenate([[0], np.cumsum(sizes[self._first : stop])])
        self._filled, size = self._starts[:-1].copy(), int(self._starts[-1])
        self._points = np.empty(size, np.uint32)
        self._sketches = self._records.workspace.empty((size, sketch_width(width)), np.int32)

    def take(self, items: Sequence[tuple[Array, ...]]) -> None:
        for cells, points, sketches in items:
            _file(cells, points, sketches, self._first, self._filled, self._points, self._sketches)

    def pairs(
        self, n_shards: int, queries: Array, excluded: Array | None
    ) -> list[tuple[float, Array]]:
        """Find what may be within the radius: among the queries, or of them and all not `excluded`.

        Each pair goes to the shard of its query, as the bits of that above the other point's. With
        it goes how full this shard's room for pairs is. Above 1 the search was given up.
        """
        lefts, left_starts = rights, right_starts = self._marked(queries, True)
        if excluded is not None:
            rights, right_starts = self._marked(excluded, False)
        groups = np.column_stack(
            [left_starts[:-1], left_starts[1:], right_starts[:-1], right_starts[1:]]
        )
        found, size, room = [np.zeros(0, np.uint64)], 0, max(FEWEST_PAIRS, len(self._points))
        for close in self._close_pairs(lefts, rights, groups, excluded is None):
            points = self._points[close].astype(np.uint64)
            found.append(points[:, 0] << np.uint64(32) | points[:, 1])
            if (size := size + len(close)) > room:
                return [(size / room, found[0])] * n_shards
        pairs = np.concatenate(found)
        holders = self._records.shards_of((pairs >> np.uint64(32)).view(np.int64))
        return [(size / room, it) for (it,) in dealing.split(holders, n_shards, pairs)]

    def _close_pairs(
        self, lefts: Ints, rights: Ints, groups: Ints, is_triangle: bool
    ) -> Iterator[Array]:
        """A stretch of cells at a time, so that those that spilled need not all be in memory."""
        stretches = self._starts[:-1] * self._sketches.strides[0] // _STRETCH_BYTES
        for part in np.split(groups, 1 + np.flatnonzero(np.diff(stretches))):
            yield from close_pairs(self._sketches, lefts, self._sketches, rights, part, is_triangle)
            self._shard.after_call()

    def _marked(self, bits: Array, is_set: bool) -> tuple[Ints, Ints]:
        rows, starts = np.empty(len(self._points) + 1, np.int64), np.zeros_like(self._starts)
        _select(self._points, self._starts, bits, is_set, rows, starts)
        return rows[: starts[-1]], starts


@kernel(
    (
        *(reads(int32), reads(uint32), reads(int32, 2), int64),
        *(writes(int64), writes(uint32), writes(int32, 2)),
    )
)
def _file(
    cells: Array,
    points: Array,
    sketches: Array,
    first: int,
    filled: Ints,
    all_points: Array,
    all_sketches: Array,
) -> None:
    for i in range(len(cells)):
        place = filled[cells[i] - first]
        filled[cells[i] - first], all_points[place] = place + 1, points[i]
        source, target = sketches[i], all_sketches[place]
        for j in range(len(source)):
            target[j] = source[j]


@kernel((reads(uint32), reads(int64), reads(uint8), boolean, writes(int64), writes(int64)))
def _select(points: Array, starts: Ints, bits: Array, is_set: bool, rows: Ints, ends: Ints) -> None:
    found = 0
    for cell in range(len(starts) - 1):
        for row in range(starts[cell], starts[cell + 1]):
            rows[found] = row
            found += (bits[points[row] >> 3] >> (points[row] & 7) & 1) == is_set
        ends[cell + 1] = found
