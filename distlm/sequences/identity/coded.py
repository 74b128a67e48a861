"""Sequences as one array of their letters' codes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import int64, uint8, uint64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints, Points, string_buffers
from distlm.core.workspace import Workspace


class Coded(NamedTuple):
    """Sequence i is ``text[starts[i] : starts[i + 1]]``."""

    text: Array
    starts: Ints

    @classmethod
    def of(cls, points: Points, rows: Ints, codes: Array, workspace: Workspace) -> "Coded":
        """Code ``points[rows]``, given the code of each byte."""
        offsets, data = string_buffers(points)
        starts = starts_of(offsets[rows + 1] - offsets[rows])
        text = workspace.empty(int(starts[-1]), np.uint8)
        _code(data, offsets[rows], starts, codes, text)
        return cls(text, starts)

    @classmethod
    def joined(cls, parts: Sequence["Coded"]) -> "Coded":
        lengths = np.concatenate([it.lengths for it in parts])
        return cls(np.concatenate([it.text for it in parts]), starts_of(lengths))

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def take(self, rows: Ints) -> "Coded":
        return Coded(*take_ragged(self.text, self.starts, rows))


def starts_of(lengths: Ints) -> Ints:
    """Return where each of some consecutive rows starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=starts[1:])
    return starts


def take_ragged(values: Array, starts: Ints, rows: Ints) -> tuple[Array, Ints]:
    """Copy some rows of unequal lengths. Return their values and their starts."""
    taken = starts_of(starts[rows + 1] - starts[rows])
    out = np.empty(taken[-1], values.dtype)
    _copy(values, starts[rows], taken, out)
    return out, taken


@kernel((reads(uint8), reads(int64), reads(int64), reads(uint8), writes(uint8)))
def _code(data: Array, sources: Ints, starts: Ints, codes: Array, text: Array) -> None:
    for i in range(len(sources)):
        source, target = data[sources[i] :], text[starts[i] : starts[i + 1]]
        for j in range(len(target)):
            target[j] = codes[source[j]]


@kernel(*((reads(it), reads(int64), reads(int64), writes(it)) for it in (uint8, uint64)))
def _copy(values: Array, sources: Ints, starts: Ints, out: Array) -> None:
    for i in range(len(sources)):
        source, target = values[sources[i] :], out[starts[i] : starts[i + 1]]
        for j in range(len(target)):
            target[j] = source[j]
