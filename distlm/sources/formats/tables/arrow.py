"""Arrow IPC, as a file (Feather version 2) or as a stream."""

from collections.abc import Callable, Iterator
from functools import partial

import pyarrow as pa

from distlm.sources.columns.layout import SAMPLE_ROWS, check_part
from distlm.sources.columns.rejects import numbered
from distlm.sources.formats.content import Content, open_content
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece
from distlm.sources.formats.tables.columnar import ColumnarReader, Rows, TableFile


def _is_stream(content: Content) -> bool:
    return content.head(6) != b"ARROW1"


def _first_rows(content: Content) -> tuple[pa.RecordBatch, float] | None:
    """The first batch that has rows, and about how many such batches there are."""
    source = content.random_access(mapped=True)
    if _is_stream(content):
        batches = pa.ipc.open_stream(source)
        return next(((b, source.size() / source.tell()) for b in batches if b.num_rows), None)
    file = pa.ipc.open_file(source)
    n = file.num_record_batches
    return next(((b, n) for b in map(file.get_batch, range(n)) if b.num_rows), None)


def _place(file: File, batch: int, first: int, i: int) -> str:
    """The footer has no row counts, so a message has to read the batches before this one."""
    with open_content(file) as content:
        reader = pa.ipc.open_file(content.random_access(mapped=True))
        before = sum(reader.get_batch(j).num_rows for j in range(batch))
    return numbered(file.name, before + first)(i)


def _own_rows(n: int, low: int, high: int, start: int, stop: int) -> tuple[int, int]:
    """Of `n` rows spread evenly from `low` to `high`, those that lie from `start` to `stop`."""
    first, last = (min(max((at - low) * n // (high - low), 0), n) for at in (start, stop))
    return first, last


class ArrowReader(ColumnarReader):
    def survey(self, content: Content) -> TableFile | None:
        found = _first_rows(content)
        return found and TableFile(
            content.file, found[0].schema, round(found[0].num_rows * found[1])
        )

    def sample(self, content: Content) -> pa.Table:
        found = _first_rows(content)
        assert found is not None
        found[0].validate(full=True)
        return pa.Table.from_batches([found[0].slice(0, SAMPLE_ROWS)])

    def column(self, content: Content, name: str) -> Iterator[pa.Array]:
        source = content.random_access(mapped=True)
        if _is_stream(content):
            batches = pa.ipc.open_stream(source)
        else:
            file = pa.ipc.open_file(source)
            batches = map(file.get_batch, range(file.num_record_batches))
        for rows in batches:
            rows[name].validate(full=True)
            for start in range(0, rows.num_rows, SAMPLE_ROWS):
                yield rows[name].slice(start, SAMPLE_ROWS)

    def rows(self, content: Content, piece: Piece) -> Iterator[Rows]:
        read = self._from_stream if _is_stream(content) else self._from_file
        for rows, first, last, place in read(content.random_access(mapped=True), piece):
            if first < last:
                check_part(rows.schema, self.layout, self.options, content.file.name)
                rows = rows.select(self.layout.wanted(rows.schema.names))
                # The buffers are used as the file has them, so damaged offsets must not get by.
                rows.validate(full=True)
                yield rows.slice(first, last - first), place

    def _from_file(
        self, source: pa.NativeFile, piece: Piece
    ) -> Iterator[tuple[pa.RecordBatch, int, int, Callable[[int], str]]]:
        file = pa.ipc.open_file(source)
        n, whole = file.num_record_batches, piece.whole
        if n:
            check_part(file.schema, self.layout, self.options, piece.file.name)
            fields = sorted(map(file.schema.get_field_index, self.layout.wanted(file.schema.names)))
            options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
            file = pa.ipc.open_file(source, options=options)
        start, stop = piece.start * n, piece.stop * n
        for i in range(start // whole, -(-stop // whole)):
            rows = file.get_batch(i)
            first, last = _own_rows(rows.num_rows, i * whole, (i + 1) * whole, start, stop)
            yield rows, first, last, partial(_place, piece.file, i, first)

    def _from_stream(
        self, source: pa.NativeFile, piece: Piece
    ) -> Iterator[tuple[pa.RecordBatch, int, int, Callable[[int], str]]]:
        start, stop = piece.share(source.size())
        low = row = 0
        for rows in pa.ipc.open_stream(source):
            high = source.tell()
            first, last = _own_rows(rows.num_rows, low, high, start, stop)
            yield rows, first, last, numbered(piece.file.name, row + first)
            if high >= stop:
                return
            low, row = high, row + rows.num_rows
