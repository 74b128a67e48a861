"""The euclidean, manhattan and cosine distances, computed in float32."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, count, is_sparse
from distlm.core.workspace import Workspace, aligned
from distlm.metrics.base import Index, Metric
from distlm.metrics.nearest import VACANT, Blocks, fold_all, landmarks_of
from distlm.metrics.numeric import dense_kernels as kernels
from distlm.metrics.numeric import screening
from distlm.metrics.numeric.sparse import SparseIndex, largest_values

_CHUNK = 1 << 18
"""Numbers to convert at a time."""
_SLICE = 4096
"""Points whose distances to a batch of queries stay in the cache."""
_NARROW = 256
"""Sparse rows up to this width are made dense a block at a time, for the dense form's distances."""


@dataclass(frozen=True)
class _VectorMetric(Metric):
    kinds = ("vectors",)
    costly, is_sampled = False, True
    lookahead = 32
    form: ClassVar[int]
    """Selects the sum. A new one needs cases in `dense_kernels`, `sparse` and `screening`."""

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        if not is_sparse(points):
            return _DenseIndex(self, points, workspace)
        if _is_wide(points):
            return SparseIndex(self.form, points, 1 / self.unit)
        if count(points) * points.shape[1] <= 4 * _CHUNK:
            return _DenseIndex(self, points.toarray(), workspace)
        return _BlockIndex(self, points)

    def coordinates(self, points: Points) -> Floats | None:
        return None if _is_wide(points) else self.placed(points)

    def placed(self, points: Points) -> Floats:
        """Dense, in float32 and scaled: as the kernels take queries."""
        placed = self.narrowed(points.toarray() if is_sparse(points) else points, Workspace())
        return placed * scales[:, None] if len(scales := self.scales(placed)) else placed

    def narrowed(self, points: Array, workspace: Workspace) -> Floats:
        """The points in float32. They are copied only if they must change."""
        if points.dtype == np.float32 and self.keeps_float32:
            return np.ascontiguousarray(points)
        out = workspace.empty(points.shape, np.float32)
        rows = max(1, _CHUNK // points.shape[1])
        for start in range(0, len(points), rows):
            out[start : start + rows] = self.in_range(points[start : start + rows])
        return out

    @property
    def keeps_float32(self) -> bool:
        return True

    def in_range(self, points: Array) -> Array:
        """Points with the same distances that float32 can hold."""
        return points

    def scales(self, points: Floats) -> Floats:
        """A factor for each point, or none."""
        return np.empty(0, np.float32)


@dataclass(frozen=True)
class _Minkowski(_VectorMetric):
    origin: Sequence[float] | None = None
    """Subtracted before float64 is narrowed, where a common offset would swallow the detail."""
    exponent: int = 0
    """Coordinates are divided by 2 to this power, where their squares would leave float32."""

    def statistics(self, points: Points) -> tuple[Array, Array]:
        if _is_wide(points):
            # One pair of bounds for all columns. It spans 0, so it calls for no origin.
            high = np.abs(points.data).max(initial=0, keepdims=True)
            return -high, high
        first = points[:1].toarray() if is_sparse(points) else points
        low, high = first[0].copy(), first[0].copy()
        for _, block in _blocks(points) if is_sparse(points) else [(0, points)]:
            kernels.widen_bounds(block, low, high)
        return low, high

    def calibrated(self, statistics: Sequence[tuple[Array, Array]]) -> Self:
        low = np.min([bounds[0] for bounds in statistics], axis=0)
        high = np.max([bounds[1] for bounds in statistics], axis=0)
        half_range = high.astype(np.float64) / 2 - low.astype(np.float64) / 2
        exponent = math.frexp(half_range.max())[1]
        exponent = 0 if -16 <= exponent <= 48 else max(exponent - 32, -1000)
        # Such a subtraction is exact, so float32 input would gain nothing from it, unless it is
        # about to be scaled.
        origin = np.where(np.abs(low) / 32 > half_range, low, 0)
        needed = origin.any() and (low.dtype != np.float32 or exponent != 0)
        return replace(self, origin=origin.tolist() if needed else None, exponent=exponent)

    @property
    def keeps_float32(self) -> bool:
        return self.origin is None and self.exponent == 0

    def in_range(self, points: Array) -> Array:
        if self.origin is not None:
            points = points - np.asarray(self.origin, np.float64)
        return np.ldexp(points, -self.exponent, dtype=np.float64) if self.exponent else points

    def from_coordinates(self, coordinates: Floats) -> Points:
        if self.keeps_float32:
            return coordinates
        return np.ldexp(coordinates, self.exponent, dtype=np.float64) + (self.origin or 0.0)

    @property
    def unit(self) -> float:
        return math.ldexp(1.0, self.exponent)


@dataclass(frozen=True)
class Euclidean(_Minkowski):
    name = "euclidean"
    form = kernels.EUCLIDEAN


@dataclass(frozen=True)
class Manhattan(_Minkowski):
    name = "manhattan"
    form = kernels.MANHATTAN


@dataclass(frozen=True)
class Cosine(_VectorMetric):
    """1 - cos, as half the squared distance between unit vectors, which keeps small angles."""

    name = "cosine"
    power = 2
    form = kernels.HALF_SQUARED
    invalid_reason = "a zero vector has no cosine distance"

    def invalid(self, points: Points) -> Array:
        if is_sparse(points):
            largest = largest_values(points)
        else:
            largest = np.maximum(points.max(axis=1), -points.min(axis=1))
        return largest < np.finfo(points.dtype).tiny

    def in_range(self, points: Array) -> Array:
        return np.ldexp(points, -np.frexp(np.abs(points).max(axis=1, keepdims=True))[1])

    def scales(self, points: Floats) -> Floats:
        norms = np.empty(len(points))
        kernels.fill_norms(points, norms)
        return (1 / norms).astype(np.float32)


class _DenseIndex(Index):
    def __init__(self, metric: _VectorMetric, points: Array, workspace: Workspace) -> None:
        self._metric = metric
        self._points = metric.narrowed(points, workspace)
        scales = metric.scales(self._points)
        self._scales = np.pad(scales, (0, kernels.TILE)) if len(scales) else scales

    def distances(self, queries: Points) -> Floats:
        out = np.empty((count(queries), len(self._points)), np.float32)
        self.fill(queries, out, np.arange(len(out)))
        return out

    def fill(self, queries: Points, out: Floats, slots: Ints) -> None:
        queries = self._metric.placed(queries)
        width = queries.shape[1]
        tile = aligned(width * kernels.TILE, np.float32)
        tile.fill(0)
        # More queries than this would push each other out of the cache between tiles.
        most = max(32, min(256, (1 << 16) // width // kernels.GROUP * kernels.GROUP))
        for start in range(0, len(queries), most):
            part = queries[start : start + most]
            groups = np.zeros((-(-len(part) // kernels.GROUP) * kernels.GROUP, width), np.float32)
            groups[: len(part)] = part
            strip = aligned(len(groups) * kernels.STRIP, np.float32)
            groups = groups.reshape(-1, kernels.GROUP, width).transpose(0, 2, 1).copy()
            kernels.fill_distances(
                self._metric.form,
                *(self._points, self._scales, groups, tile, strip),
                *(out, slots[start : start + most]),
            )

    def fold(self, queries: Points, first: int, nearest: Ints) -> None:
        if screening.is_faster(self._metric.form, queries.shape, nearest.shape[1]):
            self.fold_blocks(queries, first, nearest, Blocks.whole(len(nearest), count(queries)))
            return
        for start in range(0, len(nearest), _SLICE):
            index = copy(self)
            index._points = self._points[start : start + _SLICE]
            index._scales = self._scales[start:]
            fold_all(index.distances, queries, first, nearest[start : start + _SLICE])

    def fold_blocks(self, queries: Points, first: int, nearest: Ints, blocks: Blocks) -> None:
        form, placed = self._metric.form, self._metric.placed
        if screening.is_faster(form, queries.shape, nearest.shape[1]):
            screening.fold(
                form, self._points, self._scales, placed(queries), first, nearest, blocks
            )
        else:
            _fold_each(self._some, queries, first, nearest, blocks)

    def _some(self, rows: Ints) -> Index:
        index = copy(self)
        index._points = self._points[rows]
        if len(self._scales):
            index._scales = np.pad(self._scales[rows], (0, kernels.TILE))
        return index


class _BlockIndex(Index):
    def __init__(self, metric: _VectorMetric, points: Points) -> None:
        self._metric, self._points = metric, points

    def distances(self, queries: Points) -> Floats:
        queries = queries.toarray() if is_sparse(queries) else queries
        out = np.empty((len(queries), count(self._points)), np.float32)
        for start, block in _blocks(self._points):
            index = _DenseIndex(self._metric, block, Workspace())
            out[:, start : start + len(block)] = index.distances(queries)
        return out

    def fold(self, queries: Points, first: int, nearest: Ints) -> None:
        for start, block in _blocks(self._points):
            index = _DenseIndex(self._metric, block, Workspace())
            index.fold(queries, first, nearest[start : start + len(block)])

    def fold_blocks(self, queries: Points, first: int, nearest: Ints, blocks: Blocks) -> None:
        def some(rows: Ints) -> Index:
            return _BlockIndex(self._metric, self._points[rows])

        _fold_each(some, queries, first, nearest, blocks)


def _fold_each(
    index_of: Callable[[Ints], Index], queries: Points, first: int, nearest: Ints, blocks: Blocks
) -> None:
    """`Index.fold_blocks`, with an index of its own for each block."""
    for rows, landmarks in blocks:
        found = np.full((len(rows), nearest.shape[1]), VACANT)
        index_of(rows).fold(queries[landmarks], 0, found)
        places = landmarks_of(found)
        found += np.where(found < VACANT, first + landmarks[places] - places, 0)
        nearest[rows] = np.sort(np.hstack([nearest[rows], found]))[:, : nearest.shape[1]]


def _is_wide(points: Points) -> bool:
    return is_sparse(points) and points.shape[1] > _NARROW


def _blocks(points: Points) -> Iterator[tuple[int, Array]]:
    rows = 4 * _CHUNK // points.shape[1]
    for start in range(0, count(points), rows):
        yield start, points[start : start + rows].toarray()
