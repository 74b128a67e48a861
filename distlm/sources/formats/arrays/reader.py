"""What the formats of arrays share: rows of a matrix as records, or each file as one record."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.sources import squares
from distlm.sources.base import Batch, Description, ReadOptions
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.rejects import Rejects, numbered
from distlm.sources.columns.vectors import (
    dense_points,
    flattening_warnings,
    float_dtype,
    sparse_points,
)
from distlm.sources.formats import items
from distlm.sources.formats.arrays.selection import Selection, select, vector_length
from distlm.sources.formats.arrays.stored import FileArrays
from distlm.sources.formats.content import Content
from distlm.sources.formats.file import File, without_extension
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.limits import WIDEST_DENSIFIED, batch_rows, check_width

_SPARSE_ENTRY_BYTES = 16


@dataclass(frozen=True)
class _ArrayHead:
    """What planning learns of a file. Unlike a `Selection`, it holds no open file."""

    file: File
    shape: tuple[int, ...]
    dtype: np.dtype
    width: int
    n_entries: int | None
    has_ids: bool
    id_name: str | None
    remark: str | None
    warnings: Sequence[str]


def _shape_warnings(heads: Sequence[_ArrayHead], name: str) -> tuple[str, ...]:
    """Warn of files that may each be one record, with a row for each token or residue."""
    first = heads[0]
    is_uneven = len({head.shape[0] for head in heads}) > 2 and len(heads) >= 2 * items.FEWEST
    are_parts = items.are_named_as_parts([head.file for head in heads])
    if is_uneven and first.width > 1 and not first.has_ids and not are_parts:
        return (
            f"{name}: each row of each file is read as one record. If each file is one record, "
            "reduce it to one vector, such as its mean",
        )
    return flattening_warnings(first.shape[1:], first.dtype, first.file.name)


def _item_width(heads: Sequence[_ArrayHead], files: Sequence[File]) -> int | None:
    """Return the length of the vectors if each file is one, else None."""
    # Parts can have one row too, so all files must be of one size to be batches of one.
    is_flat = any(len(head.shape) == 1 for head in heads) or len({f.size for f in files}) == 1
    if not is_flat or any(head.has_ids for head in heads):
        return None
    return items.shared_length([vector_length(head.shape) for head in heads], files)


class ArrayReader(Reader):
    """Reads vectors from files of arrays. A format only has to list a file's arrays."""

    splits_decoded_bytes = False

    @abstractmethod
    def open(self, content: Content) -> AbstractContextManager[FileArrays]:
        """List the file's arrays, which can be read until the block ends."""

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        self._options = options
        heads = probe(files, self._head, name)
        self._first = first = heads[0]
        n_pairs = first.shape[0] * (first.width - 1)
        if options.is_distances and first.n_entries is not None and first.n_entries < n_pairs:
            raise InputError(f"{first.file.name}: {squares.SPARSE}")
        self._dtype = float_dtype(*(head.dtype for head in heads))
        item_width = _item_width(heads, files)
        self._width, self._are_items = item_width or first.width, item_width is not None
        self._is_sparse = first.n_entries is not None and self._width > WIDEST_DENSIFIED
        self.has_ids = first.has_ids or self._are_items
        remarks, sampled = [first.remark] if first.remark else [], [head.file for head in heads]
        if self._are_items:
            self._id_of = items.DistinctPart.of([without_extension(file.name) for file in files])
            n = len(files)
            remarks.append(items.REMARK)
        else:
            for head in heads:
                self._check_width(head.width, head.file)
            n = scaled(sum(head.shape[0] for head in heads), sampled, files)
        if self._is_sparse:
            size = _SPARSE_ENTRY_BYTES * scaled(
                sum(h.n_entries or 0 for h in heads), sampled, files
            )
        else:
            check_width(self._width, first.file.name)
            size = n * self._width * self._dtype.itemsize
        self.description = Description(
            "vectors", name, self._width, n, size, first.id_name,
            remarks=tuple(remarks), warnings=(*first.warnings, *_shape_warnings(heads, name)),
        )  # fmt: skip

    def _head(self, content: Content) -> _ArrayHead | None:
        with self.open(content) as contents:
            found = select(contents, self._options, content.file.name)
        if (points := found.points).shape[0] == 0:
            return None
        return _ArrayHead(
            *(content.file, points.shape, points.dtype, points.width, points.n_entries),
            *(found.ids is not None, found.id_name, found.remark, found.warnings),
        )

    def _check_width(self, width: int, file: File) -> None:
        if width != self._width:
            raise InputError(
                f"{file.name}: has vectors of {counted(width, 'number')}, "
                f"but {self._first.file.name} has {self._width}"
            )

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        if self._are_items and piece.stop < piece.whole:
            return
        with self.open(content) as contents:
            found = select(contents, self._options, content.file.name)
            if self._are_items:
                yield self._item(found, content.file)
            elif found.points.shape[0]:
                self._check_width(found.points.width, content.file)
                yield from self._rows(found, *piece.share(found.points.shape[0]), content.file.name)

    def _item(self, found: Selection, file: File) -> Batch:
        rejects, shape = Rejects(1, lambda _: file.name, self._options), found.points.shape
        if vector_length(shape) == self._width:
            values = found.points.read(0, shape[0])
        else:
            values = np.zeros(self._width, self._dtype)
            rejects.reject_each({0: f"has shape {shape}, but the input's width is {self._width}"})
        ids = string_array([self._id_of(without_extension(file.name))])
        return replace(self._batch(values.reshape(1, -1), rejects), ids=ids)

    def _rows(self, found: Selection, start: int, stop: int, name: str) -> Iterator[Batch]:
        points, row_bytes = found.points, float(self._width * self._dtype.itemsize)
        if self._is_sparse and points.n_entries is not None:
            row_bytes = _SPARSE_ENTRY_BYTES * points.n_entries / points.shape[0]
        step = batch_rows(row_bytes)
        stride = max(step, points.rows_at_once)
        for first in range(start, stop, stride):
            last = min(first + stride, stop)
            rows = points.read(first, last)
            for low in range(first, last, step):
                high = min(low + step, last)
                rejects = Rejects(high - low, numbered(name, low), self._options)
                if found.misfits:
                    rejects.reject_each(found.misfits(low, high))
                batch = self._batch(rows[low - first : high - first], rejects)
                yield replace(batch, ids=string_array(found.ids(low, high)) if found.ids else None)

    def _batch(self, rows: Any, rejects: Rejects) -> Batch:
        if isinstance(rows, np.ndarray):
            rows = rows.reshape(len(rows), self._width)
        elif not self._is_sparse:
            rows = rows.toarray()
        if self._is_sparse:
            from scipy import sparse

            points, valid = sparse_points(sparse.csr_array(rows), self._dtype, rejects)
        else:
            points, valid = dense_points(rows, self._dtype, rejects)
        return Batch(points, rejects.place, valid, notes=rejects.notes)
