"""Scores among a few sequences by their profiles, which find more of the remote homologs."""

from contextlib import closing

import numpy as np

from distlm.core.points import Array, Floats, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.metrics.proteins.homology import BitScores
from distlm.sequences.blosum import AMINO_ACIDS, BLOSUM62, CODES, bits
from distlm.sequences.hits import Queries, are_first
from distlm.sequences.homology.indexed import IndexedSearch
from distlm.sequences.homology.seeds import Seeding
from distlm.sequences.homology.smith_waterman import LaneTargets

_SEARCH = IndexedSearch(Seeding((-1, 0, 2), 11, 10, 28, 12))
"""Among few sequences, even faint seeds cost little."""
_RELATED, _SPAN = 12, 0.5
"""The significance and aligned share of a relative that a profile takes in."""
_ROUNDS = 2
_CHANCE_QUANTILES = 0.1, 0.4, 0.7
"""Most of a query's scores are chance, so these give their spread and their middle."""


class ProfiledScores(BitScores):
    def mixture_features(self, points: Points, between: Floats) -> tuple[Array, Array]:
        """A profile of few relatives errs in its own way, so the sequence counts as much."""
        plain, counts = super().mixture_features(points, between)
        by_profile = profile_significance(points)
        return np.maximum(plain, 0) / 2 + (by_profile + by_profile.T) / 4, counts


def profile_significance(points: Points) -> Array:
    """Bits beyond log2(length x length), of each sequence's profile against each sequence."""
    offsets, data = string_buffers(points)
    codes = np.split(CODES[data[offsets[0] : offsets[-1]]], offsets[1:-1] - offsets[0])
    targets, sizes = LaneTargets(offsets, data), np.log2(np.diff(offsets))
    found = np.empty((len(codes), len(codes)))
    for i, profile in enumerate(_profiles(points)):
        found[i] = plain = bits(targets.scores(BLOSUM62, codes[i])) - sizes[i] - sizes
        if profile is not None:
            matrix = BLOSUM62[codes[i]]
            matrix[:, :AMINO_ACIDS] = profile
            scores = targets.scores(matrix, np.arange(len(matrix)))
            found[i] = _calibrated(bits(scores) - sizes[i] - sizes, plain)
    return found


def _profiles(points: Points) -> list[Array | None]:
    found: list[Array | None] = [None] * len(points)
    with closing(_SEARCH.prepare(points, Workspace())) as index:
        for _ in range(_ROUNDS):
            hits = index.hits(queries := Queries(points, found[:]))
            is_relative = (hits.significance > _RELATED) & (hits.span > _SPAN)
            hits = hits[is_relative & (hits.queries != hits.points)]
            hits = hits[are_first(hits.queries)]
            rows, margins = index.aligned(queries, hits), np.full(len(hits), np.inf, np.float32)
            for i, profile in _SEARCH.refined(queries, hits.queries, rows, margins):
                found[i] = profile
    return found


def _calibrated(scores: Array, plain: Array) -> Array:
    """Shift and shrink a profile's scores until chance gives it no more than the sequence."""
    low, middle, high = np.quantile(scores, _CHANCE_QUANTILES)
    plain_low, plain_middle, plain_high = np.quantile(plain, _CHANCE_QUANTILES)
    shrinkage = (plain_high - plain_low) / (high - low) if high > low else 1
    return (scores - middle) * min(1, shrinkage) + plain_middle
