"""A threshold on any metric's own distances. It is exact: every pair that matters is computed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, count, size_in_bytes
from distlm.core.workspace import Workspace
from distlm.engines.common.cover import greedy_cover
from distlm.engines.representatives.parameters import SHORTEST_SLICE, SLICE_BYTES
from distlm.engines.representatives.threshold import Targets, Threshold
from distlm.metrics.base import Index, Metric


@dataclass(frozen=True)
class Radius(Threshold):
    most_in_batch = 1024
    advice = "Each queries all other points, so the work is quadratic. A larger radius is faster."

    metric: Metric
    radius: float

    @property
    def limit(self) -> np.float32:
        """Rounded as distances are, so that a Jaccard distance of 3/10 is within 0.3."""
        return np.float32(min(self.radius / self.metric.unit, float(np.finfo(np.float32).max)))

    def prepare(self, points: Points, places: Ints, workspace: Workspace) -> Targets:
        return _Slices(self, points, places, workspace)

    def cover(self, candidates: Points, distances: Callable[[], Floats]) -> Ints:
        return greedy_cover(count(candidates), (distances() <= self.limit).__getitem__)

    def confidence(self, distances: Array) -> Array:
        return 1 - distances / (float(self.limit) or 1)


class _Slices(Targets):
    """The points are indexed a slice at a time, without those that cannot get any nearer."""

    def __init__(self, radius: Radius, points: Points, places: Ints, workspace: Workspace) -> None:
        self._radius, self._points, self._workspace = radius, points, workspace
        self._places, self._by_place = places, np.argsort(places)
        self._index: Index | None = None

    def offer(self, representatives: Points, first: int, matches: Array) -> None:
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
