"""The table of classes against clusters, by its non-empty cells, and the measures it gives."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Ints
from distlm.evaluation.matching import heaviest_matching

_CLUSTER_BITS = 32
"""A cell's key is its class, then its cluster plus one, which is an int32."""


@dataclass(frozen=True)
class Contingency:
    classes: Ints
    clusters: Ints
    counts: Ints
    """With the two above, an entry for each cell of a cluster. Shape (cells,)."""
    class_sizes: Ints
    """With the unassigned records. Only classes that occur are numbered. Shape (classes,)."""
    unassigned: Ints
    """Shape (classes,)."""

    @classmethod
    def of(cls, parts: Iterable[tuple[Array, Array]]) -> "Contingency":
        """Count (classes, clusters) pairs of arrays. A class of -1 leaves a record out."""
        held = [np.zeros((2, 0), np.int64)]
        for classes, clusters in parts:
            keys = (classes.astype(np.int64) << _CLUSTER_BITS) + clusters + 1
            held.append(np.stack(np.unique(keys[classes >= 0], return_counts=True)))
            # Merging only when the cells have doubled keeps both the time and the memory low.
            if sum(part.size for part in held) > 2 * held[0].size:
                held = [_merged(held)]
        keys, counts = _merged(held)
        present, classes = np.unique(keys >> _CLUSTER_BITS, return_inverse=True)
        clusters = (keys & ((1 << _CLUSTER_BITS) - 1)) - 1
        kept = clusters >= 0
        return cls(
            classes[kept],
            clusters[kept],
            counts[kept],
            class_sizes=_totals(classes, counts, len(present)),
            unassigned=_totals(classes[~kept], counts[~kept], len(present)),
        )

    @property
    def n(self) -> int:
        return int(self.class_sizes.sum())

    @property
    def cluster_sizes(self) -> Ints:
        return _totals(self.clusters, self.counts)

    def matching_error(self) -> float:
        """The paper's dist(C, C'): the share of records outside the best one-to-one matching."""
        return 1 - heaviest_matching(self.classes, self.clusters, self.counts) / self.n

    def f_measure(self) -> float:
        """The paper's F(C, C'), with the classes as C."""
        both = self.class_sizes[self.classes] + self.cluster_sizes[self.clusters]
        best = np.zeros(len(self.class_sizes))
        np.maximum.at(best, self.classes, 2 * self.counts / both)
        return float((self.class_sizes * best).sum() / self.n)

    def adjusted_rand_index(self) -> float:
        """An unassigned record is a cluster of its own, and so is in no pair."""
        both, by_class, by_cluster, every = map(
            _pairs, (self.counts, self.class_sizes, self.cluster_sizes, np.array([self.n]))
        )
        by_chance = 2 * by_class * by_cluster
        most = every * (by_class + by_cluster) - by_chance
        return (2 * every * both - by_chance) / most if most else 1.0

    def bcubed(self) -> tuple[float, float, float]:
        """Precision, recall and their harmonic mean. An unassigned record is its own cluster."""
        squares = self.counts.astype(np.float64) ** 2
        precision = (squares / self.cluster_sizes[self.clusters]).sum() + self.unassigned.sum()
        recall = (squares / self.class_sizes[self.classes]).sum()
        recall += (self.unassigned / self.class_sizes).sum()
        precision, recall = float(precision / self.n), float(recall / self.n)
        return precision, recall, 2 * precision * recall / (precision + recall)


def _merged(parts: list[Ints]) -> Ints:
    """Each part, and the result, is a row of keys and a row of their counts."""
    keys, counts = np.concatenate(parts, axis=1)
    distinct, groups = np.unique(keys, return_inverse=True)
    return np.stack([distinct, _totals(groups, counts)])


def _totals(groups: Ints, counts: Ints, size: int = 0) -> Ints:
    return np.bincount(groups, counts, size).astype(np.int64)


def _pairs(sizes: Ints) -> int:
    """As a Python integer, since products of these pass 2**63 from 80,000 records."""
    distinct, times = (part.tolist() for part in np.unique(sizes, return_counts=True))
    return sum(n * size * (size - 1) // 2 for size, n in zip(distinct, times, strict=True))
