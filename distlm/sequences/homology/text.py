"""Sequences as one padded array of residue codes, which is how the kernels read them."""

from dataclasses import dataclass

import numpy as np
from numba import int8, int64, uint8

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints, Points, string_buffers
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
        # A kernel may read a whole vector from the last residue.
        codes = (workspace or Workspace()).empty(int(starts[-1]) + LANES, np.int8)
        codes.fill(PADDING)
        _encode(offsets, data, CODES, starts, codes)
        return cls(codes, starts)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts) - FLANK


@kernel((reads(int64), reads(uint8), reads(uint8), reads(int64), writes(int8)))
def _encode(offsets: Ints, data: Array, code: Array, starts: Ints, out: Array) -> None:
    for i in range(len(offsets) - 1):
        for at in range(offsets[i], offsets[i + 1]):
            out[np.uint64(starts[i] + at - offsets[i])] = code[data[np.uint64(at)]]
