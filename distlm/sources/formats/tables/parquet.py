"""Parquet. A shard fetches only the row groups that overlap its rows, and only used columns."""

import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as pq

from distlm.core.errors import DistlmError, InputError
from distlm.core.wording import counted
from distlm.sources.columns.layout import SAMPLE_ROWS, check_part
from distlm.sources.columns.rejects import numbered
from distlm.sources.formats.content import Content
from distlm.sources.formats.reader import Piece
from distlm.sources.formats.tables.columnar import ColumnarReader, Rows, TableFile
from distlm.sources.limits import BATCH_BYTES, batch_rows

# A remote row group up to this size is fetched in a few merged requests. Larger ones are streamed.
_PREFETCHED_BYTES = 32 << 20
_PAUSED = threading.local()
"""A row group can be decoded only from its start. So where a piece ends inside one, the thread
keeps its `scan`, for the piece of the next shard to go on with."""


@dataclass(eq=False)
class _Scan:
    n_rows: int
    """Of the file."""
    batches: Iterator[tuple[int, pa.RecordBatch, int]]
    """Up to the end of the file: the first row, the rows, and the end of their row group."""
    held: tuple[tuple[int, pa.RecordBatch, int], ...] = ()
    """The batch in which the last piece ended."""


def _metadata(source: pa.NativeFile) -> pq.FileMetaData:
    try:
        file = pq.ParquetFile(source)
        file.schema_arrow  # noqa: B018
        return file.metadata
    except (ValueError, TypeError, pa.ArrowException) as error:
        # Once ray.data is imported, it refuses the pickled shapes that older versions of it stored.
        # Hiding the stored Arrow schema leaves plain lists, and nothing to deserialise.
        size = source.size()
        tail = source.read_at(8, max(size - 8, 0))
        length = int.from_bytes(tail[:4], "little") + 8
        if isinstance(error, DistlmError) or tail[4:] != b"PAR1" or length > size:
            raise
        footer = source.read_at(length, size - length).replace(b"ARROW:schema", b"ARROW:hidden")
        return pq.ParquetFile(pa.BufferReader(b"PAR1" + footer)).metadata


def _count_rows(metadata: pq.FileMetaData) -> int:
    """Return the rows of the row groups. Some writers leave the footer's own total wrong."""
    return sum(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))


def _check_counts(metadata: pq.FileMetaData, name: str) -> None:
    """Refuse a row group whose number of rows is not that of its columns."""
    flat = (j for j in range(metadata.num_columns) if not metadata.schema[j].max_repetition_level)
    j = next(flat, None)
    for index in range(metadata.num_row_groups):
        group = metadata.row_group(index)
        if group.num_rows < 0 or (j is not None and group.column(j).num_values != group.num_rows):
            raise InputError(f"{name}: is damaged: row group {index} misstates its number of rows")


def _streamed(source: pa.NativeFile, metadata: pq.FileMetaData, buffer: int) -> pq.ParquetFile:
    return pq.ParquetFile(source, metadata=metadata, buffer_size=buffer, pre_buffer=False)


class ParquetReader(ColumnarReader):
    def survey(self, content: Content) -> TableFile | None:
        source = content.random_access()
        metadata = _metadata(source)
        schema = _streamed(source, metadata, 0).schema_arrow
        _check_counts(metadata, content.file.name)
        n, warnings = _count_rows(metadata), []
        if n < metadata.num_rows:
            warnings.append(
                f"{content.file.name}: its footer claims {counted(metadata.num_rows, 'row')}, but "
                f"its row groups hold {n:,}. Some may be lost"
            )
        return TableFile(content.file, schema, n, tuple(warnings)) if n else None

    def sample(self, content: Content) -> pa.Table:
        source = content.random_access()
        metadata = _metadata(source)
        groups = (metadata.row_group(i) for i in range(metadata.num_row_groups))
        group = next(group for group in groups if group.num_rows)
        n = min(SAMPLE_ROWS, batch_rows(4 * group.total_byte_size / group.num_rows))
        file, columns = _streamed(source, metadata, 64 << 10), None
        if self.options.columns and set(self.options.columns) <= set(file.schema_arrow.names):
            # Columns that can be neither the points nor the ids may be large, so they stay unread.
            wanted = {*self.options.columns, self.options.id_column, self.options.describe_by}
            columns = [
                f.name for f in file.schema_arrow if f.name in wanted or not f.type.num_fields
            ]
        rows = next(file.iter_batches(n, columns=columns, use_threads=False), None)
        if rows is None:
            raise InputError(f"{content.file.name}: is damaged: it lacks the rows that it lists")
        return pa.Table.from_batches([rows]).replace_schema_metadata(file.schema_arrow.metadata)

    def column(self, content: Content, name: str) -> Iterator[pa.Array]:
        source = content.random_access()
        file = _streamed(source, _metadata(source), 64 << 10)
        for rows in file.iter_batches(SAMPLE_ROWS, columns=[name], use_threads=False):
            yield rows[name]

    def rows(self, content: Content, piece: Piece) -> Iterator[Rows]:
        place, scan = vars(_PAUSED).pop("scan", (None, None))
        if is_new := place != (self, piece.file, piece.start, piece.whole):
            scan = self._scan(content, piece)
        start, stop = piece.share(scan.n_rows)
        for batch in chain(scan.held, scan.batches) if start < stop else ():
            row, rows, end = batch
            low, high = max(start - row, 0), min(stop - row, rows.num_rows)
            if low < high:
                yield rows.slice(low, high - low), numbered(content.file.name, row + low)
            if row + rows.num_rows >= stop:
                if stop < end:
                    if is_new:
                        weakref.finalize(scan, content.detach().close)
                    scan.held = (batch,)
                    _PAUSED.scan = (self, piece.file, piece.stop, piece.whole), scan
                return

    def _scan(self, content: Content, piece: Piece) -> _Scan:
        source, name = content.random_access(), content.file.name
        metadata = _metadata(source)
        _check_counts(metadata, name)
        n_rows, step = _count_rows(metadata), batch_rows(self.layout.row_bytes)

        def batches() -> Iterator[tuple[int, pa.RecordBatch, int]]:
            buffer = max(BATCH_BYTES // len(self.layout.needed), 16 << 10)
            streamed = _streamed(source, metadata, buffer)
            columns = self.layout.wanted(streamed.schema_arrow.names)
            check_part(streamed.schema_arrow, self.layout, self.options, name)
            prefetched = pq.ParquetFile(source, metadata=metadata, pre_buffer=True)
            start, end = piece.share(n_rows)[0], 0
            for index in range(metadata.num_row_groups):
                group = metadata.row_group(index)
                row, end = end, end + group.num_rows
                if end <= start or row == end:
                    continue
                is_small = group.total_byte_size <= _PREFETCHED_BYTES
                file = prefetched if is_small and not content.file.location.is_local else streamed
                for rows in file.iter_batches(step, [index], columns, use_threads=False):
                    yield row, rows, end
                    row += rows.num_rows
                if row != end:
                    raise InputError(
                        f"{name}: is damaged: row group {index} lacks some of its rows"
                    )

        return _Scan(n_rows, batches())
