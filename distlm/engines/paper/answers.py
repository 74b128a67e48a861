"""The answers to the landmarks' queries, for some points, and what is derived from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Floats, Ints
from distlm.core.workspace import Workspace
from distlm.engines.paper.neighbours import Neighbours
from distlm.metrics.scale import Scale

_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class Answers:
    scale: Scale
    distances: Floats
    """Shape (landmarks, points)."""
    landmark_traits: Floats | None
    traits: Floats | None

    def columns(self, points: Ints, workspace: Workspace) -> "Answers":
        traits = None if self.traits is None else self.traits[points]
        distances = workspace.empty((len(self.distances), len(points)), np.float32)
        # Any mode but the default writes straight into `out`.
        self.distances.take(points, axis=1, out=distances, mode="clip")
        return Answers(self.scale, distances, self.landmark_traits, traits)

    def neighbours(self, m: int) -> Neighbours:
        parts = [Neighbours.of(block, m, at, at + size) for block, at, _, size in self.blocks(True)]
        return Neighbours(
            np.concatenate([part.landmarks for part in parts], axis=1),
            np.concatenate([part.distances for part in parts], axis=1),
        )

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
                block = self.scale.adjusted(
                    self.distances[:, part], self.landmark_traits, self.traits[part]
                )
                yield np.ascontiguousarray(block), 0, start, size
