"""The landmark graph Z'Z: two landmarks are linked by the points that lean on both."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlm.core.points import Array, Ints

ONE = 1 << 20
"""The greatest weight. Weights are integers, so their sums are exact."""


@dataclass(frozen=True)
class Links:
    """A shard's part of Z'Z in fixed point. Each pair is there once, as row * size + column."""

    cells: Ints
    sums: Ints

    @classmethod
    def summed(cls, parts: Sequence["Links"]) -> "Links":
        cells = np.concatenate([part.cells for part in parts])
        # Each part is sorted already, which a stable sort makes use of.
        order = np.argsort(cells, kind="stable")
        cells, sums = cells[order], np.concatenate([part.sums for part in parts])[order]
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        return cls(cells[starts], np.add.reduceat(sums, starts))


@dataclass(frozen=True)
class Graph:
    """Edges ``(a, b)`` with a <= b. A weight of 1 is all that one point has to give."""

    size: int
    a: Array
    b: Array
    weights: Array

    @classmethod
    def summed(cls, parts: Sequence[Links], size: int) -> "Graph":
        whole = Links.summed(parts)
        return cls(size, whole.cells // size, whole.cells % size, whole.sums / ONE**2)

    @cached_property
    def degrees(self) -> Array:
        """How many points' worth of weight each landmark holds."""
        others = self.weights * (self.a != self.b)
        return np.bincount(self.a, self.weights, self.size) + np.bincount(self.b, others, self.size)

    def dense(self) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self.a, self.b] = matrix[self.b, self.a] = self.weights
        return matrix

    def conductance(self, groups: Ints, k: int) -> float:
        """The normalised cut over k: the mean share of a cluster's weight that leaves it.

        A third of a point is counted as lost from each cluster, so that a few stray points with no
        links do not pass for a perfect one.
        """
        a, b = groups[self.a], groups[self.b]
        crossing = self.weights * (a != b)
        lost = np.bincount(a, crossing, k) + np.bincount(b, crossing, k)
        return float(np.mean((lost + 1 / 3) / (np.bincount(groups, self.degrees, k) + 1 / 3)))
