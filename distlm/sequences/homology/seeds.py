"""Seeds: where a word of a target scores well against a query, and its surroundings do too.

The targets' words are indexed once. A batch of queries lists the words that score well against each
of its positions. For each word, the targets' surroundings are transposed so that one lane holds one
occurrence, and every query position that lists the word extends all of them at once, without gaps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import int8, int64, uint32

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import add, maximum, minimum, store
from distlm.core.workspace import Workspace, aligned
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
_LETTERS = (1 << AMINO_ACIDS) - 1


@dataclass(frozen=True)
class Seeding:
    """How hard to look for seeds."""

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

    @property
    def n_words(self) -> int:
        return AMINO_ACIDS ** len(self.shape)


@dataclass(frozen=True)
class Postings:
    """Word w occurs at ``places[starts[w]:starts[w + 1]]``."""

    starts: Ints
    places: Array

    @classmethod
    def of_targets(cls, text: Array, seeding: Seeding, workspace: Workspace) -> "Postings":
        """Index a padded text of residue codes."""
        shape, cursors = np.array(seeding.shape), np.zeros(seeding.n_words + 1, np.int64)
        _post_targets(text, shape, cursors[1:], np.empty(0, np.uint32))
        starts = np.cumsum(cursors)
        # The last block reads a whole vector of places, and looks further ahead.
        places = workspace.empty(int(starts[-1]) + 2 * LANES, np.uint32)
        places[starts[-1] :] = FLANK
        _post_targets(text, shape, starts.copy(), places)
        return cls(starts, places)

    @classmethod
    def of_queries(cls, scores: Array, seeding: Seeding) -> "Postings":
        """List the words that score well against each position of padded profiles."""
        shape, cursors = np.array(seeding.shape), np.zeros(seeding.n_words + 1, np.int64)
        limits = np.empty(len(scores), np.int8), seeding.word_score, seeding.least_word_score
        _post_queries(scores, shape, *limits, cursors[1:], np.empty(0, np.uint32))
        starts = np.cumsum(cursors)
        places = np.zeros(starts[-1] + 1, np.uint32)
        _post_queries(scores, shape, *limits, starts.copy(), places)
        return cls(starts, places)


def find_seeds(
    text: Array, targets: Postings, scores: Array, queries: Postings, tags: Ints, out: Ints
) -> int:
    """Write the seeds to `out`, and return their number, or -1 if they do not fit.

    `tags` holds, for each row of `scores`, the query and position fields of a seed.
    """
    windows = aligned(_BLOCKS * _BLOCK_BYTES + LANES, np.int8)
    postings = targets.starts, targets.places, queries.starts, queries.places
    return int(_join(text, scores, *postings, tags, windows, out))


@inline
def place_of(seed: int) -> int:
    return seed >> PLACE_SHIFT & (1 << PLACE_BITS) - 1


@inline
def position_of(seed: int) -> int:
    return seed >> SCORE_BITS & (1 << POSITION_BITS) - 1


@kernel((reads(int8), reads(int64), writes(int64), writes(uint32)))
def _post_targets(text: Array, shape: Ints, cursors: Ints, places: Array) -> None:
    """Count each word, and note its places too if there is room for them."""
    for place in range(FLANK, len(text) - FLANK):
        word, is_plain = 0, True
        for offset in shape:
            letter = text[np.uint64(place + offset)]
            word, is_plain = word * AMINO_ACIDS + letter, is_plain & (letter < AMINO_ACIDS)
        if is_plain:
            if len(places):
                places[np.uint64(cursors[np.uint64(word)])] = place
            cursors[np.uint64(word)] += 1


@inline
def _letters(scores: Array, row: int, least: int) -> Any:
    return at_least(load(scores, row * ROW), least) & _LETTERS


@inline
def _post_endings(
    scores: Array, place: int, b: int, c: int, best_c: int, word: int, least: int, out: Any
) -> None:
    """Post each way to end `word` with a letter for row b and one for row c."""
    cursors, places = out
    thirds = _letters(scores, b, least - best_c)
    while thirds:
        third, thirds = lowest_bit(thirds), thirds & thirds - 1
        lasts = _letters(scores, c, least - scores[np.uint64(b), np.uint64(third)])
        while lasts:
            last, lasts = lowest_bit(lasts), lasts & lasts - 1
            whole = np.uint64((word * AMINO_ACIDS + third) * AMINO_ACIDS + last)
            if len(places):
                places[np.uint64(cursors[whole])] = place
            cursors[whole] += 1


@kernel((reads(int8, 2), reads(int64), writes(int8), int64, int64, writes(int64), writes(uint32)))
def _post_queries(
    scores: Array, shape: Ints, best: Array, wanted: int, floor: int, cursors: Ints, places: Array
) -> None:
    """As `_post_targets`. `best` is room for each row's highest score."""
    out = cursors, places
    for row in range(len(scores)):
        highest = scores[row, 0]
        for letter in range(AMINO_ACIDS):
            highest = max(highest, scores[row, letter])
        best[row] = highest
    for place in range(FLANK, len(scores) - FLANK):
        top, is_inside = 0, True
        for offset in shape:
            top, is_inside = top + best[place + offset], is_inside & (best[place + offset] >= 0)
        if top < floor or not is_inside:
            continue
        least, first = min(wanted, top), place + shape[0]
        a, b, c = place + shape[-3], place + shape[-2], place + shape[-1]
        leads = _letters(scores, first, least - top + best[first]) if len(shape) > 3 else 1
        while leads:
            lead, leads = lowest_bit(leads), leads & leads - 1
            rest = least - (scores[first, lead] if len(shape) > 3 else 0)
            seconds = _letters(scores, a, rest - best[b] - best[c])
            while seconds:
                second, seconds = lowest_bit(seconds), seconds & seconds - 1
                word = lead * AMINO_ACIDS + second
                _post_endings(scores, place, b, c, best[c], word, rest - scores[a, second], out)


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
    tags: Ints,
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
                        seed = tags[np.uint64(row)] | place << PLACE_SHIFT | score
                        out[np.uint64(found)] = seed
                        found, passed = found + 1, passed & passed - 1
    return found
