"""Bit vectors, checked and packed as they are read, so that a bit takes a bit and not a float.

The width alone decides the form of the points: up to `WIDEST_PACKED`, rows of uint64 words, and
beyond it a ``csr_array`` of ones.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array, Points, count, is_sparse, is_strings, string_buffers
from distlm.sources import open_source
from distlm.sources.base import Batch, ReadOptions, Source, Split
from distlm.sources.columns.buffers import gather
from distlm.sources.columns.rejects import Rejects
from distlm.sources.files.listing import as_locations, is_stream
from distlm.sources.limits import batch_rows

WIDEST_PACKED = 4096


def open_bits(data: Any, options: ReadOptions) -> Source:
    """Open numbers that are 0 or 1, or else strings of those digits."""
    try:
        source = open_source(data, replace(options, kind="vectors"))
    except InputError:
        if strings := _open_strings(data, options):
            return strings
        raise
    # In a text file, a string of digits reads as one large number.
    if source.description.width == 1:
        named = replace(options, columns=source.description.columns)
        if strings := _open_strings(data, options) or _open_strings(data, named):
            source.close()
            return strings
    return _BitSource(source, source.description.width or 0, options)


def _open_strings(data: Any, options: ReadOptions) -> Source | None:
    if any(map(is_stream, as_locations(data, options) or ())):
        return None
    with suppress(InputError):
        source = open_source(data, replace(options, kind="text"))
        firsts = (b.points[0].as_py() for b in source.splits(1)[0].batches() if count(b.points))
        if re.fullmatch("[01]{2,}", first := next(firsts, "")):
            return _BitSource(source, len(first), options)
        source.close()
    return None


class _BitSource(Source):
    def __init__(self, source: Source, width: int, options: ReadOptions) -> None:
        self._source, self._width, self._options = source, width, options
        about = source.description
        packed = about.estimated_records * 8 * -(-width // 64)
        size = packed if width <= WIDEST_PACKED else about.estimated_bytes
        self.description = replace(about, kind="vectors", width=width, estimated_bytes=size)

    def splits(self, n_shards: int) -> list[Split]:
        if self._options.whole_rows:
            return self._source.splits(n_shards)
        return [_BitSplit(own, self._width, self._options) for own in self._source.splits(n_shards)]

    def fingerprint(self) -> dict[str, str]:
        return self._source.fingerprint()

    def close(self) -> None:
        self._source.close()


@dataclass(frozen=True)
class _BitSplit(Split):
    split: Split
    width: int
    options: ReadOptions

    def locations(self) -> tuple[Any, ...]:
        return self.split.locations()

    def batches(self) -> Iterator[Batch]:
        return map(self._packed, self.split.batches())

    def _packed(self, batch: Batch) -> Batch:
        if not (n := count(batch.points)):
            return batch
        pack = _pack_strings if is_strings(batch.points) else _pack_numbers
        points, bad = pack(batch.points, self.width)
        if not bad.any():
            return replace(batch, points=points)
        valid = np.ones(n, bool) if batch.valid is None else batch.valid.copy()
        rejects = Rejects(len(valid), batch.place, self.options)
        rejects.reject(np.flatnonzero(valid)[bad], f"is not {self.width:,} bits, each 0 or 1")
        valid &= rejects.settle()
        notes = {note: batch.notes.get(note, 0) + more for note, more in rejects.notes.items()}
        kept = points[np.flatnonzero(~bad)]
        return replace(batch, points=kept, valid=valid, notes={**batch.notes, **notes})


def _pack_strings(strings: Points, width: int) -> tuple[Points, Array]:
    offsets, data = string_buffers(strings)
    whole = np.diff(offsets) == width
    digits = np.full((len(whole), width), 2, np.uint8)
    digits[whole] = gather(data, offsets[:-1][whole], offsets[1:][whole])[1].reshape(-1, width) ^ 48
    return _pack_numbers(digits, width)


def _pack_numbers(values: Points, width: int) -> tuple[Points, Array]:
    """The points, and a flag for each that holds something other than 0 and 1."""
    bad = np.zeros(count(values), bool)
    if width > WIDEST_PACKED:
        from scipy import sparse

        ones = sparse.csr_array(values, copy=True)
        ones.eliminate_zeros()
        bad[np.searchsorted(ones.indptr, np.flatnonzero(ones.data != 1), side="right") - 1] = True
        ones.data = np.ones(ones.nnz, np.float32)
        return ones, bad
    packed, step = np.zeros((len(bad), 8 * -(-width // 64)), np.uint8), batch_rows(4 * width)
    for start in range(0, len(bad), step):
        rows = slice(start, start + step)
        block = values[rows].toarray() if is_sparse(values) else values[rows]
        ones = block == 1
        bad[rows] = (ones != (block != 0)).any(axis=1)
        packed[rows, : -(-width // 8)] = np.packbits(ones, axis=1)
    return packed.view(np.uint64), bad
