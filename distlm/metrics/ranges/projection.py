"""Short vectors that are never further apart than the long ones that they stand for.

They hold the coordinates on the first principal axes, and the length of the remainder. The axes
decide only how many pairs are ruled out, so it does not matter how LAPACK rounds them.
"""

from dataclasses import dataclass

import numpy as np
from numba import float32, int64

from distlm.core import simd
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.core.workspace import Workspace
from distlm.metrics.ranges.sketches import NO_SCALES, sketch_width, sketched

SAMPLE = 2048
"""Points from which the axes are found."""
_WIDTHS = (16, 32, 48, 64, 80, 96, 112, 128, 160, 192, 256)
_TRIED = 512
"""Points among whose pairs the survivors of each width are counted."""
_EXACT_COST = 10_000, 100
"""An exact distance in byte products: a fixed part, and one for each coordinate that is fetched."""
_SHARES = 4
"""The remainder is spread over so many coordinates, so that it does not coarsen the rounding."""
_FLOOR = 1e-3
"""The share of a squared length that is added to the remainder's, so that its root is stable.

Squared distances then grow by at most that share.
"""
_CENTRAL = 128
"""Points whose median is the origin. A mean could lie far from nearly all of them."""
_HUGE = 1e30
_BLOCK = 4096


@dataclass(frozen=True)
class Projection:
    radius: float
    origin: Floats
    """Shape (1, width)."""
    axes: Floats | None = None
    """Shape (width, short width), of which the last `_SHARES` columns are 0. None keeps all."""

    @staticmethod
    def origin_of(sample: Floats) -> Floats:
        some = sample[:: -(-len(sample) // _CENTRAL)]
        return np.sort(some, axis=0)[None, len(some) // 2].copy()

    @classmethod
    def fitted(cls, sample: Floats, radius: float) -> "Projection":
        """Return the one with which a search is cheapest. A small sample gets no axes."""
        origin, width = cls.origin_of(sample), sample.shape[1]
        widths = [it for it in _WIDTHS if 3 * it <= 2 * width]
        if len(sample) < SAMPLE or not widths or not np.abs(sample).max() < _HUGE:
            return cls(radius, origin)
        extent = float(np.abs(sample - origin).max()) or 1.0
        centred, reach = (sample - origin) / np.float32(extent), min(radius / extent, 1e9)
        axes = _principal_axes(centred[_TRIED:], widths[-1])
        tried, costs = centred[:_TRIED], {width: float(width)}
        lengths, coordinates = np.square(tried).sum(axis=1), tried @ axes
        for short in widths:
            head = coordinates[:, : short - _SHARES]
            rest = np.sqrt(np.maximum(lengths - np.square(head).sum(axis=1), 0))
            squares = lengths + lengths[:, None] - 2 * (head @ head.T + np.outer(rest, rest))
            # Rounding widens the radius by a few percent.
            share = max(np.sum(squares <= (1.04 * reach) ** 2) - _TRIED, 0) / _TRIED**2
            costs[short] = short + share * (_EXACT_COST[0] + _EXACT_COST[1] * width)
        if (best := min(costs, key=costs.__getitem__)) == width:
            return cls(radius, origin)
        return cls(radius, origin, np.pad(axes[:, : best - _SHARES], ((0, 0), (0, _SHARES))))

    def sketches(
        self, vectors: Floats, rows: Ints, scales: Floats, workspace: Workspace | None = None
    ) -> Array:
        """Return those of ``vectors[rows]``, times any `scales`."""
        width = sketch_width((self.origin if self.axes is None else self.axes).shape[1])
        out = (workspace or Workspace()).empty((len(rows), width), np.int32)
        most, radius = simd.BYTE_LIMIT or 127, self.radius * (1 + _FLOOR)
        for start in range(0, len(rows), _BLOCK):
            part = rows[start : start + _BLOCK]
            given = vectors, part, scales, self.origin
            if self.axes is not None:
                short = np.zeros((len(part), self.axes.shape[1]), np.float32)
                _project(*given, self.axes, short)
                given = short, np.arange(len(part)), NO_SCALES, np.zeros_like(short[:1])
            out[start : start + _BLOCK] = sketched(*given, np.zeros_like(part), radius, most)
        return out


def _principal_axes(centred: Floats, count: int) -> Floats:
    """By a step of subspace iteration. They are orthonormal to the precision of float32."""
    span = centred[: count + 32].T
    basis = np.linalg.qr((centred.T @ (centred @ span)).astype(np.float64))[0]
    inside = centred @ basis.astype(np.float32)
    turn = np.linalg.eigh((inside.T @ inside).astype(np.float64))[1][:, ::-1]
    return np.ascontiguousarray(basis @ turn[:, :count], np.float32)


@kernel(
    (
        *(reads(float32, 2), reads(int64), reads(float32), reads(float32, 2), reads(float32, 2)),
        writes(float32, 2),
    )
)
def _project(
    vectors: Floats, rows: Ints, scales: Floats, origin: Floats, axes: Floats, out: Floats
) -> None:
    width, short = axes.shape
    for i in range(len(rows)):
        vector, head, square = vectors[rows[i]], out[i], 0.0
        scale = scales[rows[i]] if len(scales) else np.float32(1)
        for j in range(0, width, 2):
            other = min(j + 1, width - 1)
            x = vector[j] * scale - origin[0, j]
            y = vector[other] * scale - origin[0, other] if other > j else np.float32(0)
            square += np.float64(x) * x + np.float64(y) * y
            first, second = axes[j], axes[other]
            for k in range(short):
                head[k] += x * first[k] + y * second[k]
        rest = square * (1 + _FLOOR)
        for k in range(short):
            rest -= np.float64(head[k]) * head[k]
        head[short - _SHARES :] = np.sqrt(max(rest, 0) / _SHARES)
