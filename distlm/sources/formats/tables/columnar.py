"""What Parquet and Arrow files share: typed columns, and one layout for all of the parts."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns.blanks import with_later_values
from distlm.sources.columns.forms import element_dtype, is_void, plain, usual_width
from distlm.sources.columns.layout import check_part, choose_layout
from distlm.sources.columns.rejects import Rejects
from distlm.sources.columns.tables import table_batch
from distlm.sources.columns.vectors import float_dtype
from distlm.sources.formats.content import Content, open_content
from distlm.sources.formats.file import File, partition_keys
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.limits import batch_rows

Rows: TypeAlias = tuple[pa.RecordBatch, Callable[[int], str]]
"""Some rows, and what names each of them in a message."""


@dataclass(frozen=True)
class TableFile:
    file: File
    schema: pa.Schema
    n_rows: int
    warnings: tuple[str, ...] = ()


class ColumnarReader(Reader):
    splits_decoded_bytes = False

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        self.options = options
        parts = probe(files, self.survey, name)
        first = parts[0].file
        sample = probe([first], self.sample, name)[0]
        sample = with_later_values(sample, options, partial(self._later, parts))
        layout = choose_layout(sample, options, first.name, partition_keys(files))
        for part in parts:
            check_part(part.schema, layout, options, part.file.name)
        types = {part.schema.field(column).type for part in parts for column in layout.columns}
        dtype = float_dtype(layout.dtype, *(element_dtype(type) or layout.dtype for type in types))
        growth = dtype.itemsize / layout.dtype.itemsize
        self.layout = replace(layout, dtype=dtype, row_bytes=layout.row_bytes * growth)
        n = scaled(sum(part.n_rows for part in parts), [part.file for part in parts], files)
        self.description = self.layout.describe(name, n, (), [w for p in parts for w in p.warnings])

    @abstractmethod
    def survey(self, content: Content) -> TableFile | None:
        """What the file's metadata says, or None if it has no rows."""

    @abstractmethod
    def sample(self, content: Content) -> pa.Table:
        """The first rows."""

    @abstractmethod
    def column(self, content: Content, name: str) -> Iterator[pa.Array]:
        """One column, from its first row on."""

    def _later(self, parts: Sequence[TableFile], name: str) -> Iterator[pa.Array]:
        for part in parts:
            if part.schema.names.count(name) == 1 and not is_void(part.schema.field(name).type):
                with open_content(part.file) as content:
                    yield from self.column(content, name)

    @abstractmethod
    def rows(self, content: Content, piece: Piece) -> Iterator[Rows]:
        """The piece's rows, with only the columns that the layout needs."""

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        if piece.start == 0 and self.options.on_invalid == "skip":
            self._check_width(content)
        step = batch_rows(self.layout.row_bytes)
        for rows, place in self.rows(content, piece):
            for start in range(0, rows.num_rows, step):
                part = rows.slice(start, step)
                rejects = Rejects(part.num_rows, partial(_shifted, place, start), self.options)
                yield table_batch(part, self.layout, rejects)

    def _check_width(self, content: Content) -> None:
        """Skipping is for stray rows. A whole part of another width is the wrong file."""
        layout, name = self.layout, content.file.name
        if layout.form in ("numbers", "strings") or (part := self.survey(content)) is None:
            return
        check_part(part.schema, layout, self.options, name)
        column = plain(self.sample(content)[layout.columns[0]])
        width = usual_width(column, layout.form) if column.null_count < len(column) else 0
        if width not in (0, layout.width):
            raise InputError(
                f"{name}: has vectors of {counted(width, 'number')}, "
                f"but the first part has {layout.width}"
            )


def _shifted(place: Callable[[int], str], start: int, i: int) -> str:
    return place(start + i)
