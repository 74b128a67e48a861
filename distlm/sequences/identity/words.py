"""An index of sampled words, and the hits of one query in it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import int64, types, uint8, uint32, uint64

from distlm.core.errors import InputError
from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import lowest_bit, prefetch
from distlm.core.workspace import Workspace
from distlm.sequences.identity.alphabets import Alphabet
from distlm.sequences.identity.coded import Coded, starts_of
from distlm.sequences.identity.sieve import (
    BITS_PER_SLOT,
    MASK,
    OFFSET,
    PATTERN,
    PLACE_SHIFT,
    SHIFT,
    SPAN,
    Sieve,
    is_set,
    key_of,
    rolled,
)

_MOST_COPIES = 8
"""Of one word in one sequence. All copies of a long repeat would make its hits quadratic."""
_AHEAD = 24
"""Look-ups between a prefetch and its use."""


class Words(NamedTuple):
    """Entries in the order of their patterns, then of their keys, then of their sequences."""

    layout: Ints
    bits: Array
    """These two are the `Sieve` of the keys."""
    directory: Array
    """The first entry for each `BITS_PER_SLOT` of those bits."""
    keys: Array
    sequences: Array
    places: Array
    """Where in its sequence the word starts."""

    def keys_by_pattern(self) -> list[Array]:
        edges = self.directory[[*self.layout[:, OFFSET] // BITS_PER_SLOT, -1]]
        return np.split(self.keys, edges)[1:-1]


WORDS = types.NamedTuple([writes(int64, 2), writes(uint8), *[writes(uint32)] * 4], Words)


def index_words(
    coded: Coded, alphabet: Alphabet, patterns: Ints, strides: Ints, workspace: Workspace
) -> tuple[Words, Ints, Ints]:
    """Index each sequence by its own pattern and stride.

    Also returns how many words each one has, and how many of them were kept.
    """
    spans = np.array(list(map(len, alphabet.patterns)))[patterns]
    counts = np.maximum(coded.lengths - spans + strides, 0) // strides
    totals = np.bincount(patterns, counts, len(alphabet.patterns)).astype(np.int64).tolist()
    if sum(totals) >= 1 << 32:
        raise InputError("a shard has over 2^32 words to index. Raise --shards.")
    sieve, kept, size = Sieve.empty(alphabet, totals, workspace), counts.copy(), 0
    directory = workspace.empty(len(sieve.bits) * 8 // BITS_PER_SLOT + 1, np.uint32)
    words = Words(*sieve, directory, *workspace.empty((3, sum(totals)), np.uint32))
    for pattern, total in enumerate(totals):
        own, scratch = np.flatnonzero(patterns == pattern), replace(workspace)
        entries, owners = scratch.empty(total, np.uint64), scratch.empty(total, np.uint64)
        mask, span = sieve.layout[pattern, [MASK, SPAN]].tolist()
        listed = coded.starts[own], starts_of(counts[own]), own, strides
        _list(coded.text, *listed, alphabet.bits, mask, span, entries, owners)
        entries.sort()
        start, size = size, _unpack(entries, owners, pattern, size, words, kept)
        sieve.mark(pattern, words.keys[start:size])
    return words, counts, kept


@kernel((reads(uint8), *[reads(int64)] * 4, *[int64] * 3, writes(uint64), writes(uint64)))
def _list(
    text: Array,
    starts: Ints,
    firsts: Ints,
    sequences: Ints,
    strides: Ints,
    bits: int,
    mask: int,
    span: int,
    entries: Array,
    owners: Array,
) -> None:
    for i, sequence in enumerate(sequences):
        place, stride, window, at = 0, strides[sequence], 0, 0
        for entry in range(firsts[i], firsts[i + 1]):
            for letter in range(starts[i] + max(at, place), starts[i] + place + span):
                window = rolled(window, text[np.uint64(letter)], bits)
            entries[entry] = key_of(window & mask) << 32 | entry
            owners[entry] = sequence << 32 | place
            at, place = place + span, place + stride


@kernel((reads(uint64), reads(uint64), int64, int64, WORDS, writes(int64)))
def _unpack(
    entries: Array, owners: Array, pattern: int, size: int, words: Words, kept: Ints
) -> int:
    """Append a pattern's sorted entries to the `size` that `words` has, and return its new size."""
    directory, keys, sequences, first = words.directory, words.keys, words.sequences, size
    shift, offset = words.layout[pattern, SHIFT], words.layout[pattern, OFFSET]
    slots = range(offset // BITS_PER_SLOT + 1, (offset + (1 << 32 - shift)) // BITS_PER_SLOT + 1)
    for slot in slots:
        directory[slot] = 0
    for i in range(len(entries)):
        prefetch(owners, np.uint32(entries[min(i + _AHEAD, len(entries) - 1)]))
        key, owner = int64(entries[i] >> np.uint64(32)), int64(owners[np.uint32(entries[i])])
        back = size - _MOST_COPIES
        if back >= first and keys[back] == key and sequences[back] == owner >> 32:
            kept[owner >> 32] -= 1
            continue
        keys[size], sequences[size], words.places[size] = key, owner >> 32, owner
        size += 1
        directory[np.uint64(offset + (key >> shift)) // np.uint64(BITS_PER_SLOT) + 1] = size
    directory[offset // BITS_PER_SLOT] = first
    for slot in slots:
        directory[slot] = first = max(first, int64(directory[slot]))
    return size


@inline
def _first_from(keys: Array, low: int, high: int, key: int) -> int:
    while low < high and keys[np.uint64(low)] < key:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[np.uint64(middle)] < key else (low, middle)
    return low


@inline
def _bit_of(layout: Ints, word: int) -> int:
    pattern, key = np.uint64(word) & np.uint64(PATTERN), int64(np.uint64(word) >> np.uint64(32))
    return layout[pattern, OFFSET] + (key >> layout[pattern, SHIFT])


@step
def look_up(words: Words, query: Array, runs: Ints) -> int:
    """Fill `runs` with each found word's lower half and its entries, and count them."""
    found = 0
    for block in range(0, len(query), 64):
        flags = 0
        for i in range(min(64, len(query) - block)):
            flags |= is_set(words.bits, _bit_of(words.layout, query[np.uint64(block + i)])) << i
        while flags:
            word, flags = query[np.uint64(block + lowest_bit(flags))], flags & flags - 1
            slot = np.uint64(_bit_of(words.layout, word)) // np.uint64(BITS_PER_SLOT)
            prefetch(words.directory, slot)
            runs[np.uint64(found), 0], runs[np.uint64(found), 1] = word, slot
            found += 1
    for i in range(found):
        slot = np.uint64(runs[i, 1])
        runs[i, 1], runs[i, 2] = words.directory[slot], words.directory[slot + np.uint64(1)]
        prefetch(words.keys, runs[i, 1])
    size, found = found, 0
    for i in range(size):
        key, lower, high = runs[i, 0] >> 32 & 0xFFFFFFFF, runs[i, 0] & 0xFFFFFFFF, runs[i, 2]
        low = _first_from(words.keys, runs[i, 1], high, key)
        if low < high and words.keys[np.uint64(low)] == key:
            if words.keys[np.uint64(high - 1)] != key:
                high = _first_from(words.keys, low, high, key + 1)
            prefetch(words.sequences, low)
            runs[found, 0], runs[found, 1], runs[found, 2] = lower, low, high
            found += 1
    return found


@step
def count_hits(words: Words, runs: Ints, counts: Array, touched: Array) -> int:
    """Add each sequence's hits to `counts`, list those that have any, and return how many do."""
    size = 0
    for run in range(len(runs)):
        prefetch(words.places, runs[run, 1])
        for entry in range(np.uint64(runs[run, 1]), np.uint64(runs[run, 2])):
            touched[np.uint64(size)] = sequence = words.sequences[entry]
            size += counts[sequence] == 0
            counts[sequence] += 1
    return size


@step
def collect_hits(words: Words, runs: Ints, cursors: Array, hits: Array) -> None:
    """Write each sequence's hits from its cursor on, which moves. Row 0 takes the unwanted.

    A hit is its place in the query and its place in the sequence.
    """
    for run in range(len(runs)):
        place = runs[run, 0] >> PLACE_SHIFT
        for entry in range(np.uint64(runs[run, 1]), np.uint64(runs[run, 2])):
            sequence = words.sequences[entry]
            row = cursors[sequence]
            hits[row, 0], hits[row, 1] = place, words.places[entry]
            cursors[sequence] = row + (row > 0)
