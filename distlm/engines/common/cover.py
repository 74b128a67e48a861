"""Greedy cover: visit the points in one order, and make each that is not covered a landmark.

Equal strings are one *entry*. Entries are visited by falling *priority*, and then by *rank*: a
seeded hash, which for a string comes from its letters. So all shards agree on the order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distlm.core.points import Array, Ints


class Visits:
    """The entries of some points, in the order of visits. Points of one rank are one entry."""

    def __init__(self, ranks: Array, priorities: Ints | None = None, first_point: int = 0) -> None:
        self._sorted, firsts, inverse = np.unique(ranks, return_index=True, return_inverse=True)
        priorities = np.zeros(len(firsts), np.int64) if priorities is None else priorities[firsts]
        order = np.argsort(-priorities, kind="stable")
        self._by_rank, self._first_point = np.argsort(order), first_point
        self.ranks, self.priorities = self._sorted[order], priorities[order]
        self.firsts = firsts[order]
        """Each entry's first point."""
        self.entries = self._by_rank[inverse]
        """Each point's entry."""
        self.copies = np.bincount(self.entries)

    def find(self, ranks: Array) -> tuple[Ints, Ints]:
        """Return the places of those `ranks` that are here, and their entries."""
        places = np.searchsorted(self._sorted, ranks)
        rows = np.flatnonzero(places < len(self._sorted))
        rows = rows[self._sorted[places[rows]] == ranks[rows]]
        return rows, self._by_rank[places[rows]]

    def first_of(self, uncovered: Ints, count: int) -> "Uncovered":
        """Return the first `count` of these entries, which are sorted."""
        first, left = uncovered[:count], int(self.copies[uncovered].sum())
        points = self._first_point + self.firsts[first]
        return Uncovered(count, self.ranks[first], self.priorities[first], points, left)


@dataclass(frozen=True)
class Uncovered:
    """The first `count` entries that no landmark covers: the candidates of the next batch."""

    count: int
    ranks: Array
    priorities: Ints
    points: Ints
    """The first copy of each in the input."""
    left: int
    """How many points are not covered."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((it.ranks, it.priorities, it.points) for it in parts), strict=True)
        ranks, priorities, points = map(np.concatenate, columns)
        count, left = parts[0].count, sum(it.left for it in parts)
        first = Visits(ranks, priorities).firsts[:count]
        return cls(count, ranks[first], priorities[first], points[first], left)


def greedy_cover(size: int, covers: Callable[[int], Array | list[int]]) -> Ints:
    """Return the candidates that no earlier chosen one covers. ``covers(i)`` indexes those of i."""
    is_covered, chosen = np.zeros(size, bool), []
    for candidate in range(size):
        if not is_covered[candidate]:
            chosen.append(candidate)
            is_covered[covers(candidate)] = True
    return np.array(chosen, np.int64)
