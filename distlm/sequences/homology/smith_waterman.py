"""Exact Smith-Waterman scores of one query against many targets, one target to a SIMD lane.

Targets are sorted by length and packed into blocks. All are scored in 8 bits; those that may have
overflowed are packed again and scored in 16 bits, and then in 32.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import int8, int16, int32, int64, uint8

from distlm.core import simd
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import add, load, maximum, splat, store, subtract
from distlm.core.workspace import Workspace, aligned
from distlm.sequences.blosum import CODES, GAP_OPEN

_PADDING = 31
"""The code after a target's end. It scores below zero against everything."""
_STEP = 4
"""Target columns in each sweep down the query."""
LOWEST_SCORE = -GAP_OPEN
"""The least that a substitution may score, given the room that `_align` leaves below zero."""


@dataclass(frozen=True)
class _Blocks:
    targets: Ints
    """The target in each lane."""
    starts: Ints
    """Each block's first column, and the end of the last."""
    codes: Array
    """Shape (columns * lanes,)."""


class LaneTargets:
    """Sequences ``data[offsets[i]:offsets[i + 1]]``, encoded once for any number of queries."""

    def __init__(self, offsets: Ints, data: Array, workspace: Workspace | None = None) -> None:
        self._offsets, self._data = offsets, data
        self._lengths = np.diff(offsets)
        longest_first = np.argsort(-self._lengths, kind="stable")
        self._blocks = self._packed(longest_first, simd.BYTES, workspace or Workspace())

    def scores(self, matrix: Array, query: Array) -> Array:
        """The best local score of each target, where position i scores ``matrix[query[i]]``.

        A sequence is its codes with the substitution matrix. A profile is ``arange(length)`` with
        a matrix that has one row for each position.
        """
        table = np.full((len(matrix), 32), -1, np.int8)
        table[:, : matrix.shape[1]] = matrix
        query = query.astype(np.int64)
        scores = np.empty(len(self._lengths), np.int32)
        blocks = self._blocks
        for dtype in (np.int8, np.int16, np.int32):
            lanes, limits = simd.BYTES // np.dtype(dtype).itemsize, np.iinfo(dtype)
            zero = limits.min + GAP_OPEN if dtype != np.int32 else 0
            best: Array = np.empty((len(blocks.starts) - 1) * lanes, dtype)
            column = aligned(2 * len(query) * lanes, dtype)
            profile = aligned(len(table) * _STEP * lanes, dtype)
            _align(blocks.codes, blocks.starts, table, query, zero, column, profile, best)
            best = best[: len(blocks.targets)]
            scores[blocks.targets] = best.astype(np.int32) - zero
            overflowed = blocks.targets[best > limits.max - max(int(table.max()), 0)]
            if not len(overflowed):
                break
            blocks = self._packed(overflowed, lanes // 2, Workspace())
        return scores

    def _packed(self, targets: Ints, lanes: int, workspace: Workspace) -> _Blocks:
        widths = -(-self._lengths[targets[::lanes]] // _STEP) * _STEP
        starts = np.concatenate([[0], np.cumsum(widths)]).astype(np.int64)
        codes = workspace.empty(int(starts[-1]) * lanes, np.uint8)
        codes.fill(_PADDING)
        _pack(self._offsets, self._data, CODES, targets, starts, lanes, codes)
        return _Blocks(targets, starts, codes)


@kernel(
    (reads(int64), reads(uint8), reads(uint8), reads(int64), reads(int64), int64, writes(uint8))
)
def _pack(
    offsets: Ints, data: Array, code: Array, targets: Ints, starts: Ints, lanes: int, out: Array
) -> None:
    for i in range(len(targets)):
        at = starts[i // lanes] * lanes + i % lanes
        for position in range(offsets[targets[i]], offsets[targets[i] + 1]):
            out[np.uint64(at)] = code[data[np.uint64(position)]]
            at += lanes


@inline
def _cell(match: Any, across: Any, down: Any, zero: Any, one: Any, gap: Any) -> Any:
    # Gap scores never fall below `zero`, which floors the cell too. Nothing then needs saturating
    # arithmetic, which x86 runs on half as many ports as plain addition.
    score = maximum(maximum(match, down), across)
    opened = maximum(subtract(score, gap), zero)
    return score, maximum(subtract(across, one), opened), maximum(subtract(down, one), opened)


@kernel(
    *(
        (reads(uint8), reads(int64), reads(int8, 2), reads(int64), int64, *[writes(lane)] * 3)
        for lane in (int8, int16, int32)
    )
)
def _align(
    codes: Array,
    starts: Ints,
    table: Array,
    query: Ints,
    floor: int,
    column: Array,
    profile: Array,
    out: Array,
) -> None:
    """`column` holds, for each query position, the last score and the gap running across."""
    lanes = simd.BYTES // out.itemsize
    zero, one, gap = splat(out, floor), splat(out, 1), splat(out, GAP_OPEN)
    for block in range(len(starts) - 1):
        for i in range(2 * len(query)):
            store(column, i * lanes, zero)
        best = zero
        for j in range(starts[block], starts[block + 1], _STEP):
            for row in range(len(table)):
                for c in range(0, _STEP * lanes, 32):
                    simd.look_up(
                        table, 32 * row, codes, j * lanes + c, profile, row * _STEP * lanes + c
                    )
            d0 = d1 = d2 = d3 = f0 = f1 = f2 = f3 = zero
            for i in range(len(query)):
                at, here = query[i] * _STEP * lanes, 2 * i * lanes
                left, e = load(column, here), load(column, here + lanes)
                h0, e, f0 = _cell(add(d0, load(profile, at)), e, f0, zero, one, gap)
                h1, e, f1 = _cell(add(d1, load(profile, at + lanes)), e, f1, zero, one, gap)
                h2, e, f2 = _cell(add(d2, load(profile, at + 2 * lanes)), e, f2, zero, one, gap)
                h3, e, f3 = _cell(add(d3, load(profile, at + 3 * lanes)), e, f3, zero, one, gap)
                store(column, here, h3)
                store(column, here + lanes, e)
                best = maximum(best, maximum(maximum(h0, h1), maximum(h2, h3)))
                d0, d1, d2, d3 = left, h0, h1, h2
        store(out, block * lanes, best)
