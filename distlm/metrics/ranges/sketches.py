"""Sketches: vectors rounded to bytes, whose products rule out pairs beyond a euclidean radius.

Rounding moves x and y by errors e and f, so the rounded X and Y of a pair within r have
|X - Y|² <= (r + e + f)² <= r² + 2re + 2rf + 2e² + 2f². That is X·Y >= t(X) + t(Y), where each
*term* t = (|X|² - r²/2 - 2re - 2e²) / 2 depends on one vector alone.

A sketch is a row of int32: the bytes, then their unit, the term, and -128 times their sum.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import boolean, float32, float64, int32, int64

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.core.simd import add, load, maximum, multiply, splat, store, subtract
from distlm.core.workspace import aligned

LANES = simd.BYTES // 4
PORTABLE = 63
"""The greatest byte that every processor multiplies."""
WIDEST = 1 << 15
"""Sums of more products could overflow."""
_UNIT, _TERM, _OFFSET = -3, -2, -1
_TILE, _RUN = 4 * LANES, 2048
"""Sketches of the left side that fill four registers, and of the right that stay in the cache."""
_SLACK = 1e-3
"""Of a length. It covers the rounding of float32, here and in the exact distance."""
_TINY, _HUGE = 1e-18, 1e36
"""The square of a smaller length may underflow, and products of a greater square may overflow."""
_WHOLE = 3 << 22
"""Adding this to a float32 rounds it to a whole number."""
_SIGNS = np.int32(-0x7F7F7F80)
NO_SCALES = np.zeros(0, np.float32)


def sketch_width(width: int) -> int:
    return -(-width // 4) + 3


def sketched(
    vectors: Floats,
    rows: Ints,
    scales: Floats,
    centres: Floats,
    cells: Ints,
    radius: float,
    most: int,
) -> Array:
    """Return sketches of ``vectors[rows]``, times any `scales`, less ``centres[cells]``.

    Only those about one centre can be compared. Their bytes are at most `most`.
    """
    out = np.empty((len(rows), sketch_width(vectors.shape[1])), np.int32)
    _sketch(vectors, rows, scales, centres, cells, radius, most, out)
    return out


def close_pairs(
    left: Array, lefts: Ints, right: Array, rights: Ints, groups: Ints, is_triangle: bool = False
) -> Iterator[Array]:
    """Yield rows of two sketches' numbers, among which are all pairs within their radius.

    A row (a, b, c, d) of `groups` sets ``left[lefts[a:b]]`` against ``right[rights[c:d]]``. In a
    triangle the two sides are the same, and each pair comes once.
    """
    if not simd.BYTE_LIMIT:
        yield from _by_floats(left, lefts, right, rights, groups, is_triangle)
        return
    tile, cursor = aligned((left.shape[1], _TILE), np.int32), np.zeros(2, np.int64)
    while cursor[0] < len(groups):
        out = np.empty((2 * _TILE * _RUN, 2), np.int64)
        sides = left, lefts, right, rights
        found = _screen(*sides, groups, is_triangle, cursor, tile, tile.view(np.float32), out)
        yield out[:found]


def _by_floats(
    left: Array, lefts: Ints, right: Array, rights: Ints, groups: Ints, is_triangle: bool
) -> Iterator[Array]:
    """The same, for a processor that cannot multiply bytes."""

    def unpacked(sketches: Array) -> tuple[Floats, Floats]:
        floats = sketches.view(np.float32)
        return sketches[:, :_UNIT].view(np.int8) * floats[:, _UNIT, None], floats[:, _TERM]

    for a, b, c, d in groups.tolist():
        for i in range(a, b, _RUN // 4):
            x, own = unpacked(left[lefts[i : min(i + _RUN // 4, b)]])
            for j in range(i if is_triangle else c, d, _RUN):
                y, other = unpacked(right[rights[j : min(j + _RUN, d)]])
                pairs = np.argwhere(x @ y.T - own[:, None] >= other) + np.array([i, j])
                pairs = pairs[pairs[:, 0] < pairs[:, 1]] if is_triangle else pairs
                yield np.column_stack([lefts[pairs[:, 0]], rights[pairs[:, 1]]])


@kernel(
    (
        *(reads(float32, 2), reads(int64), reads(float32), reads(float32, 2), reads(int64)),
        *(float64, int64, writes(int32, 2)),
    )
)
def _sketch(
    vectors: Floats,
    rows: Ints,
    scales: Floats,
    centres: Floats,
    cells: Ints,
    radius: float,
    most: int,
    out: Array,
) -> None:
    width = vectors.shape[1]
    slack, values = _SLACK * (1 + width / 4096), np.zeros(-(-width // LANES) * LANES, np.float32)
    radius, whole, codes = radius * (1 + slack), splat(values, _WHOLE), out.view(np.int8)
    for i in range(len(rows)):
        for j in range(0, width, 16):
            simd.prefetch(vectors, rows[min(i + 2, len(rows) - 1)] * width + j)
        vector, centre = vectors[rows[i]], centres[cells[i]]
        scale = scales[rows[i]] if len(scales) else np.float32(1)
        for j in range(width):
            values[j] = vector[j] * scale - centre[j]
        largest = squares = errors = splat(values, 0)
        for j in range(0, len(values), LANES):
            largest = maximum(largest, simd.absolute(load(values, j)))
        unit = np.float32(max(simd.greatest(largest) / most, _TINY))
        for j in range(0, len(values), LANES):
            value = multiply(load(values, j), splat(values, 1 / unit))
            rounded = subtract(add(value, whole), whole)
            store(values, j, rounded)
            squares = simd.add_square(squares, rounded)
            errors = simd.add_square(errors, subtract(value, rounded))
        square = np.float64(simd.summed(squares)) * unit * unit
        error = np.sqrt(np.float64(simd.summed(errors))) * unit
        error += slack * (np.sqrt(square) + error) + _TINY
        term = (square * (1 - slack / 64) - radius * radius / 2) / 2 - error * (radius + error)
        if not square < _HUGE:
            values[:], unit, term = 0, np.float32(0), -np.inf
        total, row = np.int32(0), codes[i]
        for j in range(4 * (out.shape[1] + _UNIT)):
            row[j] = np.int32(values[j])
            total = np.int32(total + np.int32(values[j]))
        out[i, _UNIT], out[i, _OFFSET] = np.float32(unit).view(np.int32), -128 * total
        out[i, _TERM] = np.float32(term).view(np.int32)


@inline
def _four(array: Array, at: int) -> Any:
    a, b = load(array, at), load(array, at + LANES)
    return a, b, load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@inline
def _start(sketches: Array, row: int) -> Any:
    """The tile's bytes are made unsigned, and so 128 too high."""
    offset = splat(sketches, sketches[np.uint64(row), np.uint64(sketches.shape[1] + _OFFSET)])
    return offset, offset, offset, offset


@inline
def _add_products(sums: Any, tile: Any, sketches: Array, row: int, j: int) -> Any:
    quad = splat(sketches, sketches[np.uint64(row), np.uint64(j)])
    return (
        simd.add_byte_products(sums[0], tile[0], quad),
        simd.add_byte_products(sums[1], tile[1], quad),
        simd.add_byte_products(sums[2], tile[2], quad),
        simd.add_byte_products(sums[3], tile[3], quad),
    )


@inline
def _passing(sums: Any, tile: Floats, sketches: Array, row: int) -> int:
    """A bit for each sketch of the tile that may be within the radius of this row."""
    size, at = sketches.shape[1], np.uint64(row)
    units, terms = _four(tile, (size + _UNIT) * _TILE), _four(tile, (size + _TERM) * _TILE)
    unit = splat(tile, np.int32(sketches[at, np.uint64(size + _UNIT)]).view(np.float32))
    term = splat(tile, np.int32(sketches[at, np.uint64(size + _TERM)]).view(np.float32))
    a = subtract(multiply(multiply(simd.to_float(sums[0]), units[0]), unit), terms[0])
    b = subtract(multiply(multiply(simd.to_float(sums[1]), units[1]), unit), terms[1])
    c = subtract(multiply(multiply(simd.to_float(sums[2]), units[2]), unit), terms[2])
    d = subtract(multiply(multiply(simd.to_float(sums[3]), units[3]), unit), terms[3])
    if not simd.not_above(term, maximum(maximum(a, b), maximum(c, d))):
        return 0
    bits = simd.not_above(term, a) | simd.not_above(term, b) << LANES
    return bits | (simd.not_above(term, c) | simd.not_above(term, d) << LANES) << 2 * LANES


@kernel(
    (
        *(reads(int32, 2), reads(int64), reads(int32, 2), reads(int64), reads(int64, 2), boolean),
        *(writes(int64), writes(int32, 2), writes(float32, 2), writes(int64, 2)),
    )
)
def _screen(
    left: Array,
    lefts: Ints,
    right: Array,
    rights: Ints,
    groups: Ints,
    is_triangle: bool,
    cursor: Ints,
    tile: Array,
    floats: Floats,
    out: Ints,
) -> int:
    """Go on from `cursor`, a group and a step in it, until `out` may fill. `floats` is `tile`."""
    found, quads = 0, left.shape[1] + _UNIT
    while cursor[0] < len(groups) and found + _TILE * _RUN <= len(out):
        left_start, left_stop, right_start, right_stop = groups[cursor[0]]
        tiles = -(-(left_stop - left_start) // _TILE)
        if cursor[1] == tiles * -(-(right_stop - right_start) // _RUN):
            cursor[0], cursor[1] = cursor[0] + 1, 0
            continue
        first = left_start + cursor[1] % tiles * _TILE
        start = right_start + cursor[1] // tiles * _RUN
        size, stop = min(_TILE, left_stop - first), min(start + _RUN, right_stop)
        start = max(start, first + 1) if is_triangle else start
        cursor[1] += 1
        if start >= stop:
            continue
        for lane in range(_TILE):
            row = np.uint64(lefts[first + min(lane, size - 1)])
            for j in range(np.uint64(quads + 2)):
                tile[j, np.uint64(lane)] = left[row, j] ^ (_SIGNS if j < quads else 0)
        for i in range(start, stop, 4):
            p, q = rights[i], rights[min(i + 1, stop - 1)]
            r, s = rights[min(i + 2, stop - 1)], rights[min(i + 3, stop - 1)]
            a, b, c, d = _start(right, p), _start(right, q), _start(right, r), _start(right, s)
            for j in range(quads):
                column = _four(tile, j * _TILE)
                a, b = _add_products(a, column, right, p, j), _add_products(b, column, right, q, j)
                c, d = _add_products(c, column, right, r, j), _add_products(d, column, right, s, j)
            passing = (
                *(_passing(a, floats, right, p), _passing(b, floats, right, q)),
                *(_passing(c, floats, right, r), _passing(d, floats, right, s)),
            )
            if not passing[0] | passing[1] | passing[2] | passing[3]:
                continue
            for at in range(i, min(i + 4, stop)):
                bits, lanes = passing[at - i], min(size, at - first) if is_triangle else size
                while bits and simd.lowest_bit(bits) < lanes:
                    out[found, 0], out[found, 1] = lefts[first + simd.lowest_bit(bits)], rights[at]
                    found, bits = found + 1, bits & bits - 1
    return found
