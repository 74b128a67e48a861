"""Find a repeat within a protein, by aligning it to itself off the main diagonal."""

import math
from dataclasses import dataclass

import numpy as np
from numba import int8, int16, int64

from distlm.core.columns import to_strings
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.sequences import blosum
from distlm.sequences.blosum import GAP_OPEN, LAMBDA, UNGAPPED_LAMBDA, K
from distlm.sequences.hits import Queries
from distlm.sequences.homology.query_rows import QueryRows

_NEAREST, _FURTHEST = 20, 700
"""Residues from a copy to the next. Few domains are shorter or longer."""
_LEAST_BITS = 22
"""Beyond chance. Many single domains arose by duplication, and match themselves more weakly."""
_LEAST_UNGAPPED = 22
"""The raw score beyond chance that an alignment without gaps needs, before gaps are tried."""
_SHIFT = 20
"""A cell holds its score above two fields of this width: where its alignment began."""


@dataclass(frozen=True)
class Repeat:
    places: tuple[int, int, int, int]
    """Where a stretch starts and stops, and where its later copy does."""
    bits: float

    @property
    def is_run(self) -> bool:
        """Whether there are three or more copies in a row. The two stretches then overlap."""
        start, stop, later, _ = self.places
        return 2 * (stop - later) > later - start


def best_repeat(sequence: str, profile: Array | None) -> Repeat | None:
    if len(sequence) < 2 * _NEAREST:
        return None
    codes = blosum.CODES[np.frombuffer(sequence.encode(), np.uint8)].view(np.int8)
    rows = QueryRows(Queries(to_strings([sequence]), [profile]))
    scores = rows.discounted()[rows.text.starts[0] :][: len(codes), : len(blosum.BLOSUM62)]
    by_letter = np.ascontiguousarray(scores.T)
    chance = math.log(K * len(codes) * min(len(codes) / 2, _FURTHEST))
    running = np.zeros((2, _FURTHEST), np.int16)
    if _ungapped(by_letter, codes, running) < chance / UNGAPPED_LAMBDA + _LEAST_UNGAPPED:
        return None
    best, stop, later_stop = _gapped(by_letter, codes, np.zeros((2, len(codes)), np.int64))
    score, field = best >> 2 * _SHIFT, (1 << _SHIFT) - 1
    if LAMBDA * score < chance + _LEAST_BITS * math.log(2):
        return None
    bits = round(float(blosum.bits(np.array(score))), 3)
    return Repeat((best >> _SHIFT & field, stop, best & field, later_stop), bits)


@kernel((reads(int8, 2), reads(int8), writes(int16, 2)))
def _ungapped(by_letter: Array, codes: Array, room: Array) -> int:
    """The best score on any one diagonal. A sum may wrap around, but only once it is very high."""
    running, best = room[0], room[1]
    for j in range(_NEAREST, len(codes)):
        row, shift = by_letter[codes[j]], j - _FURTHEST
        for lane in range(max(-shift, 0), _FURTHEST - _NEAREST + 1):
            at = np.uint64(lane)
            total = max(np.int16(running[at] + row[np.uint64(shift + lane)]), np.int16(0))
            running[at], best[at] = total, max(best[at], total)
    highest = 0
    for score in best:
        highest = max(highest, score)
    return highest


@kernel((reads(int8, 2), reads(int8), writes(int64, 2)))
def _gapped(by_letter: Array, codes: Array, room: Ints) -> tuple[int, int, int]:
    """Smith-Waterman within the band. Returns the best cell, and where its alignment stops."""
    cells, gaps, one = room[0], room[1], 1 << 2 * _SHIFT
    best = stop = later_stop = 0
    for j in range(_NEAREST, len(codes)):
        row, first = by_letter[codes[j]], max(j - _FURTHEST, 0)
        diagonal, down = cells[first - 1] if first else 0, 0
        for i in range(first, j - _NEAREST + 1):
            at = np.uint64(i)
            cell = max(diagonal, i << _SHIFT | j) + row[at] * one
            if cell > best:
                best, stop, later_stop = cell, i + 1, j + 1
            diagonal = cells[at]
            gaps[at] = max(gaps[at] - one, diagonal - GAP_OPEN * one)
            cells[at] = max(cell, gaps[at], down)
            down = max(down - one, cell - GAP_OPEN * one)
    return best, stop, later_stop
