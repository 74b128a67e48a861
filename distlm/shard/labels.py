"""A shard's labels: what an engine leaves behind, and what the write stage starts from."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief

CONFIDENCE_BINS = 20
ALIGNMENT = np.dtype([("length", "<i8"), ("is_reversed", "?")])


@dataclass(frozen=True)
class Labels:
    clusters: Array
    """int32, and -1 for none. From an engine or a rule these are homes: see `Levels`."""
    confidence: Floats
    alignments: Array | None = None
    """In a run by identity, an `ALIGNMENT` for each point: what other programs' formats need."""

    @classmethod
    def empty(cls, size: int) -> "Labels":
        return cls(np.full(size, -1, np.int32), np.zeros(size, np.float32))

    def part(self, start: int, stop: int) -> "Labels":
        return Labels(self.clusters[start:stop], self.confidence[start:stop])

    def mapped(self, numbers: Array) -> "Labels":
        """With home i as cluster ``numbers[i]``. Where that is -1, the confidence is 0."""
        clusters = np.append(numbers, -1).astype(np.int32)[self.clusters]
        if numbers.min(initial=0) >= 0:
            return Labels(clusters, self.confidence)
        return Labels(clusters, self.confidence * ((clusters >= 0) | (self.clusters < 0)))


@dataclass(frozen=True)
class Tally:
    """Points counted by home, from -1 up, and by bin of confidence. Empty cells are left out."""

    cells: Ints
    counts: Ints

    @classmethod
    def of(cls, labels: Labels) -> "Tally":
        bins = (labels.confidence * CONFIDENCE_BINS).astype(np.int32)
        cells = (labels.clusters + 1) * np.int64(CONFIDENCE_BINS)
        return cls(*np.unique(cells + np.minimum(bins, CONFIDENCE_BINS - 1), return_counts=True))

    @classmethod
    def summed(cls, parts: list["Tally"]) -> "Tally":
        cells, order = np.unique(np.concatenate([it.cells for it in parts]), return_inverse=True)
        counts = np.bincount(order, np.concatenate([it.counts for it in parts]), len(cells))
        return cls(cells, counts.astype(np.int64))

    @property
    def homes(self) -> Ints:
        """Of each cell."""
        return self.cells // CONFIDENCE_BINS - 1

    @property
    def bins(self) -> Ints:
        return self.cells % CONFIDENCE_BINS

    def sizes(self, numbers: Array, k: int) -> Ints:
        """The points in each of k clusters, where home i is in cluster ``numbers[i]``."""
        clusters = np.append(numbers, -1)[self.homes]
        return np.bincount(clusters + 1, self.counts, k + 1)[1:].astype(np.int64)

    def histogram(self, numbers: Array) -> Ints:
        """The points that are in a cluster, by confidence."""
        counts = self.counts * (np.append(numbers, -1)[self.homes] >= 0)
        return np.bincount(self.bins, counts, CONFIDENCE_BINS).astype(np.int64)


class PointLabels(Part):
    """The latest label of each point here. Until there is one, all are -1."""

    @brief()
    def __init__(self, shard: Shard) -> None:
        self.labels = Labels.empty(shard[Records].n_points)

    def set(self, labels: Labels) -> Tally:
        self.labels = labels
        return Tally.of(labels)
