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
from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Floats, Ints
from distlm.core.simd import add, load, maximum, minimum, multiply, splat, store, subtract
from distlm.core.workspace import aligned
from distlm.metrics.nearest import VACANT, Blocks, enter
from distlm.metrics.numeric.dense_kernels import HALF_SQUARED, LANES, MANHATTAN

_TILE = 4 * LANES
"""Landmarks that four points meet at once."""
_BLOCK = 32
"""Points that share each load of a tile."""
_LONGEST = 32
"""List. The m-th least of a tile's lanes bounds the m-th nearest, and the narrowest tile has 32."""
_MOST_RANKED = 64
"""Keys that are sorted by counting, which has no branches but takes quadratic time."""
_NORMAL = 1 << 52
"""With this added, a key is the bits of a normal float64, and sorts as that does."""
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
    is_possible = simd.BYTE_LIMIT and form != MANHATTAN and shape[1] <= _WIDEST and m <= _LONGEST
    return bool(is_possible and shape[0] > 2 * LANES)


def fold(
    form: int,
    points: Floats,
    scales: Floats,
    landmarks: Floats,
    first: int,
    nearest: Ints,
    blocks: Blocks,
) -> None:
    """As `Index.fold_blocks`. `scales` is empty, or has a factor for each point."""
    size, width = landmarks.shape
    padded, tiles = -(-width // LANES) * LANES, -(-int(np.diff(blocks.starts).max()) // _TILE)
    exact = np.ascontiguousarray(landmarks)
    if width < padded:
        exact = aligned((size, padded), np.float32)
        exact[:, :width], exact[:, width:] = landmarks, 0
    origin = exact[:: -(-size // 256)].mean(axis=0)
    rounded, terms = np.empty((size, padded), np.int8), np.empty((size, 4), np.float32)
    _round_landmarks(exact, origin, rounded, terms)
    own = aligned((_BLOCK, padded), np.uint8)
    _fold(
        *(form, points, scales, first, nearest),
        *(blocks.point_starts, blocks.points, blocks.starts, blocks.landmarks),
        *(exact, origin, rounded.view(np.int32), terms),
        aligned((tiles, -(-width // 4), _TILE), np.int32),
        *(aligned(tiles * _TILE, np.int32), aligned((3, tiles * _TILE), np.float32)),
        *(aligned((_BLOCK, padded), np.float32), own, own.view(np.int32)),
        # The odd register keeps these rows from sharing their places in the cache.
        aligned((_BLOCK, tiles * _TILE + LANES), np.float32),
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
    """About `origin`. A row of `terms` is what `_round` returns, and the sum of the bytes."""
    whole = np.empty(len(origin), np.float32)
    for i in range(len(landmarks)):
        terms[i, 0], terms[i, 1], terms[i, 2] = _round(landmarks[i], origin, simd.BYTE_LIMIT, whole)
        total = 0
        for j in range(len(origin)):
            rounded[i, j] = np.int32(whole[j])
            total += int(whole[j])
        terms[i, 3] = total


@step
def _lay_out(
    chosen: Array, quads: Array, terms: Floats, tiles: Array, offsets: Array, laid: Floats
) -> None:
    """The chosen landmarks in tiles, one to a lane. Spare lanes are infinitely far."""
    for i in range(len(chosen)):
        landmark, tile, lane = np.uint32(chosen[i]), np.uint64(i // _TILE), np.uint64(i % _TILE)
        ahead = chosen[min(i + 8, len(chosen) - 1)]
        simd.prefetch(terms, ahead * 4)
        for j in range(0, quads.shape[1], 16):
            simd.prefetch(quads, ahead * quads.shape[1] + j)
        for j in range(tiles.shape[1]):
            tiles[tile, j, lane] = quads[landmark, j]
        for j in range(3):
            laid[j, i] = terms[landmark, j]
        # The points' bytes are unsigned, and so 128 too high.
        offsets[i] = -128 * np.int32(terms[landmark, 3])
    for i in range(len(chosen), -(-len(chosen) // _TILE) * _TILE):
        laid[0, i], laid[1, i], laid[2, i] = 0, np.inf, 0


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
def _not_above(four: Any, limit: Any) -> Any:
    """A bit for each value of a tile."""
    bits = simd.not_above(four[0], limit) | simd.not_above(four[1], limit) << LANES
    more = simd.not_above(four[2], limit) | simd.not_above(four[3], limit) << LANES
    return bits | more << 2 * LANES


@inline
def _mth_least(values: Floats, at: int, m: int) -> Any:
    """Of the tile of values from `at`."""
    a, b, c, d = four = _four(values, at)
    if m == 1:
        return -simd.greatest(subtract(splat(values, 0), minimum(minimum(a, b), minimum(c, d))))
    least = np.float32(np.inf)
    for i in range(np.uint64(at), np.uint64(at + _TILE)):
        is_enough = simd.count_bits(_not_above(four, splat(values, values[i]))) >= m
        least = min(least, values[i] if is_enough else np.float32(np.inf))
    return least


@step
def _exact(
    form: int, points: Floats, landmarks: Floats, pairs: Ints, at: int, square: Floats, out: Floats
) -> None:
    """Of a register of pairs from `at`. Coordinates are summed in order, one pair to a lane."""
    total, width = splat(out, 0), points.shape[1]
    for j in range(0, width, LANES):
        for lane in range(LANES):
            pair = pairs[np.uint64(at + lane)]
            point = load(points, (pair >> 32) * width + j)
            landmark = load(landmarks, np.uint32(pair) * width + j)
            store(square, lane * LANES, subtract(landmark, point))
        simd.transpose(square, 0, LANES, square, 0, LANES)
        for i in range(LANES):
            total = simd.add_square(total, load(square, i * LANES))
    is_half = form == HALF_SQUARED
    store(out, at, multiply(total, splat(out, 0.5)) if is_half else simd.square_root(total))


@inline
def _enter_all(nearest: Ints, point: int, keys: Ints, count: int, floats: Array) -> None:
    """The first `count` of `keys`, which has room for more. `floats` is the same memory."""
    m = nearest.shape[1]
    if count < 4 or count > _MOST_RANKED or nearest[point, 0] < VACANT:
        for i in range(count):
            enter(nearest, point, keys[i])
        return
    for i in range(count):
        keys[i] += _NORMAL
    for i in range(LANES):
        floats[count + i] = np.inf
    for i in range(count):
        value, rank = splat(floats, floats[i]), -1
        for at in range(0, count, LANES // 2):
            rank += simd.count_bits(simd.not_above(load(floats, at), value))
        keys[np.uint64(count + LANES + rank)] = keys[i] - _NORMAL
    for i in range(min(m, count)):
        nearest[point, i] = keys[np.uint64(count + LANES + i)]


@kernel(
    (
        *(int64, reads(float32, 2), reads(float32), int64, writes(int64, 2)),
        *(reads(int64), reads(int64), reads(int64), reads(int32)),
        *(reads(float32, 2), reads(float32), reads(int32, 2), reads(float32, 2)),
        *(writes(int32, 3), writes(int32), writes(float32, 2)),
        *(writes(float32, 2), writes(uint8, 2), writes(int32, 2), writes(float32, 2)),
    )
)
def _fold(
    form: int,
    points: Floats,
    scales: Floats,
    first: int,
    nearest: Ints,
    point_starts: Ints,
    rows: Ints,
    starts: Ints,
    members: Array,
    landmarks: Floats,
    origin: Floats,
    landmark_quads: Array,
    landmark_terms: Floats,
    tiles: Array,
    offsets: Array,
    terms: Floats,
    block: Floats,
    rounded: Array,
    quads: Array,
    lower: Floats,
) -> None:
    """From `tiles` on, the arrays are scratch space. `rounded` and `quads` are one buffer."""
    (m, width), padded = (nearest.shape[1], points.shape[1]), len(origin)
    own, upper = np.zeros((_BLOCK, 3), np.float32), np.empty(_BLOCK * _TILE, np.float32)
    floats, square = np.empty(padded, np.float32), np.empty(LANES * LANES, np.float32)
    pairs, ends = np.empty(lower.size, np.int64), np.zeros(_BLOCK + 1, np.int64)
    keys = np.empty(len(offsets) + 3 * _MOST_RANKED, np.int64)
    distances = np.empty(lower.size, np.float32)
    key_floats, distance_bits = keys.view(np.float64), distances.view(np.uint32)
    for at in range(0, block.size, LANES):
        store(block, at, splat(block, 0))
    for cell in range(len(starts) - 1):
        chosen, stop = members[starts[cell] : starts[cell + 1]], point_starts[cell + 1]
        if not len(chosen) or stop == point_starts[cell]:
            continue
        _lay_out(chosen, landmark_quads, landmark_terms, tiles, offsets, terms)
        for start in range(point_starts[cell], stop, _BLOCK):
            size = min(_BLOCK, stop - start)
            for i in range(size):
                row = np.uint64(rows[start + i])
                scale = scales[row] if len(scales) else np.float32(1)
                for j in range(width):
                    block[i, j] = points[row, j] * scale
                ahead = rows[min(start + _BLOCK + i, len(rows) - 1)]
                for j in range(0, width + 15, 16):
                    simd.prefetch(points, ahead * width + j)
                for j in range(0, m, 8):
                    simd.prefetch(nearest, ahead * m + j)
                own[i, 0], own[i, 1], own[i, 2] = _round(block[i], origin, 127, floats)
                for j in range(padded):
                    rounded[i, j] = np.int32(floats[j]) + np.int32(128)
            for at in range(0, upper.size, LANES):
                store(upper, at, splat(upper, np.inf))
            for t in range(-(-len(chosen) // _TILE)):
                for i in range(0, size, 4):
                    sums = _products(tiles[t], _four(offsets, t * _TILE), quads, i)
                    _bound(sums[0], i, own, t * _TILE, terms, lower, upper)
                    _bound(sums[1], i + 1, own, t * _TILE, terms, lower, upper)
                    _bound(sums[2], i + 2, own, t * _TILE, terms, lower, upper)
                    _bound(sums[3], i + 3, own, t * _TILE, terms, lower, upper)
            found = 0
            for i in range(size):
                last = np.int32(nearest[rows[start + i], -1] >> 32).view(np.float32)
                last = np.sqrt(2 * last) if form == HALF_SQUARED else last
                bound = min(_mth_least(upper, i * _TILE, m) + own[i, 2], last)
                limit = splat(lower, bound + own[i, 2])
                for at in range(0, len(chosen), _TILE):
                    bits = _not_above(_four(lower, i * lower.shape[1] + at), limit)
                    while bits:
                        lane = at + simd.lowest_bit(bits)
                        if lane >= len(chosen):
                            break
                        pairs[np.uint64(found)] = i << 32 | chosen[np.uint64(lane)]
                        found, bits = found + 1, bits & (bits - 1)
                ends[i + 1] = found
            for lane in range(LANES):
                pairs[found + lane] = 0
            for at in range(0, found, LANES):
                _exact(form, block, landmarks, pairs, at, square, distances)
            for i in range(size):
                count = 0
                for at in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
                    key = np.int64(distance_bits[at]) << 32 | first + np.uint32(pairs[at])
                    keys[np.uint64(count)] = key
                    count += bool(0 <= key < VACANT)
                _enter_all(nearest, rows[start + i], keys, count, key_floats)
