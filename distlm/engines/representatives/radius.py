"""A threshold on any metric's own distances. It is exact: a pair is left out only by a bound."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, count, size_in_bytes
from distlm.core.workspace import Workspace
from distlm.engines.common.cover import greedy_cover
from distlm.engines.representatives.parameters import INDEX_BYTES, SHORTEST_SLICE, SLICE_BYTES
from distlm.engines.representatives.threshold import Targets, Threshold
from distlm.metrics.base import Index, Metric
from distlm.metrics.ranges import WITH_RECALL, range_index
from distlm.metrics.ranges.base import RangeIndex


@dataclass(frozen=True)
class Radius(Threshold):
    most_in_batch = 1024

    metric: Metric
    radius: float
    recall: float | None = None
    """The share of the duplicates that a selection with an index must find."""

    @property
    def advice(self) -> str:  # type: ignore[override]
        advice = "Each queries all others, so the work is quadratic. A larger radius is faster"
        if self.recall is None and self.metric.name in WITH_RECALL:
            return f"{advice}, and --recall 0.99 finds 99% of the duplicates in near-linear time."
        return f"{advice}."

    @property
    def limit(self) -> np.float32:
        """Rounded as distances are, so that a Jaccard distance of 3/10 is within 0.3."""
        return np.float32(min(self.radius / self.metric.unit, float(np.finfo(np.float32).max)))

    def prepare(self, points: Points, places: Ints, workspace: Workspace) -> Targets:
        return _Neighbours(self, points, places, workspace)

    def cover(self, candidates: Points, distances: Callable[[], Floats]) -> Ints:
        places = np.arange(size := count(candidates))
        if not (index := self.ranges(candidates, places, Workspace())):
            return greedy_cover(size, (distances() <= self.limit).__getitem__)
        is_within = np.zeros((size, size), bool)
        for pairs in index.pairs(candidates, places):
            is_within[pairs.queries, pairs.points] = True
        return greedy_cover(size, is_within.__getitem__)

    def confidence(self, distances: Array) -> Array:
        return 1 - distances / (float(self.limit) or 1)

    def bytes_per_point(self) -> int:
        return INDEX_BYTES if range_index(self.metric) else 0

    def ranges(self, points: Points, places: Ints, workspace: Workspace) -> RangeIndex | None:
        """Return the metric's range search of ``points[places]``, if it has one that pays."""
        kind = range_index(self.metric)
        return kind.of(self.metric, points, places, self.limit, workspace) if kind else None


def match_nearest(matches: Array, entries: Array, owners: Array, distances: Floats) -> None:
    """Give each entry the nearest of its `owners` and its match. The earlier wins a tie."""
    before = matches["distance"][entries]
    np.minimum.at(matches["distance"], entries, distances.astype(np.float64))
    least = matches["distance"][entries]
    matches["owner"][entries[least < before]] = np.iinfo(np.int32).max
    is_least = distances == least
    np.minimum.at(matches["owner"], entries[is_least], owners[is_least].astype(np.int32))


class _Neighbours(Targets):
    def __init__(self, radius: Radius, points: Points, places: Ints, workspace: Workspace) -> None:
        self._radius, self._points, self._workspace = radius, points, workspace
        self._places, self._by_place = places, np.argsort(places)
        self._index: Index | None = None

    @cached_property
    def _ranges(self) -> RangeIndex | None:
        return self._radius.ranges(self._points, self._places, self._workspace)

    def offer(self, representatives: Points, first: int, matches: Array) -> None:
        if not self._ranges:
            self._offer_to_all(representatives, first, matches)
            return
        for pairs in self._ranges.pairs(representatives, np.flatnonzero(matches["distance"] > 0)):
            match_nearest(matches, pairs.points, first + pairs.queries, pairs.distances)

    def _offer_to_all(self, representatives: Points, first: int, matches: Array) -> None:
        """Compute the distance of every point that can still get nearer, a slice at a time."""
        live = self._by_place[matches["distance"][self._by_place] > 0]
        each = 4 * count(representatives) + size_in_bytes(self._points) // count(self._points)
        step = max(SHORTEST_SLICE, int(min(SLICE_BYTES, self._workspace.budget)) // each)
        for start in range(0, len(live), step):
            rows = live[start : start + step]
            distances = self._distances(representatives, self._places[rows])
            least = distances.min(axis=0)
            is_nearer = (least <= self._radius.limit) & (least < matches["distance"][rows])
            matches["owner"][rows[is_nearer]] = first + distances[:, is_nearer].argmin(axis=0)
            matches["distance"][rows[is_nearer]] = least[is_nearer]

    def _distances(self, queries: Points, places: Ints) -> Floats:
        metric, workspace = self._radius.metric, replace(self._workspace)
        self._index = index = metric.prepare_some(self._points, places, workspace)
        try:
            return index.distances(queries)
        finally:
            self.close()

    def close(self) -> None:
        index, self._index = self._index, None
        if index:
            index.close()
