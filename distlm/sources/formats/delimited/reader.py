"""CSV, TSV and the like. Arrow parses each block, and Python takes over where it objects."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from distlm.core.errors import InputError
from distlm.core.points import Array, string_buffers
from distlm.core.wording import counted
from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns.blanks import with_later_values
from distlm.sources.columns.buffers import string_array, with_nulls
from distlm.sources.columns.layout import choose_layout, require_columns
from distlm.sources.columns.rejects import Rejects
from distlm.sources.columns.tables import table_batch
from distlm.sources.formats.blocks import Block, all_blocks, blocks
from distlm.sources.formats.content import Content, open_content
from distlm.sources.formats.delimited import cells
from distlm.sources.formats.delimited.dialect import Dialect, Head, read_head
from distlm.sources.formats.delimited.quoting import split_rows
from distlm.sources.formats.delimited.rows import data_rows
from distlm.sources.formats.file import File, partition_keys
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.formats.structure import check_lines
from distlm.sources.limits import SEARCHED_BLOCKS


class DelimitedReader(Reader):
    """Reads delimited text. Each file has its own dialect, and all have the same columns."""

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        self._options = options
        heads, counts = zip(*probe(files, self._head, name), strict=True)
        first = heads[0]
        self._file, self._dialect = first.file, first.dialect
        sample = with_later_values(first.sample, options, self._later)
        self._layout = choose_layout(sample, options, first.file.name, partition_keys(files))
        remarks = []
        if first.n_title_lines:
            remarks.append(f"The table starts on line {first.n_title_lines + 1}")
        if not first.dialect.has_header:
            remarks.append("Found no header, so the columns are numbered from 1")
        if first.dialect.decimal_marks == ",":
            remarks.append("Reading commas in numbers as decimal marks")
        for other in heads[1:]:
            self._matched(other)
        n = scaled(sum(counts), [s.file for s in heads], files)
        warnings = list(first.warnings)
        if sample.num_columns == 1 and self._layout.form == "strings" and not options.columns:
            lines = [cell or "" for cell in sample.column(0).to_pylist()]
            warnings += filter(None, [check_lines(lines, first.file.name, options)])
        self.description = self._layout.describe(name, n, remarks, warnings)

    def _later(self, column: str) -> Iterator[pa.Array]:
        dialect, j = self._dialect, self._dialect.names.index(column)
        with open_content(self._file) as content:
            for block in islice(
                all_blocks(content, dialect.framing, dialect.begin), SEARCHED_BLOCKS
            ):
                rows = _split(data_rows(block, dialect)[0], dialect)
                yield string_array([row[j] for row in rows if len(row) == len(dialect.names)])

    def _head(self, content: Content) -> tuple[Head, float] | None:
        if (found := read_head(content, self._options)) is None:
            return None
        return found, (content.estimate_length() - found.dialect.begin) / found.row_bytes

    def _matched(self, other: Head) -> Dialect:
        """Return a later file's dialect, once it is known to have the first file's columns."""
        dialect, names = other.dialect, self._dialect.names
        by_name = dialect.has_header and self._dialect.has_header
        if len(dialect.names) != len(names) and not (by_name and self._options.columns):
            raise InputError(
                f"{other.file.name}: has {counted(len(dialect.names), 'column')}, "
                f"but {self._file.name} has {len(names)}"
            )
        if not by_name:
            return replace(dialect, names=names)
        require_columns(self._layout.needed, dialect.names, other.file.name)
        return dialect

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        dialect = self._dialect
        if content.file != self._file:
            if (found := read_head(content, self._options)) is None:
                return
            dialect = self._matched(found)
        if piece.stop == piece.whole and dialect.n_declared is not None:
            _check_count(content, dialect)
        for block in blocks(content, piece, dialect.framing, dialect.begin):
            text, lines = data_rows(block, dialect)
            if len(lines) or block.notes:
                yield self._batch(block, text, lines, dialect)

    def _batch(self, block: Block, text: bytes, lines: Array, dialect: Dialect) -> Batch:
        place = block.place
        rejects = Rejects(len(lines), lambda i: place(int(lines[i])), self._options)
        try:
            table = self._parse(text, dialect)
        except pa.ArrowInvalid:
            table = self._parse_by_row(text, dialect, rejects)
        if table.num_rows != len(lines):
            raise InputError(f"{rejects.place(0)} or after: the quotes are not balanced")
        rejects.notes.update(block.notes)
        batch = table_batch(table, self._layout, rejects)
        return batch if batch.ids is None else replace(batch, ids=_tidy_ids(batch.ids))

    @property
    def _numeric(self) -> frozenset[str]:
        return frozenset(self._layout.columns if self._layout.form == "numbers" else ())

    def _parse(self, text: bytes, dialect: Dialect) -> pa.Table:
        numeric, needed = self._numeric, self._layout.wanted(dialect.names)
        return csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(
                column_names=dialect.names, use_threads=False, block_size=len(text) + 1
            ),
            csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                column_types={
                    c: pa.float64() if c in numeric else pa.large_string() for c in needed
                },
                include_columns=needed,
                null_values=cells.MISSING,
                decimal_point=dialect.decimal_marks[0],
            ),
        )

    def _parse_by_row(self, text: bytes, dialect: Dialect, rejects: Rejects) -> pa.Table:
        """Accept what is merely untidy, and find the row and the cause of what is wrong."""
        rows = _split(text, dialect)
        width, causes = len(dialect.names), {}
        for i, row in enumerate(rows):
            if len(row) < width or any(cell.strip() for cell in row[width:]):
                causes[i] = (
                    f"has {counted(len(row), 'cell')}, but the table has {counted(width, 'column')}"
                )
                row.extend([""] * (width - len(row)))

        numeric, arrays = self._numeric, {}
        positions = {name: j for j, name in enumerate(dialect.names)}
        for name in self._layout.wanted(dialect.names):
            column = [row[positions[name]] for row in rows]
            if name not in numeric:
                arrays[name] = string_array(column)
                continue
            values = np.full(len(rows), np.nan)
            for i, cell in enumerate(column):
                try:
                    values[i] = cells.parse_number(cell, dialect.decimal_marks)
                except ValueError:
                    causes.setdefault(i, f"{cell[:60]!r} in column {name!r} is not a plain number")
            arrays[name] = pa.Array.from_buffers(
                pa.float64(), len(rows), [None, pa.py_buffer(values)]
            )
        rejects.reject_each({i: cause for i, cause in causes.items() if i < len(rejects.rejected)})
        return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def _split(text: bytes, dialect: Dialect) -> list[list[str]]:
    """Return the cells of each row. Among word vectors, a word may hold spaces."""
    lines = (line + "\n" for line in text.decode().split("\n")[:-1])
    rows = [row for _, row in split_rows(lines, dialect.delimiter)]
    if dialect.delimiter == " " and dialect.starts_with_words and not dialect.has_header:
        for row in rows:
            n_words = len(row) - len(dialect.names) + 1
            if not 1 < n_words < len(row) or any(map(cells.is_number, row[1:n_words])):
                continue
            if all(map(cells.is_number, row[n_words:])):
                row[:n_words] = [" ".join(row[:n_words])]
    return rows


def _check_count(content: Content, dialect: Dialect) -> None:
    """Refuse a file that lacks the rows its first line promises. No shard sees all of them."""
    found = all_blocks(content, dialect.framing, dialect.begin)
    n = sum(len(data_rows(block, dialect)[1]) for block in found)
    if n != dialect.n_declared:
        raise InputError(
            f"{content.file.name}: has {counted(n, 'row')}, but its first line says "
            f"{dialect.n_declared:,}. If it is not cut off, correct or remove that line"
        )


def _tidy_ids(ids: pa.Array) -> pa.Array:
    """Drop the padding around ids, and let the row number stand in for an empty one."""
    if (string_buffers(ids)[1] <= ord(" ")).any():
        import pyarrow.compute as pc

        ids = pc.ascii_trim_whitespace(ids)
    return with_nulls(ids, np.diff(string_buffers(ids)[0]) == 0)
