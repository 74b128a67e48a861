"""Sequences as one padded array of residue codes, which is how the kernels read them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import int8, int64, uint8

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints, Points, string_buffers, strings_from_buffers
from distlm.core.workspace import Workspace
from distlm.sequences.blosum import CODES, PADDING
from distlm.sequences.homology.seeds import FLANK
from distlm.sequences.lanes import LANES


@dataclass(frozen=True)
class Text:
    """Sequence i begins at ``starts[i]``, and has `FLANK` codes of padding on each side."""

    codes: Array
    starts: Ints

    @classmethod
    def of(cls, sequences: Points, workspace: Workspace | None = None) -> "Text":
        offsets, data = string_buffers(sequences)
        starts = offsets - offsets[0] + FLANK * np.arange(1, len(offsets) + 1)
        # A kernel may read two whole vectors from the last residue.
        codes = (workspace or Workspace()).empty(int(starts[-1]) + 2 * LANES, np.int8)
        codes.fill(PADDING)
        _encode(offsets, data, CODES, starts, codes)
        return cls(codes, starts)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts) - FLANK


def gathered(parts: Sequence[Points], rows: Ints, workspace: Workspace) -> Points:
    """`take` from the strings of all `parts`, with no other copy of them."""
    buffers = [string_buffers(part) for part in parts]
    lengths = np.concatenate([np.diff(offsets) for offsets, _ in buffers])
    ends, first = np.append(0, np.cumsum(lengths[rows])), 0
    out, order = workspace.empty(int(ends[-1]), np.uint8), np.argsort(rows)
    in_order = rows[order]
    for offsets, data in buffers:
        own = order[slice(*np.searchsorted(in_order, [first, first + len(offsets) - 1]))]
        _copy(offsets, data, rows[own] - first, ends[own], out)
        first += len(offsets) - 1
    return strings_from_buffers(ends, out)


@kernel((reads(int64), reads(uint8), reads(int64), reads(int64), writes(uint8)))
def _copy(offsets: Ints, data: Array, rows: Ints, starts: Ints, out: Array) -> None:
    for i in range(len(rows)):
        first, start = offsets[rows[i]], starts[i]
        for at in range(offsets[rows[i] + 1] - first):
            out[np.uint64(start + at)] = data[np.uint64(first + at)]


@kernel((reads(int64), reads(uint8), reads(uint8), reads(int64), writes(int8)))
def _encode(offsets: Ints, data: Array, code: Array, starts: Ints, out: Array) -> None:
    for i in range(len(offsets) - 1):
        for at in range(offsets[i], offsets[i + 1]):
            out[np.uint64(starts[i] + at - offsets[i])] = code[data[np.uint64(at)]]
