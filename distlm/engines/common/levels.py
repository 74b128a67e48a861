"""Nested levels of clusters, as a table from each point's home to its cluster at each level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distlm.core.points import Array
from distlm.shard.labels import Tally


@dataclass(frozen=True)
class Levels:
    """A *home* is a leaf of the hierarchy, such as a landmark. An engine numbers them from 0."""

    clusters: Array
    """Shape (levels, homes), the coarsest level first, with -1 for no cluster."""
    own: int = 0
    """The level that is the run's own."""

    @classmethod
    def flat(cls, k: int) -> "Levels":
        """One level, in which each home is a cluster."""
        return cls(np.arange(k, dtype=np.int32)[None])

    @property
    def numbers(self) -> Array:
        """Each home's cluster at the run's own level."""
        return self.clusters[self.own]

    @property
    def ks(self) -> list[int]:
        return (self.clusters.max(axis=1, initial=-1) + 1).tolist()

    def summary(self, tally: Tally, n_records: int) -> dict[str, Any]:
        """The entries of run.json that follow from the own level."""
        sizes = tally.sizes(self.numbers, self.ks[self.own])
        return {
            "k": len(sizes),
            "levels": self.ks,
            "cluster_sizes": sizes.tolist(),
            "unassigned": n_records - int(sizes.sum()),
            "confidence_histogram": tally.histogram(self.numbers).tolist(),
        }

    def numbered(self, tally: Tally, min_size: int) -> "Levels":
        """The levels as a run has them: clusters of `min_size` or more, numbered by falling size.

        Counting outward from the own level, one is dropped unless it has fewer clusters than all
        finer ones and more than all coarser ones. Otherwise k would not name a level, or a smaller
        k would not mean a coarser one, as when two lone points merge into a cluster.
        """
        rows = [_by_falling_size(row, tally, min_size) for row in self.clusters]
        ks, kept = [int(row.max(initial=-1)) + 1 for row in rows], [self.own]
        for level in reversed(range(self.own)):
            if 0 < ks[level] < ks[kept[0]]:
                kept.insert(0, level)
        for level in range(self.own + 1, len(rows)):
            if ks[level] > ks[kept[-1]]:
                kept.append(level)
        return Levels(np.array([rows[level] for level in kept]), kept.index(self.own))


def _by_falling_size(clusters: Array, tally: Tally, min_size: int) -> Array:
    sizes = tally.sizes(clusters, int(clusters.max(initial=-1)) + 1)
    kept, numbers = np.count_nonzero(sizes >= min_size), np.full(len(sizes) + 1, -1, np.int32)
    order = np.argsort(np.negative(sizes, out=sizes), kind="stable")
    numbers[order[:kept]] = np.arange(kept, dtype=np.int32)
    return numbers[clusters]
