"""A search for the nearest landmarks in two levels: an inverted file with multiple assignment.

Each landmark is filed under its nearest few *coarse centres*, and a point meets only those filed
under its own nearest one. Whether a point meets a landmark thus depends on those two and the coarse
centres alone, and never on the shard or the batch.
"""

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, count
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.metrics.nearest import VACANT, Blocks, landmarks_of

_FILED_UNDER = 16
"""Coarse centres. Twice as many cost twice as much, and find 2 to 7% more of the nearest."""
_EVERYWHERE = 256
"""The first landmarks, which every point meets, so that no list stays short."""


def prepare(metric: Metric, points: Points, workspace: Workspace, coarse: Points | None) -> Index:
    """The points' index, which folds in two levels if there are `coarse` centres."""
    index = metric.prepare(points, workspace)
    return index if coarse is None else _InvertedIndex(metric, index, count(points), coarse)


class _InvertedIndex(Index):
    def __init__(self, metric: Metric, index: Index, size: int, coarse: Points) -> None:
        self._metric, self._index, self._coarse = metric, index, coarse
        self._points = _by_cell(self._cells(index, size, 1), count(coarse))

    def distances(self, queries: Points) -> Floats:
        return self._index.distances(queries)

    def fold(self, queries: Points, first: int, nearest: Ints) -> None:
        size, cells = count(queries), count(self._coarse)
        if (early := max(_EVERYWHERE - first, 0)) >= size:
            self._index.fold(queries, first, nearest)
            return
        index = self._metric.prepare(queries[early:], Workspace())
        starts, filed = _by_cell(self._cells(index, size - early, _FILED_UNDER), cells)
        shared = np.tile(np.arange(early), cells)
        landmarks = np.insert(early + filed, np.repeat(starts[:-1], early), shared).astype(np.int32)
        blocks = Blocks(*self._points, starts + early * np.arange(cells + 1), landmarks)
        self._index.fold_blocks(queries, first, nearest, blocks)

    def _cells(self, index: Index, size: int, m: int) -> Array:
        nearest = np.full((size, min(m, count(self._coarse))), VACANT)
        index.fold(self._coarse, 0, nearest)
        return np.where(nearest < VACANT, landmarks_of(nearest), count(self._coarse))


def _by_cell(cells: Array, size: int) -> tuple[Ints, Ints]:
    """Where each cell starts, and the rows of `cells` that name it, rising. `size` is no cell."""
    flat = cells.astype(np.uint16).ravel()
    starts = np.append(0, np.cumsum(np.bincount(flat, minlength=size)[:size]))
    return starts, np.argsort(flat, kind="stable")[: starts[-1]] // cells.shape[1]
