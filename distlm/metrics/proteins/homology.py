"""What every protein search shares: distance is 1 / bit score, and chance can be told from it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Floats, Points, string_buffers
from distlm.metrics.base import Metric
from distlm.metrics.scale import Scale
from distlm.sequences.blosum import ALPHABET, CODES

_NOISE = 3
"""The `surplus_bits` that one unrelated pair in ten reaches."""
_EIGENVALUE_FLOOR = 0.02
"""Added to both sides of a ratio of eigenvalues, so that two near 0 do not make a gap."""


class BitScores(Scale):
    """Distances that are 1 / bit score, and so say how sure a relation is, not how close."""

    is_bit_score = True
    weightings = (("certain", 32),)
    vote = ("evidence", 16)
    regularisation = 0.01
    # Further eigenvectors would split a large family and merge a small one.
    eigenvectors_per_cluster = 1
    # Where two cuts nearly tie, two budgets can agree on the wrong one.
    settling_ratio = 1.25

    def traits(self, points: Points) -> Floats:
        return np.log2(np.diff(string_buffers(points)[0]), dtype=np.float64).astype(np.float32)

    def adjusted(self, distances: Floats, queries: Floats, targets: Floats) -> Floats:
        bits = surplus_bits(distances, queries, targets)
        # Below the noise, a hit still says more than none.
        evidence = np.maximum(bits - _NOISE, np.maximum(bits, 1) / 200) * np.isfinite(distances)
        with np.errstate(divide="ignore"):
            return 1 / evidence

    def mixture_features(self, points: Points, between: Floats) -> tuple[Array, Array]:
        traits = self.traits(points)
        return surplus_bits(between, traits, traits).astype(np.float64), residue_counts(points)

    def far_limit(self, n_landmarks: int, median: float) -> float:
        # The best of L chance hits reaches about log2(L) bits.
        return float(1 / np.log2(max(n_landmarks, 2)))

    def k_scores(self, smoothest: Array, others: Iterable[Array]) -> Array:
        values = smoothest + _EIGENVALUE_FLOOR
        return values[2:] / values[1:-1] / 2 - 1


@dataclass(frozen=True)
class Homology(Metric):
    kinds = ("protein",)
    scale = BitScores()


def surplus_bits(distances: Floats, queries: Floats, targets: Floats) -> Array:
    """Bits beyond log2(query length x target length). Raw scores favour long sequences."""
    with np.errstate(divide="ignore"):
        return 1 / distances - queries[:, None] - targets


def residue_counts(points: Points) -> Array:
    """Of the 20 amino acids. Shape (points, 20)."""
    offsets, data = string_buffers(points)
    cells = np.repeat(np.arange(len(points)) * len(ALPHABET), np.diff(offsets))
    cells += CODES[data[offsets[0] : offsets[-1]]]
    counts = np.bincount(cells, minlength=len(points) * len(ALPHABET))
    return counts.reshape(len(points), -1)[:, :20]


def distances_from_bits(bits: Array, query_length: int, target_lengths: Array) -> Floats:
    """1 / bits, or infinity for a hit that two random sequences of those lengths would reach."""
    is_hit = bits > np.log2(target_lengths * float(query_length))
    return np.divide(1, bits, out=np.full(len(bits), np.inf), where=is_hit).astype(np.float32)
