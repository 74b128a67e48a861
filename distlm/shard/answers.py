"""The answers to the landmarks' queries, for some points, and what is derived from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distlm.algorithm.assignment import Labels, Rule
from distlm.algorithm.neighbours import Neighbours
from distlm.core.points import Floats, Ints, Points, is_strings
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.shard.duplicates import zero_duplicates

_BLOCK_CELLS = 1 << 20


def answer(index: Index, points: Points, queries: Points, out: Floats, slots: Ints) -> None:
    index.fill(queries, out, slots)
    if is_strings(points):
        zero_duplicates(points, queries, out, slots)


@dataclass(frozen=True)
class Answers:
    metric: Metric
    distances: Floats
    """Shape (landmarks, points)."""
    landmark_traits: Floats | None
    traits: Floats | None

    def columns(self, points: Ints, workspace: Workspace) -> "Answers":
        traits = None if self.traits is None else self.traits[points]
        distances = workspace.empty((len(self.distances), len(points)), np.float32)
        # Any mode but the default writes straight into `out`.
        self.distances.take(points, axis=1, out=distances, mode="clip")
        return Answers(self.metric, distances, self.landmark_traits, traits)

    def neighbours(self, m: int) -> Neighbours:
        parts = [Neighbours.of(block, m, at, at + size) for block, at, _, size in self.blocks(True)]
        return Neighbours(
            np.concatenate([part.landmarks for part in parts], axis=1),
            np.concatenate([part.distances for part in parts], axis=1),
        )

    def labels(self, rule: Rule) -> Labels:
        labels = Labels.empty(self.distances.shape[1])
        for block, at, start, size in self.blocks(rule.weighting is not None):
            rule.apply(block, at, labels.part(start, start + size))
        return labels

    def blocks(self, adjusted: bool) -> Iterator[tuple[Floats, int, int, int]]:
        """Runs of columns that fit the cache: a matrix, their start in it and here, how many."""
        n = self.distances.shape[1]
        step = max(512, min(4096, _BLOCK_CELLS // len(self.distances)))
        for start in range(0, max(n, 1), step):
            size = min(step, n - start)
            if not adjusted or self.traits is None or self.landmark_traits is None:
                yield self.distances, start, start, size
            else:
                part = slice(start, start + size)
                block = self.metric.adjusted(
                    self.distances[:, part], self.landmark_traits, self.traits[part]
                )
                yield np.ascontiguousarray(block), 0, start, size
