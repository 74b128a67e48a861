"""BLOSUM62 (Henikoff and Henikoff, 1992) with BLAST's gap costs and score statistics."""

import math

import numpy as np

from distlm.core.points import Array

ALPHABET = "ARNDCQEGHILKMFPSTWYVBZX*"
AMINO_ACIDS = 20
PADDING, PADDING_SCORE = len(ALPHABET), -8
"""The code that lies between sequences, and its score. No score is lower."""
GAP_OPEN = 12
"""The cost of a gap of one residue. Each further residue costs 1."""
LAMBDA, K = 0.267, 0.041
UNGAPPED_LAMBDA = 0.3176
_PER_9999 = "780 513 449 536 192 426 630 738 220 514 902 574 224 386 520 712 584 133 322 644"
BACKGROUND = np.array(_PER_9999.split(), int) / 9999
"""The amino acids' frequencies that those constants assume (Robinson and Robinson, 1991)."""
_FREE_BIAS = 3.0
"""Bits of bias that a real alignment shows, merely because its residues match."""

_LOWER_TRIANGLE = """
 4
-1  5
-2  0  6
-2 -2  1  6
 0 -3 -3 -3  9
-1  1  0  0 -3  5
-1  0  0  2 -4  2  5
 0 -2  0 -1 -3 -2 -2  6
-2  0  1 -1 -3  0  0 -2  8
-1 -3 -3 -3 -1 -3 -3 -4 -3  4
-1 -2 -3 -4 -1 -2 -3 -4 -3  2  4
-1  2  0 -1 -3  1  1 -2 -1 -3 -2  5
-1 -1 -2 -3 -1  0 -2 -3 -2  1  2 -1  5
-2 -3 -3 -3 -2 -3 -3 -3 -1  0  0 -3  0  6
-1 -2 -2 -1 -3 -1 -1 -2 -2 -3 -3 -1 -2 -4  7
 1 -1  1  0 -1  0  0  0 -1 -2 -2  0 -1 -2 -1  4
 0 -1  0 -1 -1 -1 -1 -2 -2 -1 -1 -1 -1 -2 -1  1  5
-3 -3 -4 -4 -2 -2 -3 -2 -2 -3 -2 -3 -1  1 -4 -3 -2 11
-2 -2 -2 -3 -2 -1 -2 -3  2 -1 -1 -2 -1  3 -3 -2 -2  2  7
 0 -3 -3 -3 -1 -2 -2 -3 -3  3  1 -2  1 -1 -2 -2  0 -3 -1  4
-2 -1  3  4 -3  0  1 -1  0 -3 -4  0 -3 -3 -2  0 -1 -4 -3 -3  4
-1  0  0  1 -3  3  4 -2  0 -3 -3  1 -1 -3 -1  0 -1 -3 -2 -2  1  4
 0 -1 -1 -1 -2 -1 -1 -1 -1 -1 -1 -1 -1 -1 -2  0  0 -2 -1 -1 -1 -1 -1
-4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4 -4  1
"""

BLOSUM62 = np.zeros((len(ALPHABET), len(ALPHABET)), np.int8)
BLOSUM62[np.tril_indices(len(ALPHABET))] = list(map(int, _LOWER_TRIANGLE.split()))
BLOSUM62 += np.tril(BLOSUM62, -1).T

CODES = np.full(256, ALPHABET.index("X"), np.uint8)
"""Each byte's place in `ALPHABET`. J, O and U count as X."""
CODES[list(ALPHABET.encode())] = range(len(ALPHABET))


def bits(scores: Array) -> Array:
    return (LAMBDA * scores - math.log(K)) / math.log(2)


def significance(bit_scores: Array, bias: Array, lengths: Array, other_lengths: Array) -> Array:
    """Bits beyond the size of each pair's search, less the `bias` that composition explains."""
    return bit_scores - np.maximum(bias - _FREE_BIAS, 0) - np.log2(lengths * other_lengths)
