"""Seeded hashes, and integer keys that order distances with no ties.

The bits of a float32 that is not negative sort as the number does, so a key is a distance's bits
above 32 bits that break the tie.
"""

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points
from distlm.shard.duplicates import hashes

MAX_POINTS = 1 << 32
LOW = MAX_POINTS - 1
INFINITY = 0x7F800000
"""The bits of an infinite distance."""


def pack(distances: Floats, ties: Array) -> Ints:
    return distances.view(np.int32).astype(np.int64) << 32 | ties


def distance_of(key: int) -> float:
    return float(np.int32(key >> 32).view(np.float32))


def _mix(values: Array) -> Array:
    """SplitMix64's output function."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ values >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return values ^ values >> np.uint64(31)


def _salt(seed: int, stream: int) -> Array:
    return _mix(_mix(np.array([seed], np.uint64)) + np.uint64(stream))


def uniform_points(seed: int, stream: int, start: int, stop: int, n: int) -> Ints:
    """Entries `start` to `stop` of an endless seeded stream of uniform points."""
    draws = _mix(_salt(seed, stream) + np.arange(start, stop, dtype=np.uint64))
    return (draws % np.uint64(n)).astype(np.int64)


def rehashed(seed: int, hashes: Array) -> Array:
    """A seeded one-to-one map of 64-bit hashes."""
    return _mix(hashes ^ _salt(seed, MAX_POINTS + 1))


def shuffled(seed: int, points: Array) -> Array:
    """A seeded one-to-one map of point numbers to uint32, so that no file order is favoured."""
    values = points.astype(np.uint32)
    for salt in _salt(seed, MAX_POINTS).view(np.uint32):
        values += salt
        for factor in (0x85EBCA6B, 0xC2B2AE35):
            values ^= values >> np.uint32(16)
            values *= np.uint32(factor)
    return values ^ values >> np.uint32(16)


def ranks_of(sequences: Points, seed: int) -> Array:
    """A seeded order that depends on the text alone, so that copies share a rank."""
    return rehashed(seed, hashes(sequences))
