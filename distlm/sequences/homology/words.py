"""Where the words of the targets occur, and which words score well against the queries.

Words are numbered by their letters. Shards that share one text each take a range of *prefixes*, the
first two letters, so that no word is listed or looked up twice.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import int8, int32, int64, uint32

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.workspace import Workspace
from distlm.sequences.blosum import AMINO_ACIDS, BACKGROUND, BLOSUM62
from distlm.sequences.homology.query_rows import BEST, WORD_SCORE, letters_from
from distlm.sequences.homology.seeds import FLANK, Seeding
from distlm.sequences.lanes import LANES, at_least, load, lowest_bit

PREFIXES = range(AMINO_ACIDS**2)
_TILT = 0.45
"""A letter's share of the work follows its matches' odds at this scale. Measured on Swiss-Prot."""
_WORK = BACKGROUND * (np.exp(_TILT * BLOSUM62[:AMINO_ACIDS, :AMINO_ACIDS]) @ BACKGROUND)
_WORK_BEFORE = np.round(np.cumsum(np.append(0, np.outer(_WORK, _WORK))) / _WORK.sum() ** 2, 4)
_WORDS_PER_ROW = 32
"""Room to begin with. A row lists 5 to 20."""


def prefixes_of(member: int, size: int) -> range:
    """One of `size` ranges that take about equal work."""
    start, stop = np.searchsorted(_WORK_BEFORE, np.array([member, member + 1]) / size).tolist()
    return range(start, stop if member + 1 < size else len(PREFIXES))


@dataclass(frozen=True)
class Postings:
    """The w-th word of a range of prefixes occurs at ``places[starts[w]:starts[w + 1]]``."""

    starts: Ints
    places: Array

    @classmethod
    def of_targets(
        cls, text: Array, seeding: Seeding, prefixes: range, workspace: Workspace
    ) -> "Postings":
        """Index a padded text of residue codes."""
        cursors = np.zeros(len(prefixes) * seeding.endings + 1, np.int64)
        inputs = text, np.array(seeding.shape), prefixes.start, prefixes.stop
        _post_targets(*inputs, cursors[1:], np.empty(0, np.uint32))
        starts = np.cumsum(cursors)
        # The last block reads a whole vector of places, and looks further ahead.
        places = workspace.empty(int(starts[-1]) + 2 * LANES, np.uint32)
        places[starts[-1] :] = FLANK
        _post_targets(*inputs, starts.copy(), places)
        return cls(starts, places)

    @classmethod
    def of_queries(
        cls, scores: Array, leads: Array, rows: range, seeding: Seeding, prefixes: range
    ) -> "Postings":
        """List the words that score well against some `rows` of a `SeedRows`."""
        inputs = scores, leads[rows.start : rows.stop], rows.start, np.array(seeding.shape)
        limits = prefixes.start, prefixes.stop, np.empty(AMINO_ACIDS, np.int64)
        room, found = _WORDS_PER_ROW * len(rows) * len(prefixes) // len(PREFIXES) + 1, -1
        ends = np.empty((len(rows) + 1, 2), np.int32)
        while found < 0:
            words = np.empty(room + AMINO_ACIDS**2, np.uint32)
            found, room = _list_words(*inputs, *limits, ends, words), 4 * room
        starts = np.zeros(len(prefixes) * seeding.endings + 2, np.int64)
        places = np.empty(found + 1, np.uint32)
        _by_word(words[:found], ends, starts, places)
        return cls(starts[:-1], places)


@inline
def _from_prefix(pair: Any, prefix: int) -> Any:
    """A bit for each lane whose two letters are that prefix or a later one."""
    first, second = divmod(prefix, AMINO_ACIDS)
    return at_least(pair[0], first + 1) | at_least(pair[0], first) & at_least(pair[1], second)


@kernel((reads(int8), reads(int64), int64, int64, writes(int64), writes(uint32)))
def _post_targets(
    text: Array, shape: Ints, start: int, stop: int, cursors: Ints, places: Array
) -> None:
    """Count each word of those prefixes, and note its places too if there is room for them."""
    first = start * AMINO_ACIDS ** (len(shape) - 2)
    for at in range(0, len(text) - LANES - FLANK, LANES):
        pair = load(text, at), load(text, at + shape[1] - shape[0])
        lanes = _from_prefix(pair, start) & ~_from_prefix(pair, stop)
        while lanes:
            place, lanes = at + lowest_bit(lanes) - shape[0], lanes & lanes - 1
            word, is_plain = 0, True
            for offset in shape:
                letter = text[np.uint64(place + offset)]
                word, is_plain = word * AMINO_ACIDS + letter, is_plain & (letter < AMINO_ACIDS)
            if is_plain:
                if len(places):
                    places[np.uint64(cursors[np.uint64(word - first)])] = place
                cursors[np.uint64(word - first)] += 1


@inline
def _list_lasts(scores: Array, row: int, least: int, stem: int, out: Array, found: int) -> Any:
    lasts = letters_from(scores, row, least)
    while lasts:
        out[np.uint64(found)] = stem + lowest_bit(lasts)
        found, lasts = found + 1, lasts & lasts - 1
    return found


@kernel(
    (
        *(reads(int8, 2), reads(int32), int64, reads(int64), int64, int64),
        *(writes(int64), writes(int32, 2), writes(uint32)),
    )
)
def _list_words(
    scores: Array,
    leads: Array,
    start: int,
    shape: Ints,
    first_prefix: int,
    stop_prefix: int,
    allowed: Ints,
    ends: Array,
    out: Array,
) -> int:
    """Write the words of the rows from `start`. Returns their number, or -1 if they do not fit.

    `ends` gets each row that may have some, and where they end. `allowed` is room for a bit for
    each prefix.
    """
    found = own = n_rows = 0
    first_word = first_prefix * AMINO_ACIDS ** (len(shape) - 2)
    for letter in range(AMINO_ACIDS):
        low = min(max(first_prefix - letter * AMINO_ACIDS, 0), AMINO_ACIDS)
        high = min(max(stop_prefix - letter * AMINO_ACIDS, 0), AMINO_ACIDS)
        allowed[letter], own = (1 << high) - (1 << low), own | (high > low) << letter
    for row in range(len(leads)):
        ends[np.uint64(n_rows), 0] = start + row
        n_rows += (leads[row] & own) != 0
    for row in range(n_rows):
        place = np.int64(ends[row, 0])
        firsts = leads[np.uint64(place - start)] & own
        a, b = np.uint64(place + shape[0]), np.uint64(place + shape[1])
        c, d = np.uint64(place + shape[2]), np.uint64(place + shape[-1])
        while firsts:
            first, firsts = lowest_bit(firsts), firsts & firsts - 1
            rest = scores[np.uint64(place), WORD_SCORE] - scores[a, np.uint64(first)]
            best = scores[c, BEST] + (scores[d, BEST] if len(shape) > 3 else 0)
            seconds = letters_from(scores, b, rest - best) & allowed[np.uint64(first)]
            while seconds:
                if found + AMINO_ACIDS**2 > len(out):
                    return -1
                second, seconds = lowest_bit(seconds), seconds & seconds - 1
                stem = (first * AMINO_ACIDS + second) * AMINO_ACIDS
                least = rest - scores[b, np.uint64(second)]
                if len(shape) == 3:
                    found = _list_lasts(scores, c, least, stem - first_word, out, found)
                    continue
                thirds = letters_from(scores, c, least - scores[d, BEST])
                while thirds:
                    third, thirds = lowest_bit(thirds), thirds & thirds - 1
                    word = (stem + third) * AMINO_ACIDS - first_word
                    left = least - scores[c, np.uint64(third)]
                    found = _list_lasts(scores, d, left, word, out, found)
        ends[row, 1] = found
    return found


@kernel((reads(uint32), reads(int32, 2), writes(int64), writes(uint32)))
def _by_word(words: Array, ends: Array, starts: Ints, places: Array) -> None:
    """A counting sort. `starts` has a spare entry at its end."""
    for word in words:
        starts[np.uint64(word + 2)] += 1
    for word in range(2, len(starts)):
        starts[word] += starts[word - 1]
    at = row = 0
    while at < len(words):
        while at < ends[row, 1]:
            word = np.uint64(words[np.uint64(at)] + 1)
            places[np.uint64(starts[word])] = ends[row, 0]
            starts[word], at = starts[word] + 1, at + 1
        row += 1
    places[-1] = FLANK
