"""Keys of words, and a bitmap of keys that rules out most of a query's words at once.

A *word* is the letters under a pattern, and its *key* is their 32-bit hash. A query's word is
packed in 64 bits: its key, its place, its strand and the number of its pattern.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint8, uint32, uint64

from distlm.core.errors import InputError
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import lowest_bit
from distlm.core.workspace import Workspace
from distlm.sequences.identity.alphabets import Alphabet
from distlm.sequences.identity.coded import Coded, starts_of, take_ragged

MASK, SPAN, SHIFT, OFFSET = range(4)
"""A layout's columns. A key of a pattern has the bit ``OFFSET + (key >> SHIFT)``."""
PATTERN, STRAND, PLACE_SHIFT = 7, 8, 4
"""Two masks and a shift, for the lower half of a packed word."""
BITS_PER_SLOT = 16
"""Each pattern's part of a bitmap is a multiple of this."""
_GENEROUS, _CACHED_WIDTH = 6, 21
"""A word gets 2^6 bits while its pattern has 2^21 at most, which stay in the cache."""
_LONGEST = 1 << 32 - PLACE_SHIFT


class Queries(NamedTuple):
    """Sequences with the words to look up. Those of query i start at ``words[firsts[i]]``."""

    sequences: Coded
    words: Array
    """Of each query by strand, then by pattern, then by place."""
    firsts: Ints

    def take(self, rows: Ints) -> "Queries":
        return Queries(self.sequences.take(rows), *take_ragged(self.words, self.firsts, rows))


class Sieve(NamedTuple):
    """A bitmap in which the key of every indexed word is set, and few others are."""

    layout: Ints
    """A row for each pattern. SPAN is 0 where no word has that pattern."""
    bits: Array

    @classmethod
    def empty(
        cls, alphabet: Alphabet, counts: Sequence[int], workspace: Workspace, widest: int = 32
    ) -> "Sieve":
        """With at least 8 bits for each of a pattern's `counts` words, and at most 2^`widest`."""
        layout, size = [], 0
        for pattern, count in zip(alphabet.patterns, counts, strict=True):
            width = count.bit_length()
            width = min(max(width + 3, min(width + _GENEROUS, _CACHED_WIDTH)), widest)
            mask = int("".join(digit * alphabet.bits for digit in pattern), 2)
            layout.append((mask, len(pattern) if count else 0, 32 - width, size))
            size += 1 << width
        bits = workspace.empty(size // 8, np.uint8)
        bits[:] = 0
        return cls(np.array(layout), bits)

    def only(self, patterns: Array) -> "Sieve":
        """Return a sieve that passes words of only the flagged patterns."""
        layout = self.layout.copy()
        layout[~patterns, SPAN] = 0
        return Sieve(layout, self.bits)

    def mark(self, pattern: int, keys: Array) -> None:
        _mark(keys, self.layout[pattern, SHIFT], self.layout[pattern, OFFSET], self.bits)

    def sift(self, sequences: Coded, strands: Array, letter_bits: int) -> Queries:
        """Keep the words that may be indexed. `strands` is `Alphabet.strands`."""
        if (longest := sequences.lengths.max(initial=0)) >= _LONGEST:
            raise InputError(f"--identity takes up to {_LONGEST - 1:,} letters, not {longest:,}")
        # Only the pages that are written take memory.
        room = len(sequences.text) * len(strands) * np.count_nonzero(self.layout[:, SPAN])
        words, counts = np.empty(room + 1, np.uint64), np.zeros(len(sequences.lengths), np.int64)
        _sift(*sequences, strands, letter_bits, *self, np.empty(longest, np.int64), words, counts)
        firsts = starts_of(counts)
        return Queries(sequences, words[: firsts[-1]], firsts)


@inline
def rolled(window: int, code: int, bits: int) -> int:
    return window << bits | code & (1 << bits) - 1


@inline
def key_of(word: int) -> Any:
    return int64(np.uint64(word) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32))


@inline
def is_set(bits: Array, bit: int) -> Any:
    return int64(bits[np.uint64(bit >> 3)]) >> (bit & 7) & 1


@kernel((reads(uint32), int64, int64, writes(uint8)))
def _mark(keys: Array, shift: int, offset: int, bits: Array) -> None:
    for key in keys:
        bit = offset + (int64(key) >> shift)
        bits[np.uint64(bit >> 3)] |= 1 << (bit & 7)


@kernel(
    (
        *(reads(uint8), reads(int64), reads(uint8, 2), int64, reads(int64, 2), reads(uint8)),
        *(writes(int64), writes(uint64), writes(int64)),
    )
)
def _sift(
    text: Array,
    starts: Ints,
    strands: Array,
    letter_bits: int,
    layout: Ints,
    bits: Array,
    windows: Ints,
    words: Array,
    counts: Ints,
) -> None:
    size = 0
    for query in range(len(counts)):
        start, length, first = starts[query], starts[query + 1] - starts[query], size
        for strand in range(len(strands)):
            window = 0
            for i in range(length):
                letter = text[np.uint64(start + (length - 1 - i if strand else i))]
                windows[i] = window = rolled(window, strands[strand, letter], letter_bits)
            for pattern in range(len(layout)):
                mask, span = layout[pattern, MASK], layout[pattern, SPAN]
                shift, offset = layout[pattern, SHIFT], layout[pattern, OFFSET]
                tag = strand * STRAND | pattern
                ends = windows[span - 1 : length] if span else windows[:0]
                # A flag for each of 64 words at a time spares a branch and a store for each.
                for block in range(0, len(ends), 64):
                    flags = 0
                    for i in range(min(64, len(ends) - block)):
                        key = key_of(ends[np.uint64(block + i)] & mask)
                        flags |= is_set(bits, offset + (key >> shift)) << i
                    while flags:
                        place, flags = block + lowest_bit(flags), flags & flags - 1
                        key = key_of(ends[np.uint64(place)] & mask)
                        words[np.uint64(size)] = key << 32 | place << PLACE_SHIFT | tag
                        size += 1
        counts[query] = size - first
