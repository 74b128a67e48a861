"""Queries as rows of scores, one for each position: as they are, and as seeds see them."""

import threading
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numba import int8, int32, int64

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.workspace import aligned
from distlm.sequences.blosum import AMINO_ACIDS, BACKGROUND, BLOSUM62, PADDING, PADDING_SCORE
from distlm.sequences.hits import Queries
from distlm.sequences.homology import seeds
from distlm.sequences.homology.seeds import FLANK, LEAST, MOST, ROW, Seeding
from distlm.sequences.homology.text import Text
from distlm.sequences.lanes import at_least, load

BEST, WORD_SCORE = ROW - 4, ROW - 3
"""Spare bytes of a row: its highest score, and what a word anchored there must score."""
TABLE = np.full((PADDING + 1, ROW), PADDING_SCORE, np.int8)
TABLE[:PADDING, :PADDING] = BLOSUM62
_USUAL_LENGTH, _SHORT = 256, 32
_CHANCE_SLOPE = 1.4
"""For each doubling of its length, what a query's seeds must score more to be as significant."""
_STRONG_SEED, _STRONG_EVERY = 70, 8
"""Close relatives give a seed at nearly every position, so only every eighth keeps strong ones."""
_REACH = 20
"""Positions on each side that count as a position's surroundings."""
_WHOLE = 9999
_BACKGROUND = np.zeros(ROW, np.int32)
_BACKGROUND[:AMINO_ACIDS] = np.round(BACKGROUND * _WHOLE)
_LETTERS = (1 << AMINO_ACIDS) - 1


class QueryRows:
    """Query q has the rows of `scores` from ``text.starts[q]``."""

    def __init__(self, queries: Queries) -> None:
        self.text = text = Text.of(queries.sequences)
        self.scores, self.lengths = aligned((len(text.codes), ROW), np.int8), text.lengths
        TABLE.take(text.codes, axis=0, out=self.scores, mode="clip")
        for start, profile in zip(text.starts.tolist(), queries.profiles, strict=False):
            if profile is not None:
                self.scores[start : start + len(profile), :AMINO_ACIDS] = profile
        self._seed_rows: dict[Seeding, SeedRows] = {}

    @staticmethod
    def of(queries: Queries) -> "QueryRows":
        """The shards of one process get the same `queries`, and so make their rows once."""
        with _lock:
            if queries not in _made:
                _made[queries] = QueryRows(queries)
            return _made[queries]

    def discounted(self) -> Array:
        """A copy of `scores` in which biased stretches are marked down."""
        scores = aligned(self.scores.shape, np.int8)
        scores[:] = self.scores
        _discount_bias(self.text.codes, self.text.starts, np.zeros(ROW, np.int32), scores)
        return scores

    def for_seeds(self, seeding: Seeding) -> "SeedRows":
        with _lock:
            if seeding not in self._seed_rows:
                self._seed_rows[seeding] = SeedRows(self, seeding)
            return self._seed_rows[seeding]


_lock = threading.Lock()
_made: "WeakKeyDictionary[Queries, QueryRows]" = WeakKeyDictionary()


class SeedRows:
    """`scores` with their bias taken off and their spare bytes filled.

    For each row, `leads` has a bit for each letter that can begin a word anchored there, and
    `fields` has the query and position of its seeds.
    """

    def __init__(self, rows: QueryRows, seeding: Seeding) -> None:
        # A long query gives a relative many chances of a seed, so it can do with the better ones.
        doublings = np.log2(np.maximum(rows.lengths, _SHORT) / _USUAL_LENGTH)
        steeper = seeding.seed_slope * doublings.clip(0)
        for_seed = seeding.seed_score + np.round(_CHANCE_SLOPE * doublings + steeper)
        for_word = np.round(seeding.word_slope * (doublings + seeding.word_lead).clip(0, 3))
        limits = [for_seed, seeding.word_score + for_word, seeding.least_word_score + for_word]
        self.scores, size = rows.discounted(), len(rows.scores)
        self.leads, self.fields = np.zeros(size, np.int32), np.empty(size, np.int64)
        inputs = rows.text.starts, np.array(seeding.shape), np.array(limits, np.int64)
        _fill(*inputs, self.scores, self.leads, self.fields)


@inline
def letters_from(scores: Array, row: Any, least: int) -> Any:
    """A bit for each amino acid that scores at least so much in a row."""
    return at_least(load(scores, np.int64(row) * ROW), least) & _LETTERS


@kernel((reads(int8), reads(int64), writes(int32), writes(int8, 2)))
def _discount_bias(codes: Array, starts: Ints, counts: Array, scores: Array) -> None:
    """Lower each row by how much better it scores against the residues nearby than against others.

    Otherwise repeats and biased stretches would give most of the seeds.
    """
    for query in range(len(starts) - 1):
        start, stop = starts[query], starts[query + 1] - FLANK
        for letter in range(ROW):
            counts[letter] = 0
        for i in range(start, min(start + _REACH, stop)):
            counts[codes[i]] += 1
        for i in range(start, stop):
            if i + _REACH < stop:
                counts[np.uint64(codes[np.uint64(i + _REACH)])] += 1
            row, near, usual = np.uint64(i), np.int32(0), np.int32(0)
            for letter in range(ROW):
                near = np.int32(near + counts[letter] * scores[row, letter])
                usual = np.int32(usual + _BACKGROUND[letter] * scores[row, letter])
            others = min(i + _REACH + 1, stop) - max(i - _REACH, start) - 1
            total = (near - scores[row, np.uint64(codes[row])]) * _WHOLE - usual * others
            excess = (2 * total + _REACH * _WHOLE) // (4 * _REACH * _WHOLE)
            for letter in range(PADDING if excess > 0 else 0):
                scores[row, letter] = max(scores[row, letter] - excess, PADDING_SCORE)
            best = np.int8(PADDING_SCORE)
            for letter in range(AMINO_ACIDS):
                best = max(best, scores[row, letter])
            scores[row, BEST] = best
            if i - _REACH >= start:
                counts[np.uint64(codes[np.uint64(i - _REACH)])] -= 1


@kernel(
    (reads(int64), reads(int64), reads(int64, 2), writes(int8, 2), writes(int32), writes(int64))
)
def _fill(
    starts: Ints, shape: Ints, limits: Ints, scores: Array, leads: Array, fields: Ints
) -> None:
    for query in range(len(starts) - 1):
        for place in range(starts[query], starts[query + 1] - FLANK):
            row, position, top, is_inside = np.uint64(place), place - starts[query], 0, True
            for offset in shape:
                best = scores[np.uint64(place + offset), BEST]
                top, is_inside = top + best, is_inside & (best >= 0)
            least, first = min(limits[1, query], top), place + shape[0]
            firsts = letters_from(scores, first, least - top + scores[np.uint64(first), BEST])
            leads[row] = firsts * (is_inside & (top >= limits[2, query]))
            fields[row] = query << seeds.QUERY_SHIFT | position << seeds.SCORE_BITS
            scores[row, WORD_SCORE], scores[row, LEAST] = least, limits[0, query]
            scores[row, MOST] = 127 if position % _STRONG_EVERY == 2 else _STRONG_SEED
