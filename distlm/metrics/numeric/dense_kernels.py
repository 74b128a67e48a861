"""Distances from a batch of dense vectors to many, one point to a SIMD lane.

Each pair's coordinates are subtracted first and summed in order, so a distance is the same bit for
bit in any shard, in any batch and at any register width.
"""

from typing import Any

import numpy as np
from numba import float32, float64, int64

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.core.simd import absolute, add, add_square, load, multiply, splat, store, subtract

EUCLIDEAN, HALF_SQUARED, MANHATTAN = range(3)
LANES = simd.BYTES // 4
TILE = 2 * LANES
"""Points that are transposed together."""
GROUP = 4
"""Queries that share each load of the tile."""
STRIP = 8 * TILE
"""Points whose distances are written together, so that each output row gets a long run."""


@inline
def _gather(points: Floats, scales: Floats, first: int, tile: Floats) -> None:
    """``tile[j * TILE + i] = points[first + i, j]``, times that point's scale if there are any."""
    n, width = points.shape
    rows = min(TILE, n - first)
    squares = width // LANES * LANES if rows == TILE else 0
    for j in range(0, squares, LANES):
        for half in range(0, TILE, LANES):
            simd.transpose(points, (first + half) * width + j, width, tile, j * TILE + half, TILE)
    for i in range(rows):
        for j in range(squares, width):
            tile[np.uint64(j * TILE + i)] = points[np.uint64(first + i), np.uint64(j)]
    if len(scales):
        for at in range(0, width * TILE, LANES):
            store(tile, at, multiply(load(tile, at), load(scales, first + at % TILE)))


@inline
def _step(form: int, total: Any, x: Any, y: Any, value: Any) -> Any:
    u, v = subtract(x, value), subtract(y, value)
    if form == MANHATTAN:
        return add(total[0], absolute(u)), add(total[1], absolute(v))
    return add_square(total[0], u), add_square(total[1], v)


@inline
def _finish(form: int, total: Any, out: Floats, at: int) -> None:
    u, v = total
    if form == EUCLIDEAN:
        u, v = simd.square_root(u), simd.square_root(v)
    elif form == HALF_SQUARED:
        u, v = multiply(u, splat(out, 0.5)), multiply(v, splat(out, 0.5))
    store(out, at, u)
    store(out, at + LANES, v)


@inline
def _group(form: int, tile: Floats, queries: Floats, points: Floats, ahead: int, step: int) -> Any:
    zero = splat(tile, 0)
    a = b = c = d = (zero, zero)
    for j in range(len(queries)):
        simd.prefetch(points, ahead + j * step)
        x, y = load(tile, j * TILE), load(tile, j * TILE + LANES)
        a = _step(form, a, x, y, splat(tile, queries[j, 0]))
        b = _step(form, b, x, y, splat(tile, queries[j, 1]))
        c = _step(form, c, x, y, splat(tile, queries[j, 2]))
        d = _step(form, d, x, y, splat(tile, queries[j, 3]))
    return a, b, c, d


@kernel(
    (
        *(int64, reads(float32, 2), reads(float32), reads(float32, 3)),
        *(writes(float32), writes(float32), writes(float32, 2), reads(int64)),
    )
)
def fill_distances(
    form: int,
    points: Floats,
    scales: Floats,
    queries: Floats,
    tile: Floats,
    strip: Floats,
    out: Floats,
    slots: Ints,
) -> None:
    """`queries` has shape (groups, width, GROUP), and `scales` is empty or padded to a tile."""
    n, width = points.shape
    # The groups share out the prefetch of the next tile, which hides memory behind arithmetic.
    step = min(-(-TILE // len(queries)), 16)
    for start in range(0, n, STRIP):
        stop = min(start + STRIP, n)
        for first in range(start, stop, TILE):
            _gather(points, scales, first, tile)
            for g in range(len(queries)):
                ahead = (first + TILE + g * step) * width
                if form == MANHATTAN:
                    totals = _group(MANHATTAN, tile, queries[g], points, ahead, step)
                else:
                    totals = _group(EUCLIDEAN, tile, queries[g], points, ahead, step)
                for q in range(GROUP):
                    _finish(form, totals[q], strip, (g * GROUP + q) * STRIP + first - start)
        for q in range(len(slots)):
            source, target = strip[q * STRIP :], out[slots[q], start:stop]
            for i in range(len(target)):
                target[i] = source[i]


@kernel((reads(float32, 2), writes(float64)))
def fill_norms(points: Floats, out: Array) -> None:
    for i in range(len(points)):
        total = 0.0
        for j in range(points.shape[1]):
            total += np.float64(points[i, j]) * np.float64(points[i, j])
        out[i] = np.sqrt(total)


@kernel(*((reads(dtype, 2), writes(dtype), writes(dtype)) for dtype in (float32, float64)))
def widen_bounds(points: Array, low: Array, high: Array) -> None:
    """Fold each column's least and greatest value into `low` and `high`."""
    for i in range(len(points)):
        for j in range(points.shape[1]):
            low[j] = min(low[j], points[i, j])
            high[j] = max(high[j], points[i, j])
