"""Which words of a sequence are indexed, and how many of them a representative must share.

Both follow from the sequence's length and the threshold alone. Pairs at the very threshold are
simulated, and the choice is the most selective one that nearly all of them pass.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import int64

from distlm.core.jit import kernel, writes
from distlm.core.points import Ints

USUAL_COVERAGE = 0.8
_CHANCE_BITS = 40
"""An overlap that is worth fewer bits occurs by chance among the pairs of a million sequences."""
_STRIDES = 16, 8, 4, 2, 1
_SPARSE_NEED = 4
"""Words are left out only while a pair still has this many to chain."""
_SPACING = 128
"""Letters for each shared word. A sparser chain would not keep the alignment in its corridor."""
_TRIALS = 512
"""If all pass, fewer than about 0.2% of the pairs at the very threshold are missed."""
_LONGEST_SIMULATED = 2048
"""Longer alignments vary less, so the count for this length scales up safely."""
_CLASS_BITS = 3
"""Lengths that agree in so many leading bits are treated alike."""


@dataclass(frozen=True)
class Sampling:
    pattern: str
    stride: int
    """Letters from one indexed word to the next."""
    need: int
    """Shared words, where the alignment has no more than the least coverage."""
    usual_need: int
    """The same at `USUAL_COVERAGE`, if that is higher."""


def length_classes(lengths: Ints) -> Ints:
    """Each length rounded down, by less than a fifth."""
    spare = np.maximum(np.frexp(lengths)[1] - _CLASS_BITS, 0)
    return lengths >> spare << spare


def shortest_overlap(worth: int, identity: float) -> int:
    """The letters, each `worth` so many bits, that unrelated sequences do not share by chance."""
    chance, errors = 0.5**worth, max(1 - identity, 1e-9)
    bits = identity * math.log2(identity / chance) + errors * math.log2(errors / (1 - chance))
    return math.ceil(_CHANCE_BITS / bits)


@lru_cache(maxsize=1024)
def sampling(patterns: tuple[str, ...], identity: float, coverage: float, length: int) -> Sampling:
    """For the class of lengths that starts at `length`."""
    for pattern in patterns:
        needs, aligned, simulated = _needs(pattern, identity, coverage, length)
        for row, stride in enumerate(_STRIDES):
            if needs[row] >= max(_SPARSE_NEED if stride > 1 else 1, simulated / _SPACING):
                need, usual = needs[row] * aligned // simulated, max(coverage, USUAL_COVERAGE)
                needs, aligned, simulated = _needs(pattern, identity, usual, length)
                return Sampling(pattern, stride, need, needs[row] * aligned // simulated)
    return Sampling(patterns[-1], 1, 1, 1)


def _needs(
    pattern: str, identity: float, coverage: float, length: int
) -> tuple[list[int], int, int]:
    """The words shared at each stride, and the letters that are aligned and were simulated."""
    aligned = max(1, math.ceil(coverage * length - 1e-9))
    simulated = min(aligned, _LONGEST_SIMULATED)
    errors = int((1 - identity) * (simulated + 1))
    found = _survivors(pattern, identity, simulated, errors)
    # A slightly longer alignment may hold one more error, and then shares fewer words.
    longest = min(length + (length >> _CLASS_BITS - 1), _LONGEST_SIMULATED)
    if (1 - identity) * (longest + 1) >= errors + 1:
        longer = math.ceil((errors + 1) / (1 - identity)) - 1
        found = np.minimum(found, _survivors(pattern, identity, longer, errors + 1))
    return found.tolist(), aligned, simulated


@lru_cache(maxsize=4096)
def _survivors(pattern: str, identity: float, length: int, errors: int) -> Ints:
    counts = np.zeros((len(_STRIDES), _TRIALS), np.int64)
    _simulate(int(pattern, 2), length, errors, counts)
    # Distant relatives share few words by the model and more in fact, since they conserve motifs.
    missed = int(_TRIALS * (1 - identity) * (1 - identity) * (1 - identity))
    return np.sort(counts)[:, missed].copy()


@kernel((int64, int64, int64, writes(int64, 2)))
def _simulate(pattern: int, length: int, errors: int, counts: Ints) -> None:
    """Count the words that survive randomly placed errors, at each stride and in each trial."""
    state = np.uint64(1)
    for trial in range(counts.shape[1]):
        left, intact = errors, 0
        for i in range(length):
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            is_error = 1 if int64(state >> np.uint64(32)) * (length - i) >> 32 < left else 0
            left -= is_error
            intact = intact << 1 | 1 - is_error
            survives = intact & pattern == pattern
            for row in range(len(_STRIDES)):
                counts[row, trial] += survives & ((i + trial) & _STRIDES[row] - 1 == 0)
