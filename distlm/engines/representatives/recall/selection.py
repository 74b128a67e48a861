"""The greedy cover of the pairs that share a cell: the driver's side.

A *wave* is the next points that have no representative. The driver covers it by the serial rule
from the edges within it, and the chosen ones then query their cells. So the sizes of the waves do
not change the result. Small first waves cover the large groups, whose edges would be too many.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import boolean, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.progress import Progress
from distlm.core.wording import counted
from distlm.engines.common.cover import Uncovered
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.keys import LOW
from distlm.engines.common.memory import Need
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.radius import Radius
from distlm.engines.representatives.recall import cells, parameters
from distlm.engines.representatives.recall.checks import PairChecks
from distlm.engines.representatives.recall.lists import FiledPoints, InvertedLists, owned_ranges
from distlm.engines.representatives.recall.sample import (
    CHECKING,
    Drawn,
    LocalVectors,
    first_neighbours,
)
from distlm.engines.representatives.selection import Batches
from distlm.metrics.ranges import WITH_RECALL, range_index
from distlm.metrics.ranges.sketches import sketch_width
from distlm.metrics.ranges.vectors import as_euclidean, can_sketch
from distlm.shard.host import Host
from distlm.shard.records import fetch

_ONLY_VECTORS = "--recall has an index only for dense euclidean and cosine, so this run is exact."
_NO_GAIN = "No index reaches that recall with less work at this radius, so this run is exact."


class IndexedSelection(Batches):
    """Where no index reaches the recall and saves work, it is the exact selection."""

    def __init__(self, data: Dataset, radius: Radius, seed: int, progress: Progress) -> None:
        super().__init__(data.pool, radius, data.n)
        self._data, self._radius, self._seed, self._progress = data, radius, seed, progress
        self._filing: cells.Filing | None = None
        self._n_queries = 0
        """How many exact queries tuned the filing. As many check it."""

    @staticmethod
    def need(points: int) -> Need:
        resident, spillable = parameters.BYTES_PER_POINT, parameters.SKETCH_BYTES
        return Need(resident * points, spillable * points, parameters.MESSAGE_BYTES)

    def prepare(self) -> None:
        data, recall = self._data, self._radius.recall
        if not recall or recall == 1 or data.n < parameters.FEWEST_POINTS:
            return
        has_cells = data.metric.name in WITH_RECALL and range_index(data.metric)
        if not (has_cells and can_sketch(point := fetch(data.pool, np.zeros(1, np.int64)))):
            self._progress.say(_ONLY_VECTORS)
            return
        self._shards.post(Host.take_turns)
        with self._progress.phase("tune"):
            reach = as_euclidean(data.metric, self._radius.limit)
            self._shards.build(LocalVectors, self._radius, point.shape[1], self._seed)
            trained = cells.train(data.pool, data.metric, data.n, reach)
            self._filing, self._n_queries = cells.tuned(data.pool, *trained, data.n, reach, recall)
        if self._filing:
            self._file(self._filing)
        else:
            self._progress.say(_NO_GAIN)

    def _file(self, filing: cells.Filing) -> None:
        shards, width = self._shards, filing.centres.shape[1]
        most = self._data.points_per_shard.max() * filing.probes
        parts = self._parts(most * 4 * sketch_width(width))
        with self._progress.phase("index", 1 + parts):
            shards.build(FiledPoints, filing)
            sizes = shards.total(FiledPoints.sizes)
            ranges = owned_ranges(sizes, self._data.pool.size)
            shards.build(InvertedLists, sizes, ranges, width)
            for part in range(parts):
                self._progress.advance(1 + part)
                shards.shuffle(FiledPoints.deal, InvertedLists.take, ranges, part, parts)
            shards.build(PairChecks)
        self.last_part, self.is_quadratic = PairChecks, False

    def complete(self, before_batch: Callable[[int, int], None]) -> None:
        if not self._filing:
            super().complete(before_batch)
            return
        size = parameters.FIRST_WAVE
        is_chosen, places = np.zeros(self._data.n, bool), np.empty(self._data.n, np.int32)
        is_chosen[np.array(self.points)] = True
        while True:
            found = Uncovered.joined(self._shards.ask(Nearest.candidates, size))
            before_batch(len(self.points), found.left)
            if not len(wave := found.points):
                return
            fullness, edges = self._search(wave, None, PairChecks.edges)
            if fullness > 1:
                size = len(wave) // 4
                continue
            places[wave] = np.arange(len(wave))
            chosen = wave[_covering(len(wave), places[np.concatenate(edges)])]
            self._shards.post(PairChecks.elect, chosen, len(self.points))
            is_chosen[chosen] = True
            self._offer(chosen, _bits(is_chosen))
            self.append(chosen)
            # The edges of a wave grow with the square of its size.
            growth = min(parameters.WAVE_GROWTH, (2 * fullness + 1e-9) ** -0.5)
            size = min(int(growth * size) + 1, parameters.LARGEST_WAVE)

    def findings(self) -> dict[str, Any]:
        """Measure the recall: a representative with an earlier one within the radius was missed."""
        if not self._filing:
            return {"recall": {"measured": 1.0, "exact": True}}
        with self._progress.phase("check"):
            size, among = len(self.points), self._set(np.array(self.points))
            query = CHECKING, 0, self._n_queries / size, among
            drawn = Drawn.joined(self._shards.ask(LocalVectors.draw, *query))
            checked, missed = (
                len(drawn.points),
                len(first_neighbours(self._shards, drawn, among).keys),
            )
        found = self._data.n - size
        measured = found / (found + missed / checked * size) if missed else 1.0
        self._progress.say(
            f"Measured recall: {measured:.4f}. Of {counted(checked, 'representative')} checked "
            f"exactly, {missed:,} had an earlier one within the radius."
        )
        counts = {"checked": checked, "missed": missed}
        counts |= {"cells": len(self._filing.centres), "probes": self._filing.probes}
        return {"recall": {"measured": measured, "exact": False, **counts}}

    def _offer(self, chosen: Ints, excluded: Array) -> None:
        """The pairs of one query always fit."""
        if self._search(chosen, excluded, PairChecks.match)[0] > 1:
            for part in np.array_split(chosen, min(4, len(chosen))):
                self._offer(part, excluded)

    def _search(
        self, queries: Ints, excluded: Array | None, check: Callable[..., Any]
    ) -> tuple[float, list[Any]]:
        """Return how full the fullest shard got, and unless that is above 1, `check`'s answers."""
        shards, answers = self._data.pool, []
        taken = shards.shuffle(InvertedLists.pairs, PairChecks.take, self._set(queries), excluded)
        fullness, most = np.max(taken, axis=0)
        vectors = min(most, len(queries) * shards.size) * 4 * (self._data.description.width or 1)
        for part in range(parts := self._parts(vectors) if fullness <= 1 else 0):
            answers += shards.shuffle(PairChecks.deal, check, part, parts)
        return float(fullness), answers

    def _parts(self, size: float) -> int:
        """Return the shuffles in which a shard sends so many bytes."""
        memory = min(room.memory for room in self._data.rooms)
        return 1 + int(size // min(parameters.MESSAGE_BYTES, parameters.MESSAGE_SHARE * memory))

    def _set(self, points: Ints) -> Array:
        is_in = np.zeros(self._data.n, bool)
        is_in[points] = True
        return _bits(is_in)


def _bits(flags: Array) -> Array:
    return np.packbits(flags, bitorder="little")


def _covering(size: int, edges: Array) -> Array:
    """Flag the candidates that have no edge to an earlier flagged one."""
    a, b, is_chosen = edges[:, 0], edges[:, 1], np.ones(size, bool)
    _strike(np.sort(np.maximum(a, b).astype(np.int64) << 32 | np.minimum(a, b)), is_chosen)
    return is_chosen


@kernel((reads(int64), writes(boolean)))
def _strike(edges: Ints, is_chosen: Array) -> None:
    for edge in edges:
        if is_chosen[edge & LOW]:
            is_chosen[edge >> 32] = False
