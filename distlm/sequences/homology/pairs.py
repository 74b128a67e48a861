"""Turn each pair's seeds into one hit: extend them with gaps, and add up the segments.

Composition is judged as HMMER's second null model does it: by how well the target's aligned
residues would score against the query's aligned positions in any order.
"""

from typing import Any

import numpy as np
from numba import boolean, float32, int8, int16, int64

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Ints
from distlm.sequences.blosum import AMINO_ACIDS, LAMBDA, PADDING_SCORE, UNGAPPED_LAMBDA, K
from distlm.sequences.homology import banded
from distlm.sequences.homology.seeds import (
    FLANK,
    PLACE_SHIFT,
    QUERY_SHIFT,
    ROW,
    SCORE_BITS,
    place_of,
    position_of,
)

SEED, TARGET, SCORE, BIAS, QUERY_SPAN, TARGET_SPAN, FIRST, START = range(8)
"""The columns of a hit. Its bias is a raw score. Its seed, and where it begins in the query and in
the text, are those of its best segment."""
_FROM, _TO, _START, _STOP = range(2, 6)
"""With `SEED` and `_GAIN`, the columns of a segment: its range in the query, and in the text."""
_GAIN = 1
_MOST_SEGMENTS, _MOST_APART = 6, 512
"""Of a pair: to add up, and to list apart. Titin has about 300 domains."""
_FIRST_SEGMENT, _FURTHER_SEGMENT = 12, 15
"""What a segment must score beyond chance. A further one has had more chances to be a fluke."""
_SCORE = (1 << SCORE_BITS) - 1
_ODDS = np.exp(UNGAPPED_LAMBDA * (np.arange(64) + PADDING_SCORE)).astype(np.float32)
_INPUTS = reads(int64), reads(int8, 2), reads(int64), reads(int8), reads(int64)
_BAND = writes(int8, 3), writes(int16, 2), writes(int64, 2)


@inline
def _owner(starts: Ints, place: int) -> int:
    """The target in which a place of the text lies."""
    low, size = 0, len(starts)
    while size > 1:
        half = size >> 1
        low, size = low + half * (starts[np.uint64(low + half)] <= place), size - half
    return low


@step
def _segments(
    seeds: Ints, by_letter: Array, pair: Any, text: Array, band: Any, least: float, out: Ints
) -> int:
    """Extend the best seed, then each that lies outside the segments so far. Returns how many."""
    length, start, stop = pair
    ahead, back = by_letter[0], by_letter[1]
    best, found, diagonal = seeds[0], 0, -length
    for s in range(len(seeds)):
        best = seeds[s] if seeds[s] & _SCORE > best & _SCORE else best
    for s in range(len(seeds) + 1):
        seed = seeds[np.uint64(s - 1)] if s else best
        i, j = position_of(seed), place_of(seed)
        is_new = j - i != diagonal
        for k in range(found):
            is_new &= (j < out[k, _START] - 4) | (j >= out[k, _STOP] + 4)
        if not is_new:
            continue
        diagonal = j - i
        hope = banded.promise(ahead, i, text, j, 1, stop - j)
        if hope + banded.promise(back, length - i, text, j - 1, -1, j - start) < least:
            continue
        right = banded.extend(ahead, i, length - i, text, j, np.int64(1), stop - j, band)
        left = banded.extend(back, length - i, i, text, j - 1, np.int64(-1), j - start, band)
        out[found, SEED], out[found, _GAIN] = seed, left[0] + right[0]
        out[found, _FROM], out[found, _TO] = i - left[1], i + right[1]
        out[found, _START], out[found, _STOP] = j - left[2], j + right[2]
        found += 1
        if found == len(out):
            break
    return found


@inline
def _repeats(segments: Ints, k: int, other: int, low: int, high: int) -> bool:
    """Whether most of a segment's range lies within segment k's."""
    start, stop = segments[other, low], segments[other, high]
    return 2 * (min(stop, segments[k, high]) - max(start, segments[k, low])) > stop - start


@step
def _add_up(
    segments: Ints, chance: float, odds: Array, text: Array, tally: Ints, hit: Ints
) -> bool:
    """Sum the best segments that repeat no better one. Returns whether there was any."""
    total, bias, query_span, target_span = chance, 0.0, 0, 0
    while True:
        k = 0
        for other in range(len(segments)):
            k = other if segments[other, _GAIN] > segments[k, _GAIN] else k
        gain = segments[k, _GAIN] - chance
        if gain < (_FURTHER_SEGMENT if query_span else _FIRST_SEGMENT) or not segments[k, _GAIN]:
            break
        first, last = segments[k, _FROM], segments[k, _TO]
        if not query_span:
            hit[SEED], hit[FIRST], hit[START] = segments[k, SEED], first, segments[k, _START]
        total, query_span = total + gain, query_span + last - first
        target_span += segments[k, _STOP] - segments[k, _START]
        for letter in range(ROW):
            tally[letter] = 0
        for place in range(segments[k, _START], segments[k, _STOP]):
            tally[np.uint64(text[np.uint64(place)])] += 1
        for letter in range(AMINO_ACIDS):
            mean = (odds[last, letter] - odds[first, letter]) / (last - first)
            bias += tally[letter] * np.log(mean) / UNGAPPED_LAMBDA
        for other in range(len(segments)):
            in_query = _repeats(segments, k, other, _FROM, _TO)
            if in_query or _repeats(segments, k, other, _START, _STOP):
                segments[other, _GAIN] = 0
    hit[SCORE], hit[BIAS] = total + 0.5, bias + 0.5
    hit[QUERY_SPAN], hit[TARGET_SPAN] = query_span, target_span
    return query_span > 0


@step
def _score_pairs(
    inputs: Any, by_letter: Array, band: Any, promise: int, room: Any, out: Ints
) -> int:
    seeds, scores, rows, text, starts = inputs
    segments, odds, tally, together = room
    found = first = length = 0
    current = -1
    while first < len(seeds):
        query = seeds[first] >> QUERY_SHIFT
        if query != current:
            current, length = query, rows[query + 1] - rows[query] - FLANK
            profile = scores[rows[query] : rows[query] + length]
            banded.lay_out(profile, by_letter)
            for i in range(length):
                for letter in range(AMINO_ACIDS):
                    gain = _ODDS[np.uint64(profile[i, letter] - PADDING_SCORE)]
                    odds[i + 1, letter] = odds[i, letter] + gain
        target = _owner(starts, place_of(seeds[first]))
        start, stop = starts[target], starts[target + 1] - FLANK
        last, limit = first, query << QUERY_SHIFT | stop << PLACE_SHIFT
        while last < len(seeds) and seeds[np.uint64(last)] < limit:
            last += 1
        for shift in range(-64, 65, 64):
            simd.prefetch(text, place_of(seeds[min(last, len(seeds) - 1)]) + shift)
        chance, pair = np.log(K * length * (stop - start)) / LAMBDA, (length, start, stop)
        n = _segments(seeds[first:last], by_letter, pair, text, band, chance + promise, segments)
        for k in range(0, n, together):
            if _add_up(segments[k : min(k + together, n)], chance, odds, text, tally, out[found]):
                out[found, TARGET] = target
                found += 1
        first = last
    return found


@kernel((*_INPUTS, *_BAND, int64, boolean, boolean, writes(float32, 2), writes(int64, 2)))
def score_pairs(
    seeds: Ints,
    scores: Array,
    rows: Ints,
    text: Array,
    starts: Ints,
    by_letter: Array,
    columns: Array,
    frames: Ints,
    promise: int,
    close_gaps: bool,
    apart: bool,
    odds: Array,
    out: Ints,
) -> int:
    """Write a row of `out` for each hit among sorted seeds, and return their number.

    Query q has the rows of `scores` from ``rows[q]``, and target t the text from ``starts[t]``.
    `odds` is room for running sums over a query, with a first row of zeros. With `apart`, each
    segment is a hit of its own.
    """
    most, together = (_MOST_APART, 1) if apart else (_MOST_SEGMENTS, _MOST_SEGMENTS)
    room = np.empty((most, 6), np.int64), odds, np.empty(ROW, np.int64), together
    inputs = seeds, scores, rows, text, starts
    return _score_pairs(inputs, by_letter, (columns, frames, close_gaps), promise, room, out)


@kernel((*_INPUTS, *_BAND, writes(int8)))
def align_pairs(
    seeds: Ints,
    scores: Array,
    rows: Ints,
    text: Array,
    starts: Ints,
    by_letter: Array,
    columns: Array,
    frames: Ints,
    out: Array,
) -> None:
    """Write, for one seed after another, the target's residue at each position of the query."""
    band, current, length, at = (columns, frames, np.True_), -1, 0, 0
    for seed in seeds:
        query, i, j = seed >> QUERY_SHIFT, position_of(seed), place_of(seed)
        if query != current:
            current, length = query, rows[query + 1] - rows[query] - FLANK
            banded.lay_out(scores[rows[query] : rows[query] + length], by_letter)
        target = _owner(starts, j)
        for side in range(2):
            way, first, place = 1 - 2 * side, length - i if side else i, j - side
            room = j - starts[target] if side else starts[target + 1] - FLANK - j
            laid = by_letter[side]
            taken = banded.extend(laid, first, length - first, text, place, way, room, band)
            banded.trace(laid, first, text, place, way, band, taken, out, at + i - side)
        at += length
