"""An index of sampled words, and the hits of one query in it."""

from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint8, uint32, uint64

from distlm.core.errors import InputError
from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import prefetch
from distlm.core.workspace import Workspace

_MOST_COPIES = 8
"""Of one word in one sequence. All copies of a long repeat would make its hits quadratic."""
_AHEAD = 24
"""Look-ups between a prefetch and its use."""


class Words(NamedTuple):
    """Entries in the order of their keys, and then of their sequences."""

    bits: int
    mask: int
    span: int
    shift: int
    directory: Array
    """The first entry for each value of ``key >> shift``."""
    keys: Array
    sequences: Array
    places: Array
    """Where in its sequence the word starts."""
    needs: Array
    """For each sequence, the words that a query must share."""


def index_words(
    text: Array, starts: Ints, pattern: str, bits: int, sampled: Ints, workspace: Workspace
) -> Words:
    """Sequence i starts at ``text[starts[i]]``, and ``sampled[:, i]`` is its stride and need."""
    span, (strides, needs) = len(pattern), sampled
    mask = int("".join(digit * bits for digit in pattern), 2)
    counts = np.maximum(np.diff(starts) - span + strides, 0) // strides
    firsts = np.append(0, np.cumsum(counts))
    if (size := int(firsts[-1])) >= 1 << 32:
        raise InputError("a shard has over 2^32 words to index. Raise --shards.")
    keys, sequences, places = workspace.empty((3, size), np.uint32)
    scratch = Workspace(workspace.budget, workspace.folder)
    entries, owners = scratch.empty(size, np.uint64), scratch.empty(size, np.uint32)
    _list(text, starts, firsts, strides, bits, mask, span, entries, owners)
    entries.sort()
    shift = 32 - size.bit_length()
    directory = workspace.empty((1 << 32 - shift) + 1, np.uint32)
    kept = counts.copy()
    _unpack(entries, owners, firsts, strides, shift, directory, keys, sequences, places, kept)
    needs = np.maximum(needs * kept // np.maximum(counts, 1), 1).astype(np.int32)
    return Words(bits, mask, span, shift, directory, keys, sequences, places, needs)


@inline
def _rolled(window: int, code: int, bits: int) -> int:
    return window << bits | code & (1 << bits) - 1


@inline
def _key(word: int) -> Any:
    return int64(np.uint64(word) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32))


@kernel(
    (
        *(reads(uint8), reads(int64), reads(int64), reads(int64)),
        *(int64, int64, int64, writes(uint64), writes(uint32)),
    )
)
def _list(
    text: Array,
    starts: Ints,
    firsts: Ints,
    strides: Ints,
    bits: int,
    mask: int,
    span: int,
    entries: Array,
    owners: Array,
) -> None:
    for sequence in range(len(strides)):
        window, at, stop = 0, starts[sequence], starts[sequence] + span
        for entry in range(firsts[sequence], firsts[sequence + 1]):
            while at < stop:
                window = _rolled(window, text[at], bits)
                at += 1
            entries[entry], owners[entry] = _key(window & mask) << 32 | entry, sequence
            stop += strides[sequence]


@kernel(
    (
        *(reads(uint64), reads(uint32), reads(int64), reads(int64), int64),
        *(writes(uint32), writes(uint32), writes(uint32), writes(uint32), writes(int64)),
    )
)
def _unpack(
    entries: Array,
    owners: Array,
    firsts: Ints,
    strides: Ints,
    shift: int,
    directory: Array,
    keys: Array,
    sequences: Array,
    places: Array,
    kept: Ints,
) -> None:
    size = bucket = 0
    for i in range(len(entries)):
        prefetch(owners, np.uint32(entries[min(i + _AHEAD, len(entries) - 1)]))
        key, entry = int64(entries[i] >> np.uint64(32)), int64(np.uint32(entries[i]))
        sequence, back = owners[entry], size - _MOST_COPIES
        if back >= 0 and keys[back] == key and sequences[back] == sequence:
            kept[sequence] -= 1
            continue
        while bucket <= key >> shift:
            directory[bucket] = size
            bucket += 1
        keys[size], sequences[size] = key, sequence
        places[size] = (entry - firsts[sequence]) * strides[sequence]
        size += 1
    for rest in range(bucket, len(directory)):
        directory[rest] = size


@inline
def _first_from(keys: Array, low: int, high: int, key: int) -> int:
    while low < high and keys[np.uint64(low)] < key:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[np.uint64(middle)] < key else (low, middle)
    return low


@step
def look_up(words: Words, query: Array, runs: Ints) -> int:
    """Fill `runs` with each found word's place in the query and its entries, and count them."""
    size, window, found = len(query) - words.span + 1, 0, 0
    for i in range(len(query)):
        window = _rolled(window, query[i], words.bits)
        runs[np.uint64(max(i - words.span + 1, 0)), 0] = key = _key(window & words.mask)
        prefetch(words.directory, key >> words.shift)
    for i in range(size):
        key = runs[i, 0]
        low = int64(words.directory[np.uint64(key >> words.shift)])
        high = int64(words.directory[np.uint64((key >> words.shift) + 1)])
        prefetch(words.keys, low)
        row = np.uint64(found)
        runs[row, 0], runs[row, 1], runs[row, 2] = i << 32 | key, low, high
        found += low < high
    size, found = found, 0
    for i in range(size):
        place, key, low, high = runs[i, 0] >> 32, runs[i, 0] & 0xFFFFFFFF, runs[i, 1], runs[i, 2]
        low = _first_from(words.keys, low, high, key)
        if low < high and words.keys[np.uint64(low)] == key:
            if words.keys[np.uint64(high - 1)] != key:
                high = _first_from(words.keys, low, high, key + 1)
            prefetch(words.sequences, low)
            runs[found, 0], runs[found, 1], runs[found, 2] = place, low, high
            found += 1
    return found


@step
def count_hits(words: Words, runs: Ints, counts: Array, touched: Array) -> int:
    """Add each sequence's hits to `counts`, list those that have any, and return how many do."""
    size = 0
    for run in range(len(runs)):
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
        place = runs[run, 0]
        for entry in range(np.uint64(runs[run, 1]), np.uint64(runs[run, 2])):
            sequence = words.sequences[entry]
            row = cursors[sequence]
            hits[row, 0], hits[row, 1] = place, words.places[entry]
            cursors[sequence] = row + (row > 0)
