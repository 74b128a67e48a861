"""The cells: centres from k-means on a sample, and how many of them a point is filed under."""

from dataclasses import dataclass, replace

import numpy as np
from numba import float32, float64, int32

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points
from distlm.core.workspace import Workspace
from distlm.engines.common.cover import greedy_cover
from distlm.engines.representatives.recall import parameters
from distlm.engines.representatives.recall.sample import (
    TRAINING,
    TUNING,
    Drawn,
    LocalVectors,
    first_neighbours,
)
from distlm.metrics.base import Metric
from distlm.metrics.nearest import VACANT, distances_of, landmarks_of
from distlm.metrics.ranges.projection import Projection
from distlm.metrics.ranges.sketches import NO_SCALES, close_pairs
from distlm.metrics.ranges.vectors import as_euclidean
from distlm.shard.calls import Shards
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard

_BLOCK = 1 << 22
"""Coordinates whose cells are found at a time."""


@dataclass(frozen=True)
class Filing:
    """A point is filed under its `probes` nearest centres, but for those beyond the `gap`.

    A centre's *gap* is how much further it is than the point's nearest.
    """

    metric: Metric
    centres: Floats
    probes: int = 1
    gap: float = np.inf

    def cells(self, points: Points) -> Array:
        """Return a row of cells for each point, with -1 for none."""
        cells = np.empty((len(points), self.probes), np.int32)
        step = max(_BLOCK // points.shape[1], len(self.centres))
        for start in range(0, len(points), step):
            nearest, gaps = self.nearest(points[start : start + step])
            cells[start : start + step] = np.where(gaps <= self.gap, nearest, -1)
        return cells

    def nearest(self, points: Points) -> tuple[Array, Array]:
        """Return each point's nearest centres, and their gaps."""
        nearest = np.full((len(points), self.probes), VACANT)
        if len(points):
            index = self.metric.prepare(points, Workspace())
            index.fold(self.metric.from_coordinates(self.centres), 0, nearest)
        distances = as_euclidean(self.metric, distances_of(nearest))
        return landmarks_of(nearest), distances - distances[:, :1]


class TrainingPoints(Part):
    def __init__(self, shard: Shard, points: Ints) -> None:
        records, self._points = shard[Records], None
        if len(rows := records.local(points)):
            self._points = records.workspace.gathered(records.points, rows)

    def homes(self, filing: Filing) -> Array:
        if self._points is None:
            return np.zeros(0, np.int32)
        return filing.cells(self._points)[:, 0]


def train(shards: Shards, metric: Metric, n: int, radius: float) -> tuple[Filing, Floats]:
    """Return the centres and their sample. The shards assign it, and the driver takes the means."""
    size = int(parameters.CELLS_PER_ROOT * n**0.5)
    share = parameters.SAMPLE_PER_CELL * size / n
    drawn = Drawn.joined(shards.ask(LocalVectors.draw, TRAINING, 0, share))
    order, sample = np.argsort(drawn.points), drawn.placed
    shards.build(TrainingPoints, drawn.points[order])
    origin = Projection.origin_of(sample)
    filing, homes = _spaced(metric, sample[:size], radius), np.empty(len(sample), np.int32)
    for _ in range(parameters.KMEANS_STEPS):
        homes[order] = np.concatenate(shards.ask(TrainingPoints.homes, filing))
        sums, squares = np.zeros(filing.centres.shape), np.zeros(filing.centres.shape)
        _add_up(sample, origin[0], homes, sums, squares)
        sizes = np.bincount(homes, minlength=len(sums))
        # In many dimensions a mean lies nearer the origin than its points do, and the nearest
        # would draw all others. So it is moved out as far as they are.
        lengths = np.maximum(sizes * np.square(sums).sum(axis=1), np.finfo(float).tiny ** 0.5)
        means = origin + sums * np.sqrt(squares.sum(axis=1) / lengths)[:, None]
        filing = _spaced(metric, means[sizes > 0].astype(np.float32), radius)
    shards.build(TrainingPoints, order[:0])
    return filing, sample


def _spaced(metric: Metric, centres: Floats, radius: float) -> Filing:
    """Drop each centre that is too near an earlier one, or that the metric cannot take."""
    points = metric.from_coordinates(centres)
    if (invalid := metric.invalid(points)) is not None and not invalid.all():
        points = points[~invalid]
    placed, apart = metric.coordinates(points), parameters.CENTRES_APART * radius
    assert placed is not None
    rows = np.arange(len(placed))
    near: list[list[int]] = [[] for _ in rows]
    sketches = Projection(apart, Projection.origin_of(placed)).sketches(placed, rows, NO_SCALES)
    for pairs in close_pairs(sketches, rows, sketches, rows, np.array([[0, len(rows)] * 2]), True):
        for a, b in pairs[
            np.linalg.norm(placed[pairs[:, 0]] - placed[pairs[:, 1]], axis=1) <= apart
        ]:
            near[a].append(b)
    return Filing(metric, placed[greedy_cover(len(rows), near.__getitem__)])


def _duplicates(shards: Shards, n: int, recall: float) -> tuple[list[Floats], int]:
    """Return the two sides of a sample of duplicate pairs, and the exact queries that it took.

    A group gives one pair, so that a crowd of easy copies cannot hide the misses among the rest.
    """
    wanted, found, asked = parameters.EXPECTED_MISSES / (1 - recall), [], 0
    size, most = parameters.FIRST_QUERIES, min(parameters.MOST_QUERIES, n // 4)
    while (size := min(size, most)) > asked:
        drawn = Drawn.joined(shards.ask(LocalVectors.draw, TUNING, asked / n, size / n))
        near = first_neighbours(shards, drawn)
        found.append((near.points, drawn.placed[near.keys.astype(np.int64)], near.placed))
        groups, *sides = map(np.concatenate, zip(*found, strict=True))
        asked, kept = size, np.unique(groups, return_index=True)[1]
        size = asked if len(kept) >= wanted else int(1.1 * asked * wanted / max(len(kept), 1))
    return [side[kept] for side in sides], asked


def tuned(
    shards: Shards, filing: Filing, sample: Floats, n: int, radius: float, recall: float
) -> tuple[Filing | None, int]:
    """Return the cheapest filing that reaches the recall, if one pays, and the queries it took."""
    sides, asked = _duplicates(shards, n, recall)
    widest = replace(filing, probes=min(parameters.MOST_PROBES, len(filing.centres)))
    to_points = filing.metric.from_coordinates
    (a, a_gaps), (b, b_gaps) = (widest.nearest(to_points(side)) for side in sides)
    pair, i, j = np.nonzero(a[:, :, None] == b[:, None, :])
    # For each pair and each number of probes, the least gap at which the two share a cell.
    gaps = np.full(a.shape, np.inf)
    np.minimum.at(gaps, (pair, np.maximum(i, j)), np.maximum(a_gaps[pair, i], b_gaps[pair, j]))
    if not (chosen := _fewest_probes(widest, np.minimum.accumulate(gaps, axis=1), radius, recall)):
        return None, asked
    cells = chosen.cells(to_points(sample[: parameters.FIRST_QUERIES]))
    sizes = np.bincount(cells[cells >= 0])
    return (
        chosen if sizes @ (sizes - 1) <= parameters.MOST_SHARE * len(cells) ** 2 else None
    ), asked


def _fewest_probes(widest: Filing, gaps: Array, radius: float, recall: float) -> Filing | None:
    misses, allowed = np.isinf(gaps).sum(axis=0), (1 - recall) * len(gaps)
    if allowed >= parameters.DEVIATIONS:
        is_enough = misses + parameters.DEVIATIONS * np.sqrt(misses + 1) <= allowed
        needed = gaps[:, last := int(is_enough.argmax())]
        gap = parameters.GAP_MARGIN * float(needed[np.isfinite(needed)].max(initial=0))
        return replace(widest, probes=last + 1, gap=gap) if is_enough.any() else None
    # By the triangle inequality, no neighbour's nearest centre has a gap above two radii.
    probes = max(2 * int(misses.argmin() + 1), parameters.UNTUNED_PROBES)
    chosen = replace(widest, probes=min(probes, widest.probes), gap=2 * radius)
    return None if misses.min() else chosen


@kernel((reads(float32, 2), reads(float32), reads(int32), writes(float64, 2), writes(float64, 2)))
def _add_up(points: Floats, origin: Floats, homes: Array, sums: Array, squares: Array) -> None:
    for i in range(len(points)):
        point, total, square = points[i], sums[homes[i]], squares[homes[i]]
        for j in range(len(origin)):
            step = np.float64(point[j]) - origin[j]
            total[j] += step
            square[j] += step * step
