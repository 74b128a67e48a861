"""Seeds: where a word of a target scores well against a query, and its surroundings do too.

The targets' words are indexed once. A batch of queries lists the words that score well against each
of its positions. For each word, the targets' surroundings are transposed so that one lane holds one
occurrence, and every query position that lists the word extends all of them at once, without gaps.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numba import int8, int64, uint32

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import add, maximum, minimum, store
from distlm.core.workspace import aligned
from distlm.sequences.blosum import AMINO_ACIDS
from distlm.sequences.lanes import LANES, at_least, gather_columns, load, lowest_bit, pick, splat

FLANK = 16
"""Residues that a seed is extended by on each side. As much padding lies between sequences."""
ROW = 32
"""Bytes for one position's scores."""
SCORE_BITS, POSITION_BITS, PLACE_BITS, QUERY_BITS = 6, 17, 28, 12
"""The fields of a seed, from the lowest: its score, its position in the query, its place in the
targets' text, and the query. Sorting therefore brings each pair's seeds together. The longest
valid protein, of 100,000 residues, fits its field."""
PLACE_SHIFT = POSITION_BITS + SCORE_BITS
QUERY_SHIFT = PLACE_SHIFT + PLACE_BITS
LEAST, MOST = ROW - 2, ROW - 1
"""The spare bytes of a row, which hold the range that a seed at that position must score in."""
_BLOCKS = 8
"""Blocks of occurrences to transpose at a time. They fill half of the first-level cache."""
_BLOCK_BYTES = 2 * FLANK * LANES
_STRIPES_PER_PART = 16
"""A stripe is a query against a run of targets. So many to a part even out their work."""


@dataclass(frozen=True)
class Seeding:
    """How hard to look. The defaults are those of the runs that were stored without them."""

    shape: tuple[int, ...]
    """The offsets of a word's three or four letters from its anchor."""
    word_score: int
    """What a word must score. A position with no such word lists its best ones."""
    least_word_score: int
    """A position whose best word scores less than this lists none."""
    seed_score: int
    """What the extension without gaps must score, for a query of usual length."""
    promise: int
    """What the look at nearby diagonals must score, beyond the best that chance gives the pair."""
    seed_slope: float = 0
    word_slope: float = 0
    """What a seed and a word must score more for each doubling of a long query's length."""
    word_lead: float = 0
    """The doublings by which that begins earlier for a word."""
    close_gaps: bool = True
    """Whether a gap may follow another at once. Without, alignment is faster: see `banded`."""

    @property
    def endings(self) -> int:
        """The words that begin with two given letters."""
        return AMINO_ACIDS ** (len(self.shape) - 2)


def find(text: Array, scores: Array, postings: Any, fields: Ints, room: int) -> Ints:
    """Join the starts and places of the targets' words, and then those of the queries'.

    `fields` holds, for each row of `scores`, the query and position fields of a seed.
    """
    windows = aligned(_BLOCKS * _BLOCK_BYTES + LANES, np.int8)
    while (
        found := _join(text, scores, *postings, fields, windows, out := np.empty(room, np.int64))
    ) < 0:
        room *= 4
    return out[:found].copy()


def dealt(found: Ints, n_queries: int, starts: Ints, size: int) -> list[Ints]:
    """Split seeds into `size` parts of about equal work, keeping those of a pair together.

    A query's seeds stay together too, unless the queries are too few to even out.
    """
    if size == 1:
        return [found]
    stripes = min(size, -(-_STRIPES_PER_PART * size // n_queries))
    bounds = starts[np.arange(1, stripes) * (len(starts) - 1) // stripes]
    out, ends = np.empty_like(found), np.zeros(size + 1, np.int64)
    _deal(found, bounds, ends, out)
    return [out[start:stop] for start, stop in pairwise([0, *ends[:size].tolist()])]


@inline
def place_of(seed: int) -> int:
    return seed >> PLACE_SHIFT & (1 << PLACE_BITS) - 1


@inline
def position_of(seed: int) -> int:
    return seed >> SCORE_BITS & (1 << POSITION_BITS) - 1


@kernel((reads(int64), reads(int64), writes(int64), writes(int64)))
def _deal(found: Ints, bounds: Ints, ends: Ints, out: Ints) -> None:
    """A counting sort by part. `ends` has a spare entry at its end."""
    size, parts = np.uint32(len(ends) - 1), np.empty(len(found), np.uint8)
    for s in range(len(found)):
        part = (found[s] >> QUERY_SHIFT) * (len(bounds) + 1)
        for bound in bounds:
            part += place_of(found[s]) >= bound
        parts[s] = np.uint32(part) % size
        ends[parts[s] + 1] += 1
    for part in range(1, len(ends)):
        ends[part] += ends[part - 1]
    for s in range(len(found)):
        out[np.uint64(ends[parts[s]])] = found[s]
        ends[parts[s]] += 1


@inline
def _extended(scores: Array, row: int, windows: Array, at: int) -> Any:
    """The best extension to the left plus the best to the right, in each lane.

    A sum may wrap around, but only after its maximum has passed the cap.
    """
    left = right = best_left = best_right = splat(scores, 0)
    row, at = row * ROW, at + FLANK * LANES
    for j in range(FLANK):
        right = add(right, pick(scores, row + j * ROW, load(windows, at + j * LANES)))
        left = add(left, pick(scores, row - (j + 1) * ROW, load(windows, at - (j + 1) * LANES)))
        best_left, best_right = maximum(best_left, left), maximum(best_right, right)
    cap = splat(scores, 63)
    return add(minimum(best_left, cap), minimum(best_right, cap))


@kernel(
    (
        *(reads(int8), reads(int8, 2), reads(int64), reads(uint32), reads(int64), reads(uint32)),
        *(reads(int64), writes(int8), writes(int64)),
    )
)
def _join(
    text: Array,
    scores: Array,
    starts: Ints,
    places: Array,
    query_starts: Ints,
    rows: Array,
    fields: Ints,
    windows: Array,
    out: Ints,
) -> int:
    found, spare = 0, _BLOCKS * _BLOCK_BYTES
    for word in range(len(starts) - 1):
        if query_starts[word] == query_starts[word + 1]:
            continue
        for first in range(starts[word], starts[word + 1], _BLOCKS * LANES):
            size = min(starts[word + 1] - first, _BLOCKS * LANES)
            for i in range(0, size, LANES):
                for ahead in range(first + i + LANES, first + i + 2 * LANES):
                    simd.prefetch(text, places[np.uint64(ahead)] - FLANK)
                    simd.prefetch(text, places[np.uint64(ahead)] + FLANK - 1)
                for j in range(0, 2 * FLANK, 16):
                    at = (i * 2 * FLANK) + j * LANES
                    gather_columns(text, places, first + i, j - FLANK, windows, at)
            for entry in range(query_starts[word], query_starts[word + 1]):
                row, following = np.int64(rows[np.uint64(entry)]), rows[np.uint64(entry + 1)]
                if found + size > len(out):
                    return -1
                for j in range(-FLANK, FLANK, 2):
                    simd.prefetch(scores, (following + j) * ROW)
                for i in range(0, size, LANES):
                    totals = _extended(scores, row, windows, i * 2 * FLANK)
                    passed = at_least(totals, scores[np.uint64(row), LEAST])
                    passed &= ~at_least(totals, scores[np.uint64(row), MOST])
                    if not passed:
                        continue
                    store(windows, spare, totals)
                    passed &= (1 << size - i) - 1 if size - i < LANES else -1
                    while passed:
                        lane = lowest_bit(passed)
                        place = np.int64(places[np.uint64(first + i + lane)])
                        score = windows[np.uint64(spare + lane)] >> 1
                        seed = fields[np.uint64(row)] | place << PLACE_SHIFT | score
                        out[np.uint64(found)] = seed
                        found, passed = found + 1, passed & passed - 1
    return found
