"""The kernel of a search: count each query's hits, and measure the members that have enough."""

from typing import Any

import numpy as np
from numba import boolean, int16, int32, int64, uint8, uint32, uint64

from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import prefetch
from distlm.sequences.identity.alphabets import OUTSIDE
from distlm.sequences.identity.chains import DIAGONAL_SLOTS, stretches_needed
from distlm.sequences.identity.pairs import (
    CRITERIA,
    Criteria,
    Scratch,
    measure,
)
from distlm.sequences.identity.sieve import STRAND
from distlm.sequences.identity.words import (
    WORDS,
    Words,
    collect_hits,
    count_hits,
    look_up,
)
from distlm.sequences.lanes import LANES

NEVER, IF_EQUAL, ALWAYS = range(3)
"""When a search closes a member that it finds."""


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
        *(writes(boolean), writes(uint32), writes(int16)),
    )
)
def scan(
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
    narrow_cells: Array,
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
        if closes == ALWAYS:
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
                touched[:n_touched], counts, needs, text, starts, is_closed, selves[q]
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
            pairs = _with_room(pairs, n_pairs, n_wanted)
            collect_hits(words, found, counts, hits)
            wanted, done, n_before = touched[:n_wanted], 0, n_pairs
            while done < n_wanted:
                scratch = Scratch(links, latest, corridor, rows, behind, cells, narrow_cells)
                members = text, starts, sampled, counts, hits
                done, n_pairs, room = _measure_all(
                    padded, members, wanted, done, criteria, scratch, pairs, n_pairs
                )
                cells = _at_least(cells, room)
            for i in wanted:
                counts[i] = 0
            for row in range(n_before, n_pairs):
                pairs[row, 0], pairs[row, 2] = q, strand
                is_equal = closes == IF_EQUAL and pairs[row, 3] == pairs[row, 4]
                is_closed[pairs[row, 1]] = closes == ALWAYS or is_equal
    return pairs[:n_pairs]


@step
def _measure_all(
    padded: Array,
    members: Any,
    wanted: Array,
    done: int,
    criteria: Criteria,
    scratch: Scratch,
    pairs: Ints,
    n_pairs: int,
) -> tuple[int, int, int]:
    """Go on from ``wanted[done]``. Return both counts, and the cells that it stopped for."""
    text, starts, sampled, ends, hits = members
    for at in range(done, len(wanted)):
        i, ahead = wanted[at], wanted[min(at + 2, len(wanted) - 1)]
        for letter in range(starts[ahead], min(starts[ahead + 1], starts[ahead] + 256), 64):
            prefetch(text, letter)
        own = hits[ends[wanted[at - 1]] if at else 1 : ends[i]]
        member = text[starts[i] : starts[i + 1]]
        matches, columns = measure(member, padded, own, sampled[i], criteria, scratch)
        if columns < 0:
            return at, n_pairs, -columns
        pairs[n_pairs, 1], pairs[n_pairs, 3], pairs[n_pairs, 4] = i, matches, columns
        n_pairs += columns > 0
    return len(wanted), n_pairs, 0


@inline
def _with_room(table: Ints, size: int, more: int) -> Ints:
    larger = _at_least(table, size + more)
    for i in range(size if len(larger) > len(table) else 0):
        for column in range(table.shape[1]):
            larger[i, column] = table[i, column]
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
    touched: Array,
    counts: Array,
    needs: Array,
    text: Array,
    starts: Ints,
    is_closed: Array,
    own: int,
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
            prefetch(text, starts[i])
    return size, cursor, most, longest
