"""A shard's labels: what an engine leaves behind, and what the write stage starts from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief

CONFIDENCE_BINS = 20
_BLOCK = 1 << 15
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

    cells: Array
    counts: Array

    @classmethod
    def of(cls, labels: Labels) -> "Tally":
        bins = (labels.confidence * CONFIDENCE_BINS).astype(np.int32)
        cells = (labels.clusters + 1) * np.int64(CONFIDENCE_BINS)
        found = np.unique(cells + np.minimum(bins, CONFIDENCE_BINS - 1), return_counts=True)
        return cls(*(it.astype(_narrowest(it.max(initial=0))) for it in found))

    @classmethod
    def summed(cls, parts: list["Tally"]) -> "Tally":
        if len(parts) == 1:
            return parts[0]
        cells = np.concatenate([part.cells for part in parts])
        cells.sort()
        cells = cells[np.append(True, cells[1:] != cells[:-1])[: len(cells)]]
        counts: Array = np.zeros(len(cells), _narrowest(sum(part.counts.sum() for part in parts)))
        for part in parts:
            counts[np.searchsorted(cells, part.cells)] += part.counts
        return cls(cells, counts)

    @property
    def homes(self) -> Ints:
        """Of each cell."""
        return self.cells // CONFIDENCE_BINS - 1

    @property
    def bins(self) -> Ints:
        return self.cells % CONFIDENCE_BINS

    def sizes(self, numbers: Array, k: int) -> Ints:
        """The points in each of k clusters, where home i is in cluster ``numbers[i]``."""
        sizes = np.zeros(k, np.int64)
        for block, clusters in self._clustered(numbers):
            np.add.at(sizes, clusters, block.counts)
        return sizes

    def histogram(self, numbers: Array) -> Ints:
        """The points that are in a cluster, by confidence."""
        counts = np.zeros(CONFIDENCE_BINS, np.int64)
        for block, _ in self._clustered(numbers):
            np.add.at(counts, block.bins, block.counts)
        return counts

    def _clustered(self, numbers: Array) -> Iterator[tuple["Tally", Array]]:
        """The cells that are in a cluster, a block at a time, and their clusters."""
        for start in range(np.searchsorted(self.cells, CONFIDENCE_BINS), len(self.cells), _BLOCK):
            cells, counts = self.cells[start : start + _BLOCK], self.counts[start : start + _BLOCK]
            counts = counts.astype(np.int64)
            clusters = numbers[cells // CONFIDENCE_BINS - 1]
            yield Tally(cells[clusters >= 0], counts[clusters >= 0]), clusters[clusters >= 0]


def _narrowest(most: int) -> type:
    """With a threshold, the driver holds a cell for nearly every record."""
    return np.int32 if most < 1 << 31 else np.int64


class PointLabels(Part):
    """The latest label of each point here. Until there is one, all are -1."""

    @brief()
    def __init__(self, shard: Shard) -> None:
        self.labels = Labels.empty(shard[Records].n_points)

    def set(self, labels: Labels) -> Tally:
        self.labels = labels
        return Tally.of(labels)
