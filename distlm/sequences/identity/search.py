"""Find the indexed sequences, or *members*, that are within an identity threshold of queries."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import boolean, int32, int64, uint8, uint32, uint64

from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Ints
from distlm.core.workspace import Workspace
from distlm.sequences.identity.alignment import align, room_needed
from distlm.sequences.identity.alphabets import ALPHABETS, OUTSIDE, Alphabet
from distlm.sequences.identity.chains import DIAGONAL_SLOTS, stretches_needed
from distlm.sequences.identity.coded import Coded
from distlm.sequences.identity.pairs import (
    CHAIN,
    CRITERIA,
    NEED,
    Criteria,
    Scratch,
    least_coverage,
    screen,
)
from distlm.sequences.identity.sampling import (
    USUAL_COVERAGE,
    Sampling,
    length_classes,
    sampling,
    shortest_overlap,
)
from distlm.sequences.identity.sieve import STRAND, Queries, Sieve
from distlm.sequences.identity.words import (
    WORDS,
    Words,
    collect_hits,
    count_hits,
    index_words,
    look_up,
)
from distlm.sequences.lanes import LANES

PAIR = np.dtype([("query", "<i8"), ("member", "<i4"), ("is_reversed", "?"), ("distance", "<f8")])
"""A pair within the threshold. Its distance is 1 - identity."""
_NEVER, _IF_EQUAL, _ALWAYS = range(3)
"""When a search closes a member that it finds."""


@dataclass(frozen=True)
class Limits:
    """What a pair must meet."""

    kind: str
    identity: float
    coverage: float
    is_format_2: bool = False
    """Runs of that format matched unknown letters, took any overlap, and had one corridor."""

    @property
    def alphabet(self) -> Alphabet:
        return ALPHABETS[self.kind]

    @cached_property
    def strands(self) -> Array:
        return self.alphabet.strands(self.is_format_2)

    @cached_property
    def criteria(self) -> Criteria:
        alphabet, is_old = self.alphabet, self.is_format_2
        overlap = 0 if is_old else shortest_overlap(alphabet.worth, self.identity)
        scoring = alphabet.scores_at(self.identity).ravel(), alphabet.gap_open, alphabet.gap_extend
        return Criteria(self.identity, self.coverage, overlap, is_old, scoring)

    def sampling(self, length: int) -> Sampling:
        floor = min(USUAL_COVERAGE, self.criteria.shortest_overlap / max(length, 1))
        return sampling(self.alphabet.patterns, self.identity, max(self.coverage, floor), length)

    def queries(self, sequences: Coded, sieve: Sieve) -> Queries:
        return sieve.sift(sequences, self.strands, self.alphabet.bits)


class Members:
    """Sequences with an index of their words. A search skips those that are marked as closed."""

    def __init__(self, limits: Limits, sequences: Coded, workspace: Workspace) -> None:
        self.limits, self.sequences, alphabet = limits, sequences, limits.alphabet
        classes, inverse = np.unique(length_classes(sequences.lengths), return_inverse=True)
        table = [
            (alphabet.patterns.index(it.pattern), it.stride, it.need, it.usual_need)
            for it in map(limits.sampling, classes.tolist())
        ]
        patterns, strides, *needs = np.array(table, np.int64).reshape(-1, 4).T.take(inverse, 1)
        self.words, counts, kept = index_words(sequences, alphabet, patterns, strides, workspace)
        worths = alphabet.worth * np.array([it.count("1") for it in alphabet.patterns])
        needs = [np.maximum(it * kept // np.maximum(counts, 1), 1) for it in needs]
        self._sampled = np.stack([*needs, worths[patterns], strides], 1).astype(np.int32)
        self._needs = self._sampled[:, NEED].copy()
        self._counts = np.zeros(len(counts), np.uint32)

    def queries(self, sequences: Coded) -> Queries:
        return self.limits.queries(sequences, Sieve(self.words.layout, self.words.bits))

    def search(self, queries: Queries, selves: Ints, is_closed: Array) -> Array:
        """Return each `PAIR`. Query i is not compared with the member ``selves[i]``."""
        return self._search(queries, selves, is_closed, _NEVER)

    def search_in_order(self, queries: Queries, is_closed: Array) -> Array:
        """The same, but a member is closed once a query equals it, as none can be nearer."""
        return self._search(queries, np.full(len(queries.firsts) - 1, -1), is_closed, _IF_EQUAL)

    def cover(self) -> Ints:
        """Return the greedy cover of the members, in their order."""
        size = len(self._counts)
        queries = self.queries(self.sequences)
        pairs = self._search(queries, np.arange(size), np.zeros(size, bool), _ALWAYS)
        return np.delete(np.arange(size), pairs["member"])

    def _search(self, queries: Queries, selves: Ints, is_closed: Array, closes: int) -> Array:
        limits, members = self.limits, (*self.sequences, self.words, self._sampled, self._needs)
        rows = _search(
            *(*queries.sequences, queries.words, queries.firsts, selves, limits.strands),
            *(*members, limits.criteria, closes, is_closed, self._counts),
        )
        pairs = np.empty(len(rows), PAIR)
        pairs["query"], pairs["member"], pairs["is_reversed"] = rows[:, :3].T
        pairs["distance"] = 1 - rows[:, 3] / rows[:, 4]
        return pairs


@inline
def _at_least(array: Any, size: int) -> Any:
    return array if len(array) >= size else np.empty((2 * size, *array.shape[1:]), array.dtype)


@inline
def _longest(starts: Ints) -> int:
    longest = 0
    for i in range(len(starts) - 1):
        longest = max(longest, starts[i + 1] - starts[i])
    return longest


@kernel(
    (
        *(reads(uint8), reads(int64), reads(uint64), reads(int64), reads(int64), reads(uint8, 2)),
        *(reads(uint8), reads(int64), WORDS, reads(int32, 2), reads(int32), CRITERIA, int64),
        *(writes(boolean), writes(uint32)),
    )
)
def _search(
    queries: Array,
    query_starts: Ints,
    query_words: Array,
    firsts: Ints,
    selves: Ints,
    strands: Array,
    text: Array,
    starts: Ints,
    words: Words,
    sampled: Array,
    needs: Array,
    criteria: Criteria,
    closes: int,
    is_closed: Array,
    counts: Array,
) -> Ints:
    """Return a row for each pair: query, member, strand, matches and columns."""
    longest = _longest(query_starts)
    buffer = np.empty(longest + 2 * LANES, np.uint8)
    runs, touched = (
        np.empty((_longest(firsts) + 1, 3), np.int64),
        np.empty(len(counts) + 1, np.uint32),
    )
    hits, cells = np.empty((1, 2), np.int32), np.empty(1, np.int32)
    latest, behind = np.zeros(DIAGONAL_SLOTS, np.int64), np.empty(0, np.int8)
    links = corridor = rows = np.empty((0, 3), np.int64)
    pairs, n_pairs = np.empty((len(selves), 5), np.int64), 0
    for q in range(len(selves)):
        if closes == _ALWAYS:
            if is_closed[q]:
                continue
            is_closed[q] = True
        size = look_up(words, query_words[firsts[q] : firsts[q + 1]], runs)
        turn = 0
        while turn < size and not runs[turn, 0] & STRAND:
            turn += 1
        for strand in range(len(strands)):
            found = runs[turn:size] if strand else runs[:turn]
            n_touched = count_hits(words, found, counts, touched)
            n_wanted, n_hits, most, most_rows = _choose(
                touched[:n_touched], counts, needs, starts, is_closed, selves[q]
            )
            if not n_wanted:
                continue
            query = queries[query_starts[q] : query_starts[q + 1]]
            padded = buffer[: len(query) + 2 * LANES]
            _lay_out(query, strands[strand], strand == 1, padded)
            hits, links = _at_least(hits, n_hits), _at_least(links, most)
            corridor = _at_least(corridor, stretches_needed(most, most_rows))
            rows = _at_least(rows, most_rows + 1)
            behind = _at_least(behind, len(padded) + most_rows + 2 * LANES)
            scratch = Scratch(links, latest, corridor, rows, behind)
            collect_hits(words, found, counts, hits)
            stop = 1
            for i in touched[:n_wanted]:
                start, stop, counts[i] = stop, int64(counts[i]), 0
                member, own = text[starts[i] : starts[i + 1]], hits[start:stop]
                kinds, best = CHAIN, (-(1 << 62), 0, 0, 0)
                while kinds:
                    kind = kinds & -kinds
                    at, others = screen(member, padded, own, sampled[i], criteria, kind, scratch)
                    kinds = kinds - kind | others
                    if at >= 0:
                        cells = _at_least(cells, room_needed(corridor[at:]))
                        it = align(member, padded, corridor[at:], criteria.scoring, cells, rows)
                        best = it if it[0] > best[0] else best
                _, same, columns, letters = best
                if not columns or same / columns < criteria.identity:
                    continue
                least = least_coverage(criteria.coverage, criteria.shortest_overlap, len(member))
                if letters / len(member) >= least:
                    pairs = _with_row(pairs, n_pairs, (q, int64(i), strand, same, columns))
                    n_pairs += 1
                    is_closed[i] = closes == _ALWAYS or (closes == _IF_EQUAL and same == columns)
    return pairs[:n_pairs]


@inline
def _with_row(table: Ints, size: int, row: Any) -> Ints:
    larger = _at_least(table, size + 1)
    for i in range(size if len(larger) > len(table) else 0):
        for column in range(len(row)):
            larger[i, column] = table[i, column]
    for column in range(len(row)):
        larger[size, column] = row[column]
    return larger


@step
def _lay_out(query: Array, codes: Array, is_reversed: bool, padded: Array) -> None:
    for i in range(LANES):
        padded[i] = padded[LANES + len(query) + i] = OUTSIDE
    for i in range(len(query)):
        padded[np.uint64(LANES + i)] = codes[
            query[np.uint64(len(query) - 1 - i if is_reversed else i)]
        ]


@step
def _choose(
    touched: Array, counts: Array, needs: Array, starts: Ints, is_closed: Array, own: int
) -> tuple[int, int, int, int]:
    """Move the members with enough hits to the front, and turn `counts` into their cursors.

    Returns their number, the rows that their hits need, and the most hits and letters of one.
    """
    size, cursor, most, longest = 0, 1, 0, 0
    for i in touched:
        count, counts[i] = int64(counts[i]), 0
        if count >= needs[i] and i != own and not is_closed[i]:
            touched[size], counts[i] = i, cursor
            size, cursor, most = size + 1, cursor + count, max(most, count)
            longest = max(longest, starts[i + 1] - starts[i])
    return size, cursor, most, longest
