"""Position-specific scores: of a sequence and its aligned relatives.

A profile is an int8 array of shape (positions, 20), in the units of BLOSUM62.
"""

import math

import numpy as np
from numba import float64, int8, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.sequences.blosum import AMINO_ACIDS, BACKGROUND, BLOSUM62, LAMBDA, UNGAPPED_LAMBDA
from distlm.sequences.blosum import PADDING_SCORE as _LOWEST

_PSEUDOCOUNTS = 10
"""The weight of BLOSUM62 against the observed residues, as in PSI-BLAST."""
_HIGHEST, _ORDINARY_MATCH = 13, 4
_DIVERSITY_REACH = 10
"""Positions on each side that count as a position's surroundings."""
_SUBSTITUTIONS = BACKGROUND * np.exp(UNGAPPED_LAMBDA * BLOSUM62[:AMINO_ACIDS, :AMINO_ACIDS])
_SUBSTITUTIONS = np.round(_SUBSTITUTIONS / _SUBSTITUTIONS.sum(axis=1, keepdims=True), 6)
"""The chance of each residue, given another. Rounding hides the last bits of exp."""
_STEPS = np.round(np.exp(UNGAPPED_LAMBDA * (np.arange(_LOWEST, _HIGHEST) + 0.5)), 6)
"""The odds at which a score rounds up."""


def rare_bits(scores: Array, rows: Array) -> Array:
    """The bits that each aligned row owes to scores above those of an ordinary match.

    Unrelated small proteins share cysteines, which score high. A profile that took them in would
    learn to find more of the same, and drift from its family.
    """
    gains = np.maximum(scores[np.arange(len(scores)), rows] - _ORDINARY_MATCH, 0)
    return gains.sum(axis=1) * (LAMBDA / math.log(2))


def from_alignment(rows: Array) -> Array:
    """Build the profile of aligned codes of shape (sequences, positions). The query comes first."""
    profile = np.ascontiguousarray(BLOSUM62[rows[0], :AMINO_ACIDS])
    size, length = rows.shape
    _estimate(rows, np.zeros((2, size)), np.zeros(length, np.int64), np.zeros(32), profile)
    return profile


@kernel((reads(int8, 2), writes(float64, 2), writes(int64), writes(float64), writes(int8, 2)))
def _estimate(rows: Array, sums: Array, kinds: Ints, counts: Array, out: Array) -> None:
    """Henikoff weights, and more trust in the counts where the columns nearby are more diverse."""
    size, length = rows.shape
    weights, spans = sums[0], sums[1]
    for i in range(length):
        for letter in range(len(counts)):
            counts[letter] = 0
        for s in range(size):
            kinds[i] += (rows[s, i] < AMINO_ACIDS) & (counts[rows[s, i]] == 0)
            counts[rows[s, i]] += 1
        for s in range(size):
            if rows[s, i] < AMINO_ACIDS:
                weights[s] += 1 / (kinds[i] * counts[rows[s, i]])
                spans[s] += 1
    for i in range(length):
        whole, diversity = 0.0, 0
        for letter in range(len(counts)):
            counts[letter] = 0
        for s in range(size):
            if rows[s, i] < AMINO_ACIDS:
                counts[rows[s, i]] += weights[s] / spans[s]
                whole += weights[s] / spans[s]
        first, last = max(i - _DIVERSITY_REACH, 0), min(i + _DIVERSITY_REACH + 1, length)
        for near in range(first, last):
            diversity += kinds[near]
        trust = max(diversity / (last - first) - 1, 0.0)
        for letter in range(AMINO_ACIDS if whole else 0):
            expected = 0.0
            for other in range(AMINO_ACIDS):
                expected += counts[other] * _SUBSTITUTIONS[other, letter]
            share = (trust * counts[letter] + _PSEUDOCOUNTS * expected) / (trust + _PSEUDOCOUNTS)
            odds, score = share / (whole * BACKGROUND[letter]), _LOWEST
            for step in range(len(_STEPS)):
                score += odds >= _STEPS[step]
            out[i, letter] = score
