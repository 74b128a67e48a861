"""Find a repeat within a protein, by aligning it to itself off the main diagonal."""

import math
from dataclasses import dataclass

import numpy as np
from numba import int8, int64

from distlm.core.jit import kernel, reads, step, writes
from distlm.core.points import Array, Ints
from distlm.sequences import blosum
from distlm.sequences.blosum import GAP_OPEN, LAMBDA, PADDING, UNGAPPED_LAMBDA, K
from distlm.sequences.hits import Queries
from distlm.sequences.homology.query_rows import QueryRows

_NEAREST, _FURTHEST = 20, 700
"""Residues from a copy to the next. Few domains are shorter or longer."""
_LEAST_BITS = 22
"""Beyond chance. Many single domains arose by duplication, and match themselves more weakly."""
_LEAST_UNGAPPED = 22
"""The raw score beyond chance that an alignment without gaps needs, before gaps are tried."""
_BAND = 32
"""Diagonals on each side of that one, as in the search."""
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


def repeats_in(queries: Queries, wanted: Ints) -> dict[int, Repeat]:
    """Return the best repeat of each of the `wanted` queries that has one."""
    rows, found = QueryRows.of(queries), np.zeros((len(wanted), 3), np.int64)
    starts, lengths = rows.text.starts[wanted], rows.lengths[wanted]
    chance = np.log(K * lengths * np.minimum(lengths / 2, _FURTHEST))
    least = np.ceil(chance / UNGAPPED_LAMBDA + _LEAST_UNGAPPED).astype(np.int64)
    _align_all(rows.discounted(), rows.text.codes, starts, lengths, least, found)
    scores, field = found[:, 0] >> 2 * _SHIFT, (1 << _SHIFT) - 1
    bits, repeats = blosum.bits(scores).round(3).tolist(), {}
    for i in np.flatnonzero(LAMBDA * scores >= chance + _LEAST_BITS * math.log(2)).tolist():
        cell, stop, end = found[i].tolist()
        repeats[int(wanted[i])] = Repeat((cell >> _SHIFT & field, stop, cell & field, end), bits[i])
    return repeats


@step
def _period(by_letter: Array, codes: Array, least: int, running: Array, best: Array) -> int:
    """The nearest diagonal that scores well without gaps, or 0. The best may skip some copies.

    A sum may wrap around, but only once it is very high.
    """
    for lane in range(_FURTHEST):
        running[lane] = best[lane] = 0
    for j in range(_NEAREST, len(codes)):
        row, shift = by_letter[codes[j]], j - _FURTHEST
        for lane in range(max(-shift, 0), _FURTHEST - _NEAREST + 1):
            at = np.uint64(lane)
            total = max(np.int16(running[at] + row[np.uint64(shift + lane)]), np.int16(0))
            running[at], best[at] = total, max(best[at], total)
    for score in best:
        least = max(least, score * 2 // 3)
    for lane in range(_FURTHEST - 1, -1, -1):
        if best[lane] >= least:
            return _FURTHEST - lane
    return 0


@step
def _align(by_letter: Array, codes: Array, period: int, room: Ints, out: Ints) -> None:
    """Smith-Waterman around one diagonal. Writes the best cell, and where its alignment stops."""
    cells, gaps, one = room[0], room[1], 1 << 2 * _SHIFT
    nearest, furthest = max(period - _BAND, _NEAREST), period + _BAND
    for i in range(len(codes)):
        cells[i] = gaps[i] = 0
    for j in range(nearest, len(codes)):
        row, first = by_letter[codes[j]], max(j - furthest, 0)
        diagonal, down = cells[first - 1] if first else 0, 0
        for i in range(first, j - nearest + 1):
            at = np.uint64(i)
            cell = max(diagonal, i << _SHIFT | j) + row[at] * one
            if cell > out[0]:
                out[0], out[1], out[2] = cell, i + 1, j + 1
            diagonal = cells[at]
            gaps[at] = max(gaps[at] - one, diagonal - GAP_OPEN * one)
            cells[at] = max(cell, gaps[at], down)
            down = max(down - one, cell - GAP_OPEN * one)


@kernel((reads(int8, 2), reads(int8), reads(int64), reads(int64), reads(int64), writes(int64, 2)))
def _align_all(
    scores: Array, codes: Array, starts: Ints, lengths: Ints, least: Ints, out: Ints
) -> None:
    longest = 0
    for length in lengths:
        longest = max(longest, length)
    by_letter, room = np.empty((PADDING, longest), np.int8), np.empty((2, longest), np.int64)
    diagonals = np.empty((2, _FURTHEST), np.int16)
    for q in range(len(starts)):
        own = codes[starts[q] : starts[q] + lengths[q]]
        for i in range(len(own)):
            for letter in range(PADDING):
                by_letter[letter, i] = scores[np.uint64(starts[q] + i), letter]
        period = _period(by_letter, own, least[q], diagonals[0], diagonals[1])
        if period:
            _align(by_letter, own, period, room, out[q])
