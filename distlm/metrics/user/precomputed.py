"""Distances that the user has already, as a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from distlm.core.points import Floats, Ints, Points
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.sources import ReadOptions, Source
from distlm.sources.matrix import MatrixSource, Numbers


@dataclass(frozen=True)
class Precomputed(Metric):
    name = "precomputed"
    kinds = ("vectors",)
    costly = False

    n: int | None = None
    """The run's points. Once it is set, an input holds the distances from new points to those."""

    def open(self, data: Any, options: ReadOptions) -> Source:
        return MatrixSource(data, options, self.n)

    def statistics(self, points: Points) -> int:
        return len(points)

    def calibrated(self, statistics: Sequence[int]) -> Self:
        return replace(self, n=sum(statistics))

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        return _MatrixIndex(points, slice(None))

    def prepare_some(self, points: Points, places: Ints, workspace: Workspace) -> Index:
        return _MatrixIndex(points[int(places[0]) : int(places[-1]) + 1], places - places[0])


class _MatrixIndex(Index):
    def __init__(self, points: Numbers, places: Ints | slice) -> None:
        self._points, self._places = points, places

    def distances(self, queries: Points) -> Floats:
        return self._points.distances_from(queries[:, 0])[:, self._places]
