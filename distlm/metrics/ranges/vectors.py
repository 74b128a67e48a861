"""The range search of dense vectors, under the euclidean and the cosine distance."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numba import boolean, float32, int64

from distlm.core import simd
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, is_sparse
from distlm.core.workspace import Workspace
from distlm.metrics.numeric.dense_kernels import HALF_SQUARED
from distlm.metrics.ranges.base import Pairs, RangeIndex
from distlm.metrics.ranges.projection import SAMPLE, Projection
from distlm.metrics.ranges.sketches import LANES, NO_SCALES, WIDEST, close_pairs, sketched

_TRIED, _MOST_SURVIVORS = 256, 1 / 16
"""If a greater share of the pairs of so many points pass the bound, it does not pay."""


def can_sketch(points: Points) -> bool:
    return not is_sparse(points) and points.shape[1] <= WIDEST


def as_euclidean(metric: Any, distances: Any) -> Any:
    """Return distances of the metric as those between placed vectors, in float64."""
    distances = np.asarray(distances, np.float64)[()]
    return np.sqrt(2 * distances) if metric.form == HALF_SQUARED else distances


class Vectors:
    """Points as the metric's kernels see them, which is called *placed*, without a copy."""

    def __init__(self, metric: Any, points: Points, workspace: Workspace) -> None:
        self._is_half = metric.form == HALF_SQUARED
        self.values: Floats = metric.narrowed(points, workspace)
        self._workspace, size = workspace, len(self.values)
        parts = workspace.windows(self.values, np.arange(size))
        self.scales: Floats = np.concatenate([metric.scales(self.values[it]) for it in parts])

    def placed(self, rows: Ints) -> Floats:
        placed = self._workspace.gathered(self.values, rows)
        if len(self.scales):
            placed *= self.scales[rows, None]
        return placed

    def sketches(self, rows: Ints, centres: Floats, cells: Ints, radius: float, most: int) -> Array:
        return sketched(self.values, rows, self.scales, centres, cells, radius, most)

    def distances(self, placed: Floats, queries: Ints, rows: Ints) -> Floats:
        """Return the metric's own distance from each ``placed[queries[i]]`` to ``rows[i]``."""
        out, spare = np.empty(len(rows), np.float32), np.empty(len(rows) + LANES, np.float32)
        queries, rows = (np.ascontiguousarray(it, np.int64) for it in (queries, rows))
        for part in self._workspace.windows(self.values, rows):
            pairs = placed, queries[part], self.values, rows[part]
            _distances(self._is_half, *pairs, self.scales, spare)
            out[part] = spare[: len(rows[part])]
        return out


class Scan:
    """Queries that are set against any sketches of one projection."""

    def __init__(self, placed: Floats, projection: Projection, limit: np.float32) -> None:
        self._placed, self._limit = placed, limit
        self._sketches = projection.sketches(placed, np.arange(len(placed)), NO_SCALES)

    def pairs(
        self, queries: Ints, vectors: Vectors, rows: Ints, sketches: Array, among: Ints
    ) -> Iterator[Pairs]:
        """Yield the pairs of `queries` with the points `among` the `sketches` of these `rows`."""
        group = np.array([[0, len(queries), 0, len(among)]])
        for close in close_pairs(self._sketches, queries, sketches, among, group):
            distances = vectors.distances(self._placed, close[:, 0], rows[close[:, 1]])
            yield Pairs(close[:, 0], close[:, 1], distances).within(self._limit)


class VectorRanges(RangeIndex):
    def __init__(
        self, metric: Any, points: Points, places: Ints, limit: np.float32, workspace: Workspace
    ) -> None:
        self._metric, self._places, self._limit = metric, places, limit
        self._vectors = vectors = Vectors(metric, points, workspace)
        drawn = np.random.default_rng(0).choice(places, min(len(places), SAMPLE), replace=False)
        self._projection = Projection.fitted(vectors.placed(drawn), as_euclidean(metric, limit))
        self._sketches = self._projection.sketches(
            vectors.values, places, vectors.scales, workspace
        )

    @classmethod
    def of(
        cls, metric: Any, points: Points, places: Ints, limit: np.float32, workspace: Workspace
    ) -> Self | None:
        if not can_sketch(points):
            return None
        index = cls(metric, points, places, limit, workspace)
        tried = np.arange(0, len(places), -(-len(places) // _TRIED))
        group, sketches = np.array([[0, len(tried)] * 2]), index._sketches
        passing = sum(map(len, close_pairs(sketches, tried, sketches, tried, group, True)))
        return index if passing <= _MOST_SURVIVORS * len(tried) ** 2 / 2 else None

    def pairs(self, queries: Points, among: Ints) -> Iterator[Pairs]:
        placed = self._metric.placed(queries)
        return Scan(placed, self._projection, self._limit).pairs(
            np.arange(len(placed)), self._vectors, self._places, self._sketches, among
        )


@kernel(
    (
        *(boolean, reads(float32, 2), reads(int64), reads(float32, 2), reads(int64)),
        *(reads(float32), writes(float32)),
    )
)
def _distances(
    is_half: bool,
    placed: Floats,
    queries: Ints,
    vectors: Floats,
    rows: Ints,
    scales: Floats,
    out: Floats,
) -> None:
    """One pair to a lane, so that coordinates are summed in the order of `dense_kernels`."""
    width = vectors.shape[1]
    steps = np.zeros((LANES, -(-width // LANES) * LANES), np.float32)
    starts = np.arange(LANES) * steps.shape[1]
    for first in range(0, len(rows), LANES):
        for i in range(first, min(first + LANES, len(rows))):
            for j in range(0, width, 16):
                simd.prefetch(vectors, rows[min(i + 4, len(rows) - 1)] * width + j)
            query, vector, step = placed[queries[i]], vectors[rows[i]], steps[i - first]
            scale = scales[rows[i]] if len(scales) else np.float32(1)
            for j in range(width):
                step[j] = vector[j] * scale - query[j]
        total = simd.splat(out, 0)
        for j in range(0, width, LANES):
            square = simd.columns(steps, starts, j)
            for k in range(LANES):
                total = simd.add_square(total, square[k])
        half = simd.multiply(total, simd.splat(out, 0.5))
        simd.store(out, first, half if is_half else simd.square_root(total))
