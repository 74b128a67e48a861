"""Hits from a protein metric that gives only scores, as the outside programs do."""

import math
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.metrics.proteins.homology import residue_counts
from distlm.sequences.blosum import AMINO_ACIDS, BLOSUM62, LAMBDA, UNGAPPED_LAMBDA, significance
from distlm.sequences.hits import Hits, Queries, Search, SearchIndex

_MOST_PAIRS = 1 << 23
"""Scores held at a time."""
_ODDS = np.round(np.exp(UNGAPPED_LAMBDA * BLOSUM62[:AMINO_ACIDS, :AMINO_ACIDS]) * 4096).astype(int)


@dataclass(frozen=True)
class ScoreSearch(Search):
    """With no alignment at hand, the shorter sequence is taken to be aligned whole."""

    metric: Metric

    def prepare(self, points: Points, workspace: Workspace) -> SearchIndex:
        return _ScoreIndex(self.metric.prepare(points, workspace), points)


class _ScoreIndex(SearchIndex):
    def __init__(self, index: Index, points: Points) -> None:
        self._index, self._lengths = index, np.diff(string_buffers(points)[0])
        self._counts = residue_counts(points).astype(np.int32)

    def hits(self, queries: Queries) -> Hits:
        step = max(1, _MOST_PAIRS // len(self._lengths))
        starts = range(0, len(queries), step)
        return Hits.joined([self._hits(queries.sequences[i : i + step], i) for i in starts])

    def _hits(self, sequences: Points, first: int) -> Hits:
        distances = self._index.distances(sequences)
        queries, points = np.nonzero(np.isfinite(distances))
        own, other = np.diff(string_buffers(sequences)[0])[queries], self._lengths[points]
        shorter = np.minimum(own, other)
        bias = (_log_odds(sequences)[queries] * self._counts[points]).sum(axis=1) * shorter / other
        beyond = significance(1 / distances[queries, points], bias, own, other)
        lengths, aligned = np.array([own, other]), np.array([shorter, shorter])
        return Hits.of((first + queries, points), beyond, lengths, aligned, points)

    def close(self) -> None:
        self._index.close()


def _log_odds(sequences: Points) -> Array:
    """The bits that each amino acid gains against a sequence's residues in any order."""
    counts = residue_counts(sequences) + 1
    odds = counts @ _ODDS / (4096 * counts.sum(axis=1, keepdims=True))
    return np.log(odds) * (LAMBDA / UNGAPPED_LAMBDA / math.log(2))
