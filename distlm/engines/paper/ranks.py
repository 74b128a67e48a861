"""Find the keys of given ranks across all shards, in few rounds and with small messages.

Counts narrow each key down from its top bit. Once few keys are left in all the ranges together,
the shards send those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Ints

_FEW = 1 << 16
"""Keys that cost less to send than another round does."""


@dataclass(frozen=True)
class KeysInRanges:
    """The keys that lie in some ranges, each with the number of its range."""

    ranges: Ints
    keys: Ints

    @staticmethod
    def of(keys: Ints, starts: Ints, stops: Ints) -> "KeysInRanges":
        """Range i holds ``keys[starts[i]:stops[i]]``."""
        sizes = stops - starts
        ranges = np.repeat(np.arange(len(sizes)), sizes)
        return KeysInRanges(
            ranges, keys[np.arange(len(ranges)) + (stops - np.cumsum(sizes))[ranges]]
        )

    @staticmethod
    def joined(parts: Sequence["KeysInRanges"]) -> "KeysInRanges":
        ranges = np.concatenate([part.ranges for part in parts])
        return KeysInRanges(ranges, np.concatenate([part.keys for part in parts]))


@dataclass(frozen=True)
class Ranked:
    keys: Ints
    """A rank beyond the last key gets all bits set."""
    below: Ints
    """How many keys are less."""
    equal: Ints
    """No fewer than there are copies of the key."""


def select(
    count_below: Callable[[Ints], Ints],
    within: Callable[[Ints], list[KeysInRanges]],
    ranks: Ints,
    most: Ints | int,
    bits: Sequence[int],
    radix: int,
) -> Ranked:
    """The key of each rank (from 1), among at most `most` keys that use only the given `bits`.

    Both functions take an array with one more axis than `ranks`: of probes, or of the first key of
    a range and the one after its last. A round of counts settles `radix` bits.
    """
    found, below = np.zeros((2, *ranks.shape), np.int64)
    until, left = below + most, list(bits)
    while left and not _is_few(int((until - below).sum()), ranks.size << radix):
        left, places = left[:-radix], np.array(left[-radix:])
        values = np.arange(1 << len(places))[:, None] >> np.arange(len(places)) & 1
        digits = (values << places).sum(axis=1)
        counts = count_below(found[..., None] | digits[1:])
        digit = (counts < ranks[..., None]).sum(axis=-1, keepdims=True)
        counts = np.concatenate([below[..., None], counts, until[..., None]], axis=-1)
        below, until = (np.take_along_axis(counts, digit + i, -1)[..., 0] for i in (0, 1))
        found |= digits[digit[..., 0]]
    if not left:
        return Ranked(found, below, until - below)
    last = found | sum(1 << bit for bit in left)
    # With all bits set, no key is there, and one more would overflow.
    stops = np.minimum(last, np.iinfo(np.int64).max - 1) + 1
    sent = KeysInRanges.joined(within(np.stack([found, stops], axis=-1)))
    return _among(sent, ranks, below, last)


def _is_few(keys: int, probes: int) -> bool:
    return keys <= max(_FEW, probes)


def _among(sent: KeysInRanges, ranks: Ints, below: Ints, last: Ints) -> Ranked:
    """Each range has `below` keys before it, and `last` is the greatest that it could hold."""
    keys = sent.keys[np.lexsort((sent.keys, sent.ranges))]
    sizes, places = np.bincount(sent.ranges, minlength=ranks.size), (ranks - below - 1).ravel()
    found, is_there = last.flatten(), places < sizes
    found[is_there] = keys[(np.cumsum(sizes) - sizes + places)[is_there]]
    less, equal = (
        np.bincount(sent.ranges[compare(sent.keys, found[sent.ranges])], minlength=ranks.size)
        for compare in (np.less, np.equal)
    )
    shape = ranks.shape
    return Ranked(found.reshape(shape), below + less.reshape(shape), equal.reshape(shape))
