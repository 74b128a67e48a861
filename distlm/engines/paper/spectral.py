"""Cut the landmark graph into k groups by its slowest eigenvectors."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.graph import Graph
from distlm.engines.paper.kmeans import kmeans
from distlm.engines.paper.parameters import BACKGROUND, BOTTLENECK

MOST_FOR_NUMPY = 400
"""Landmarks. Beyond this, SciPy's partial decomposition is worth its import."""


@dataclass(frozen=True)
class Spectrum:
    values: Array
    """Of the normalised Laplacian, rising from 0."""
    vectors: Array
    """Shape (landmarks, values)."""
    degrees: Array

    @classmethod
    def of(cls, graph: Graph, between: Floats, size: int, slack: float = 0.0) -> "Spectrum":
        """The `size` slowest eigenvectors, with `slack` times the mean degree added to each degree.

        `between` holds the distances among the landmarks.
        """
        degrees = graph.degrees + 1e-9
        matrix = _closeness(between) * np.outer(degrees, degrees)
        matrix *= BACKGROUND * degrees.sum() / matrix.sum()
        matrix += graph.dense()
        scale = (matrix.sum(axis=1) + slack * degrees.mean()) ** -0.5
        matrix *= np.outer(scale, scale)
        values, vectors = _greatest(matrix, min(size, graph.size))
        return cls(np.maximum(1 - values, 1e-13), vectors, degrees)

    def cut(self, k: int, seed: int, most: int) -> Ints:
        """Borders nearly as clear as the k-th also count, in proportion, up to `most` in all.

        With the first k alone, a small clear group takes a whole cluster for itself while two
        large ones stay merged.
        """
        used = max(k, int(np.sum(self.values[:most] < BOTTLENECK)))
        rows = self.vectors[:, :used] * np.minimum(1, self.values[k - 1] / self.values[:used])
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
        return kmeans(rows, self.degrees, k, seed, starts=8 if k <= 100 else 2)


def _closeness(between: Floats) -> Array:
    distances = np.minimum(between, between.T).astype(np.float64)
    apart = distances[(distances > 0) & np.isfinite(distances)]
    scale = np.median(apart) / 10 if len(apart) else 1.0
    return 1 / (1 + (distances / scale) ** 2) + 1e-6


def _greatest(matrix: Array, size: int) -> tuple[Array, Array]:
    if len(matrix) <= MOST_FOR_NUMPY:
        values, vectors = np.linalg.eigh(matrix)
    else:
        from scipy import linalg

        wanted = [len(matrix) - size, len(matrix) - 1]
        values, vectors = linalg.eigh(matrix, subset_by_index=wanted, check_finite=False)
    return values[::-1][:size], vectors[:, ::-1][:, :size]
