"""The nearest landmarks of dense vectors, by scalar quantisation and exact re-ranking.

Points and landmarks are rounded to bytes, whose products are several times cheaper. By the triangle
inequality, a distance between rounded vectors is off by at most the two vectors' rounding errors.
Only the landmarks that this leaves in doubt get an exact distance, with the bits that
`dense_kernels` gives. So the result is that of the exact kernel, on any processor.
"""

from typing import Any

import numpy as np
from numba import float32, int8, int32, int64, uint8

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.core.simd import add, load, maximum, minimum, multiply, splat, store, subtract
from distlm.core.workspace import aligned
from distlm.metrics.nearest import enter
from distlm.metrics.numeric.dense_kernels import HALF_SQUARED, LANES, MANHATTAN

_TILE = 4 * LANES
"""Landmarks that four points meet at once."""
_BLOCK = 32
"""Points that share each load of a tile."""
_BUCKETS = 32
"""The landmarks are dealt into so many, whose least bounds give one on the m-th nearest."""
_WIDEST = 1 << 15
"""Sums of more products could overflow."""
_SLACK = 1e-3
"""Of a vector's length. It covers the rounding of the squares, and of the exact kernel."""
_TINY = 1e-18
"""The square of a smaller distance may underflow."""
_WHOLE = 3 << 22
"""Adding this to a float32 rounds it to a whole number."""


def is_faster(form: int, shape: tuple[int, int], m: int) -> bool:
    """Than computing every distance, for queries of that shape and lists of `m`."""
    is_possible = simd.BYTE_LIMIT and form != MANHATTAN and shape[1] <= _WIDEST and m <= _BUCKETS
    return bool(is_possible and shape[0] > 2 * LANES)


class Screen:
    """Landmarks, padded with zeros to whole registers, and rounded about their mean."""

    def __init__(self, landmarks: Floats) -> None:
        self._size, width = landmarks.shape
        size, padded = -(-self._size // _TILE) * _TILE, -(-width // LANES) * LANES
        self._exact = aligned((self._size, padded), np.float32)
        self._exact[:, :width], self._exact[:, width:] = landmarks, 0
        self._origin = self._exact[:: -(-self._size // 256)].mean(axis=0)
        rounded, self._terms = np.zeros((size, padded), np.int8), aligned((3, size), np.float32)
        self._terms[:] = [[0], [np.inf], [0]]
        _round_landmarks(self._exact, self._origin, rounded, self._terms)
        # The points' bytes are unsigned, and so 128 too high.
        self._offsets = -128 * rounded.sum(axis=1, dtype=np.int32)
        quads = rounded.view(np.int32)[:, : -(-width // 4)]
        self._tiles = aligned((size // _TILE, quads.shape[1], _TILE), np.int32)
        self._tiles[:] = quads.reshape(len(self._tiles), _TILE, -1).transpose(0, 2, 1)

    def fold(self, form: int, points: Floats, scales: Floats, first: int, nearest: Ints) -> None:
        """As `Index.fold`. `scales` is empty, or has a factor for each point."""
        rounded = aligned((_BLOCK, len(self._origin)), np.uint8)
        # The odd register keeps the rows of `lower` from sharing their places in the cache.
        lower = aligned((_BLOCK, len(self._offsets) + LANES), np.float32)
        _fold(
            *(form, points, scales, first, nearest),
            *(self._exact, self._origin, self._tiles, self._offsets, self._terms),
            *(rounded, rounded.view(np.int32), lower),
        )


@inline
def _round(vector: Floats, origin: Floats, limit: int, out: Floats) -> tuple[Any, Any, Any]:
    """Whole numbers up to `limit`. Returns their unit, their squared length and their error."""
    most = squares = errors = splat(out, 0)
    for j in range(0, len(origin), LANES):
        most = maximum(most, simd.absolute(subtract(load(vector, j), load(origin, j))))
    unit = np.float32(max(simd.greatest(most) / limit, _TINY))
    inverse, whole = splat(out, 1 / unit), splat(out, _WHOLE)
    for j in range(0, len(origin), LANES):
        value = multiply(subtract(load(vector, j), load(origin, j)), inverse)
        rounded = subtract(add(value, whole), whole)
        store(out, j, rounded)
        squares = simd.add_square(squares, rounded)
        errors = simd.add_square(errors, subtract(value, rounded))
    square, error = np.float64(simd.summed(squares)), np.sqrt(simd.summed(errors))
    slack = _SLACK * (1 + len(origin) / 4096) * (np.sqrt(square) + error)
    return unit, square * unit * unit, (error + slack) * unit + _TINY


@kernel((reads(float32, 2), reads(float32), writes(int8, 2), writes(float32, 2)))
def _round_landmarks(landmarks: Floats, origin: Floats, rounded: Array, terms: Floats) -> None:
    whole = np.empty(len(origin), np.float32)
    for i in range(len(landmarks)):
        terms[0, i], terms[1, i], terms[2, i] = _round(landmarks[i], origin, simd.BYTE_LIMIT, whole)
        for j in range(len(origin)):
            rounded[i, j] = np.int32(whole[j])


@inline
def _add_products(sums: Any, quad: Any, tile: Any) -> Any:
    return (
        simd.add_byte_products(sums[0], quad, tile[0]),
        simd.add_byte_products(sums[1], quad, tile[1]),
        simd.add_byte_products(sums[2], quad, tile[2]),
        simd.add_byte_products(sums[3], quad, tile[3]),
    )


@inline
def _four(array: Array, at: int) -> Any:
    a, b = load(array, at), load(array, at + LANES)
    return a, b, load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@inline
def _products(tile: Array, start: Any, quads: Array, i: int) -> Any:
    """Of the points from `i` to `i + 3` with a tile of landmarks."""
    a = b = c = d = start
    for j in range(len(tile)):
        landmarks = _four(tile, j * _TILE)
        a = _add_products(a, splat(quads, quads[i, j]), landmarks)
        b = _add_products(b, splat(quads, quads[i + 1, j]), landmarks)
        c = _add_products(c, splat(quads, quads[i + 2, j]), landmarks)
        d = _add_products(d, splat(quads, quads[i + 3, j]), landmarks)
    return a, b, c, d


@inline
def _bound(
    sums: Any, i: int, own: Floats, at: int, terms: Floats, lower: Floats, upper: Floats
) -> None:
    """Point i's lower bound for each landmark from `at`, and its least upper one for each lane."""
    unit, square, size = splat(own, 2 * own[i, 0]), splat(own, own[i, 1]), terms.shape[1]
    for part in range(4):
        here, lane = at + part * LANES, i * _TILE + part * LANES
        product = multiply(multiply(simd.to_float(sums[part]), load(terms, here)), unit)
        squared = subtract(add(square, load(terms, size + here)), product)
        distance, error = simd.square_root(simd.absolute(squared)), load(terms, 2 * size + here)
        store(lower, i * lower.shape[1] + here, subtract(distance, error))
        store(upper, lane, minimum(add(distance, error), load(upper, lane)))


@inline
def _mth_least(values: Floats, m: int) -> Any:
    """At least the m-th least of a tile of values."""
    a, b, c, d = _four(values, 0)
    if m == 1:
        return -simd.greatest(subtract(splat(values, 0), minimum(minimum(a, b), minimum(c, d))))
    if _TILE > _BUCKETS:
        a, b = minimum(a, c), minimum(b, d)
        store(values, 0, a)
        store(values, LANES, b)
    least = np.float32(np.inf)
    for i in range(_BUCKETS):
        value = splat(values, values[i])
        bits = simd.not_above(a, value) << LANES | simd.not_above(b, value)
        if _TILE == _BUCKETS:
            bits |= (simd.not_above(c, value) << LANES | simd.not_above(d, value)) << 2 * LANES
        least = min(least, values[i] if simd.count_bits(bits) >= m else np.float32(np.inf))
    return least


@inline
def _exact(form: int, point: Floats, landmarks: Floats, starts: Ints, out: Floats) -> None:
    """To one register of landmarks. Coordinates are summed in order, one landmark to a lane."""
    total = splat(out, 0)
    for j in range(0, len(point), LANES):
        square = simd.columns(landmarks, starts, j)
        for i in range(LANES):
            total = simd.add_square(total, subtract(square[i], splat(out, point[j + i])))
    is_half = form == HALF_SQUARED
    store(out, 0, multiply(total, splat(out, 0.5)) if is_half else simd.square_root(total))


@kernel(
    (
        *(int64, reads(float32, 2), reads(float32), int64, writes(int64, 2)),
        *(reads(float32, 2), reads(float32), reads(int32, 3), reads(int32), reads(float32, 2)),
        *(writes(uint8, 2), writes(int32, 2), writes(float32, 2)),
    )
)
def _fold(
    form: int,
    points: Floats,
    scales: Floats,
    first: int,
    nearest: Ints,
    landmarks: Floats,
    origin: Floats,
    tiles: Array,
    offsets: Array,
    terms: Floats,
    rounded: Array,
    quads: Array,
    lower: Floats,
) -> None:
    """`rounded` and `quads` are one buffer. `terms` and `own` hold what `_round` returns."""
    size, padded = landmarks.shape
    block, own = np.zeros((_BLOCK, padded), np.float32), np.zeros((_BLOCK, 3), np.float32)
    upper, floats = np.empty((_BLOCK, _TILE), np.float32), np.empty(padded, np.float32)
    doubted, starts = np.empty(len(offsets), np.int64), np.empty(LANES, np.int64)
    for start in range(0, len(points), _BLOCK):
        rows = min(_BLOCK, len(points) - start)
        for i in range(rows):
            scale = scales[start + i] if len(scales) else np.float32(1)
            for j in range(points.shape[1]):
                block[i, j] = points[start + i, j] * scale
            own[i, 0], own[i, 1], own[i, 2] = _round(block[i], origin, 127, floats)
            for j in range(padded):
                rounded[i, j] = np.int32(floats[j]) + np.int32(128)
        for at in range(0, upper.size, LANES):
            store(upper, at, splat(upper, np.inf))
        for t in range(len(tiles)):
            for i in range(0, rows, 4):
                sums = _products(tiles[t], _four(offsets, t * _TILE), quads, i)
                _bound(sums[0], i, own, t * _TILE, terms, lower, upper)
                _bound(sums[1], i + 1, own, t * _TILE, terms, lower, upper)
                _bound(sums[2], i + 2, own, t * _TILE, terms, lower, upper)
                _bound(sums[3], i + 3, own, t * _TILE, terms, lower, upper)
        for i in range(rows):
            for j in range(0, points.shape[1], 16):
                simd.prefetch(points, (start + _BLOCK + i) * points.shape[1] + j)
            last = np.int32(nearest[start + i, -1] >> 32).view(np.float32)
            last = np.sqrt(2 * last) if form == HALF_SQUARED else last
            bound = min(_mth_least(upper[i], nearest.shape[1]) + own[i, 2], last)
            limit, found = splat(lower, bound + own[i, 2]), 0
            for at in range(0, len(offsets), _TILE):
                a, b, c, d = _four(lower, i * lower.shape[1] + at)
                bits = simd.not_above(a, limit) | simd.not_above(b, limit) << LANES
                bits |= (simd.not_above(c, limit) | simd.not_above(d, limit) << LANES) << 2 * LANES
                while bits:
                    doubted[found] = at + simd.lowest_bit(bits)
                    found += doubted[found] < size
                    bits &= bits - 1
            for at in range(0, found, LANES):
                for lane in range(LANES):
                    starts[lane] = doubted[min(at + lane, found - 1)] * padded
                _exact(form, block[i], landmarks, starts, floats)
                for lane in range(min(LANES, found - at)):
                    bits = np.int64(np.float32(floats[lane]).view(np.uint32))
                    enter(nearest, start + i, bits << 32 | first + doubted[at + lane])
