"""Each point's nearest landmarks, as a row of sorted integer keys.

A key is the bits of a finite distance above the landmark's number, so a list is the same in
whatever order and batches the landmarks were entered.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numba import int32, int64

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count

VACANT = 0x7F800000 << 32
"""Landmark 0, at an infinite distance."""
_BLOCK_CELLS = 1 << 20
_FEWEST_QUERIES = 16
_RUN = 256


@dataclass(frozen=True)
class Blocks:
    """The pairs that a search compares: in each block, some points with some landmarks.

    Block i has ``points[point_starts[i] : point_starts[i + 1]]``, and likewise its landmarks, which
    rise. A point is in one block.
    """

    point_starts: Ints
    points: Ints
    starts: Ints
    landmarks: Array

    @classmethod
    def whole(cls, points: int, landmarks: int) -> "Blocks":
        numbers = np.arange(landmarks, dtype=np.int32)
        return cls(np.array([0, points]), np.arange(points), np.array([0, landmarks]), numbers)

    def __iter__(self) -> Iterator[tuple[Ints, Array]]:
        """The points and landmarks of each block that has both."""
        for i in np.flatnonzero(np.diff(self.point_starts) * np.diff(self.starts)):
            points = self.points[self.point_starts[i] : self.point_starts[i + 1]]
            yield points, self.landmarks[self.starts[i] : self.starts[i + 1]]


def landmarks_of(nearest: Ints) -> Array:
    return nearest.astype(np.int32)


def distances_of(nearest: Ints) -> Floats:
    return (nearest >> 32).astype(np.int32).view(np.float32)


def fold_all(
    distances: Callable[[Points], Floats], queries: Points, first: int, nearest: Ints
) -> None:
    """Compute every distance, a few queries at a time, and keep the nearest."""
    step = max(_FEWEST_QUERIES, _BLOCK_CELLS // len(nearest))
    for start in range(0, count(queries), step):
        fold_rows(distances(queries[start : start + step]), first + start, nearest)


def fold_rows(rows: Floats, first: int, nearest: Ints) -> None:
    """`rows` has shape (landmarks, points). Landmarks come in rising order."""
    _fold(np.ascontiguousarray(rows).view(np.int32), first, nearest)


@inline
def enter(nearest: Ints, point: int, key: int) -> None:
    place = nearest.shape[1] - 1
    if key < nearest[point, place]:
        while place and nearest[point, place - 1] > key:
            nearest[point, place] = nearest[point, place - 1]
            place -= 1
        nearest[point, place] = key


@kernel((reads(int32, 2), int64, writes(int64, 2)))
def _fold(bits: Array, first: int, nearest: Ints) -> None:
    limits = np.empty(_RUN, np.int32)
    for start in range(0, len(nearest), _RUN):
        size = min(_RUN, len(nearest) - start)
        for i in range(size):
            limits[i] = nearest[start + i, -1] >> 32
        for landmark in range(len(bits)):
            row = bits[landmark, start : start + size]
            for i in range(size):
                if row[i] < limits[i]:
                    enter(nearest, start + i, np.int64(max(row[i], 0)) << 32 | first + landmark)
                    limits[i] = nearest[start + i, -1] >> 32
