"""Sources over data that the caller already holds. A split carries its own rows and no others."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Array, is_sparse, size_in_bytes, string_buffers
from distlm.sources.base import Batch, Description, ReadOptions, Source, Split
from distlm.sources.coercion import as_container, as_objects
from distlm.sources.columns.blanks import with_later_values
from distlm.sources.columns.forms import plain
from distlm.sources.columns.layout import SAMPLE_ROWS, Layout, choose_layout
from distlm.sources.columns.rejects import Rejects, numbered
from distlm.sources.columns.tables import table_batches
from distlm.sources.columns.vectors import (
    check_plain_numbers,
    dense_points,
    float_dtype,
    sparse_points,
)
from distlm.sources.limits import batch_rows, check_width
from distlm.sources.shapes import as_records

NAME = "the input"


@dataclass(frozen=True, eq=False)
class _ArraySplit(Split):
    rows: Any
    first: int
    options: ReadOptions

    def batches(self) -> Iterator[Batch]:
        rows, n = self.rows, self.rows.shape[0]
        if n == 0:
            return
        if rows.dtype == object:
            yield Batch(rows, numbered(NAME, self.first))
            return
        dtype = float_dtype(rows.dtype)
        convert = sparse_points if is_sparse(rows) else dense_points
        ready = is_sparse(rows) or (rows.dtype == dtype and rows.flags.c_contiguous)
        step = n if ready else batch_rows(rows.shape[1] * dtype.itemsize)
        for start in range(0, n, step):
            part = rows if ready else rows[start : start + step]
            rejects = Rejects(part.shape[0], numbered(NAME, self.first + start), self.options)
            points, valid = convert(part, dtype, rejects)
            yield Batch(points, rejects.place, valid, notes=rejects.notes)


@dataclass(frozen=True, eq=False)
class _TableSplit(Split):
    rows: pa.Table
    first: int
    options: ReadOptions
    layout: Layout

    def batches(self) -> Iterator[Batch]:
        return table_batches(self.rows, self.layout, self.options, NAME, self.first)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling a slice would send the whole of the buffers that it points into.
        return _restore_table_split, (serialized(self.rows), self.first, self.options, self.layout)


def serialized(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _restore_table_split(data: pa.Buffer, *rest: Any) -> _TableSplit:
    return _TableSplit(pa.ipc.open_stream(data).read_all(), *rest)


def content_of(data: Any) -> Iterator[Any]:
    """Buffers that together determine the data, a few megabytes at a time."""
    if isinstance(data, pa.Table):
        step = batch_rows(data.nbytes / data.num_rows)
        for start in range(0, data.num_rows, step):
            yield serialized(data.slice(start, step).combine_chunks())
    elif is_sparse(data):
        yield repr(data.shape).encode()
        for part in (data.indptr, data.indices, data.data):
            yield from content_of(part)
    elif data.dtype == object:
        import joblib

        try:
            yield joblib.hash(data).encode()
        except Exception:
            # Objects that cannot be pickled still run on threads, so they need some token.
            yield repr(data.tolist()).encode()
    else:
        yield repr((data.shape, data.dtype.str)).encode()
        step = batch_rows(data[:1].nbytes)
        for start in range(0, len(data), step):
            yield np.ascontiguousarray(data[start : start + step])


@dataclass(eq=False)
class _MemorySource(Source):
    data: Any
    description: Description
    split: Callable[[Any, int], Split]
    sizes: Array | None = None
    """The running total of bytes before each row and after the last, where rows differ in size."""
    deciding: list[str] | None = None
    """The columns of a table that the labels depend on."""

    def splits(self, n_shards: int) -> list[Split]:
        n, shares = self.description.estimated_records, np.arange(n_shards + 1)
        cuts = shares * n // n_shards
        if self.sizes is not None:
            sizes = self.sizes - self.sizes[0] + np.arange(n + 1)
            cuts = np.searchsorted(sizes, shares * sizes[-1] // n_shards)
        if n_shards == 1:
            return [self.split(self.data, 0)]
        return [self.split(self.data[a:b], a) for a, b in pairwise(cuts.tolist())]

    def fingerprint(self) -> dict[str, str]:
        digest = hashlib.sha256()
        for buffer in content_of(self.data.select(self.deciding) if self.deciding else self.data):
            digest.update(buffer)
        return {NAME: digest.hexdigest()}


def _table_source(table: pa.Table, options: ReadOptions, is_named: bool) -> Source:
    def later(column: str) -> Iterator[pa.Array]:
        starts = range(SAMPLE_ROWS, table.num_rows, SAMPLE_ROWS)
        return (plain(table[column].slice(start, SAMPLE_ROWS)) for start in starts)

    sample = with_later_values(table.slice(0, SAMPLE_ROWS), options, later)
    layout = choose_layout(sample, options, NAME)
    description = layout.describe(NAME, table.num_rows)
    if not is_named:
        description = replace(description, columns=None, remarks=())
    table, sizes = table.select(layout.wanted(table.column_names)).replace_schema_metadata(), None
    if layout.form == "strings" and not layout.whole_rows:
        column = table[layout.columns[0]]
        if column.type in (pa.string(), pa.string_view()):
            column = column.cast(pa.large_string())
        if column.type == pa.large_string():
            column = plain(column)
            table, sizes = table.set_column(0, layout.columns[0], column), string_buffers(column)[0]
    split = partial(_TableSplit, options=options, layout=layout)
    return _MemorySource(table, description, split, sizes, layout.needed)


def memory_source(data: Any, options: ReadOptions) -> Source:
    """Return a source over an array, a table or another collection of records."""
    # Credentials have no use here, so they need not travel with the splits.
    options = replace(options, storage_options={})
    if options.kind == "objects" and (objects := as_objects(data, NAME)) is not None:
        n, split = len(objects), partial(_ArraySplit, options=options)
        return _MemorySource(objects, Description("objects", NAME, None, n, 64 * n), split)
    data, warnings = as_records(data, options, NAME)
    source = _container_source(as_container(data, options, NAME), options)
    about = source.description
    source.description = replace(about, warnings=(*warnings, *about.warnings))
    return source


def _container_source(data: Any, options: ReadOptions) -> Source:
    split = partial(_ArraySplit, options=options)
    if isinstance(data, pa.ChunkedArray):
        return _table_source(pa.Table.from_arrays([data], ["values"]), options, is_named=False)
    if isinstance(data, pa.Table):
        return _table_source(data, options, is_named=True)

    check_plain_numbers(data.dtype, options, NAME)
    n, width = data.shape
    if n == 0:
        raise InputError(f"{NAME}: holds no records")
    if is_sparse(data) and width:
        description = Description("vectors", NAME, width, n, size_in_bytes(data))
        return _MemorySource(data, description, split, data.indptr.astype(np.int64))
    check_width(width, NAME)
    size = n * width * float_dtype(data.dtype).itemsize
    return _MemorySource(data, Description("vectors", NAME, width, n, size), split)
