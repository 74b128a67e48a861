"""The range search of strings. A feature is a q-gram, and the size is the length.

An edit removes at most q of a string's q-grams and adds at most q (Ukkonen, 1992).
"""

import numpy as np
from numba import int64, uint8, uint64
from rapidfuzz import distance, process

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, string_buffers, take
from distlm.metrics.ranges.signatures import GOLDEN, Shape, SignatureIndex

_LETTER_BITS = 12
"""Of a letter's hash, so that a word holds five."""


class EditRanges(SignatureIndex):
    def _shapes(self, points: Points) -> list[Shape]:
        """A small alphabet needs longer q-grams, and a wide radius more words."""
        return [Shape(words, q) for q in (2, 3, 5) for words in (1, 2, 4, 8, 16)]

    def _signed(self, points: Points, shape: Shape) -> tuple[Ints, Array]:
        sizes, out = (
            np.zeros(len(points), np.int64),
            np.zeros((len(points), shape.words), np.uint64),
        )
        _sign(*string_buffers(points), shape.q, sizes, out)
        return sizes, out

    @property
    def _edits(self) -> int:
        return int(min(float(self._limit), 1 << 30))

    def _window(self, sizes: Ints) -> tuple[Array, Array]:
        return sizes - self._edits, sizes + self._edits

    def _allowances(self, sizes: Ints, shape: Shape) -> tuple[Ints, Ints]:
        return np.full_like(sizes, 2 * shape.q * self._edits), np.zeros_like(sizes)

    def _distances(self, queries: Points, asking: Ints, places: Ints) -> Floats:
        return process.cpdist(
            _strings(queries, asking),
            _strings(self._points, places),
            scorer=distance.Levenshtein.distance,
            score_cutoff=self._edits,
            dtype=np.float32,
        )


def _strings(points: Points, rows: Ints) -> list[str]:
    distinct, order = np.unique(rows, return_inverse=True)
    return list(np.array(take(points, distinct).to_pylist(), object)[order])


@kernel((reads(int64), reads(uint8), int64, writes(int64), writes(uint64, 2)))
def _sign(offsets: Ints, data: Array, q: int, sizes: Ints, out: Array) -> None:
    """The q-grams are of characters, not of their bytes, and reach past both ends."""
    mask, words = np.uint64((1 << q * _LETTER_BITS) - 1), np.uint64(out.shape[1])
    for i in range(len(sizes)):
        at, stop, gram, beyond = offsets[i], offsets[i + 1], np.uint64(0), q - 1
        while at < stop or beyond:
            letter = np.uint64(0)
            if at < stop:
                letter, at, sizes[i] = np.uint64(data[at]), at + 1, sizes[i] + 1
                while at < stop and data[at] >> 6 == 2:
                    letter, at = letter << np.uint64(8) | data[at], at + 1
            else:
                beyond -= 1
            letter = letter * GOLDEN >> np.uint64(64 - _LETTER_BITS)
            gram = (gram << np.uint64(_LETTER_BITS) | letter) & mask
            mixed = (gram ^ gram >> np.uint64(29)) * GOLDEN >> np.uint64(32)
            out[i, (mixed >> np.uint64(12)) % words] ^= np.uint64(1) << (mixed >> np.uint64(26))
