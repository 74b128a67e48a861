"""A search for the nearest landmarks in two levels: an inverted file with multiple assignment.

Each landmark is filed under its nearest few *coarse centres*, and a point meets only those filed
under its own nearest one. Whether a point meets a landmark thus depends on those two and the coarse
centres alone, and never on the shard or the batch.
"""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, count
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.metrics.nearest import VACANT, Blocks, landmarks_of

_EVERYWHERE = 256
"""The first landmarks, which every point meets, so that no list stays short."""
_NEAR, _MOST_LOST = 4, 0.005
"""A point is lost if it meets none of its nearest so many. It may then get any cluster."""
_FEWEST_FILINGS, _MOST_FILINGS = 16, 128
"""With fewer, the far end of a list is often wrong. Noise would ask for ever more, to no use."""


@dataclass(frozen=True)
class Coarse:
    centres: Points
    filings: int
    """The centres under which each landmark is filed."""

    @classmethod
    def tuned(cls, metric: Metric, centres: Points, points: Points, landmarks: Points) -> "Coarse":
        """With enough filings that next to none of these `points` is lost among `landmarks`."""
        index = metric.prepare(points, Workspace())
        cells = landmarks_of(_nearest(index, count(points), centres, 1)).ravel()
        near = landmarks_of(_nearest(index, count(points), landmarks, _NEAR))
        ranks = np.full(len(cells), _MOST_FILINGS)
        for column in near.T:
            distances = metric.prepare(landmarks[column], Workspace()).distances(centres)
            own = distances[cells, np.arange(len(cells))]
            ranks = np.minimum(ranks, (distances <= own).sum(axis=0))
        enough = int(np.quantile(ranks, 1 - _MOST_LOST, method="higher"))
        return cls(centres, max(enough, _FEWEST_FILINGS))


def prepare(metric: Metric, points: Points, workspace: Workspace, coarse: Coarse | None) -> Index:
    """The points' index, which folds in two levels if there are `coarse` centres."""
    index = metric.prepare(points, workspace)
    return _InvertedIndex(metric, index, count(points), coarse) if coarse else index


class _InvertedIndex(Index):
    def __init__(self, metric: Metric, index: Index, size: int, coarse: Coarse) -> None:
        self._metric, self._index, self._coarse = metric, index, coarse
        self._points = self._by_cell(index, size, 1)

    def distances(self, queries: Points) -> Floats:
        return self._index.distances(queries)

    def fold(self, queries: Points, first: int, nearest: Ints) -> None:
        if (early := max(_EVERYWHERE - first, 0)) >= count(queries):
            self._index.fold(queries, first, nearest)
            return
        index = self._metric.prepare(queries[early:], Workspace())
        starts, filed = self._by_cell(index, count(queries) - early, self._coarse.filings)
        shared = np.tile(np.arange(early), len(starts) - 1)
        landmarks = np.insert(early + filed.astype(np.int32), starts[:-1].repeat(early), shared)
        blocks = Blocks(*self._points, starts + early * np.arange(len(starts)), landmarks)
        self._index.fold_blocks(queries, first, nearest, blocks)

    def _by_cell(self, index: Index, size: int, m: int) -> tuple[Ints, Ints]:
        """Where each cell starts, and the rows of `index` under their `m` nearest centres.

        A centre at no finite distance does not count.
        """
        nearest = _nearest(index, size, centres := self._coarse.centres, m)
        cells: Array = nearest.astype(np.uint16).ravel()
        cells[nearest.ravel() == VACANT] = none = count(centres)
        starts = np.append(0, np.cumsum(np.bincount(cells, minlength=none)[:none]))
        return starts, np.argsort(cells, kind="stable")[: starts[-1]] // nearest.shape[1]


def _nearest(index: Index, size: int, queries: Points, m: int) -> Ints:
    nearest = np.full((size, min(m, count(queries))), VACANT)
    index.fold(queries, 0, nearest)
    return nearest
