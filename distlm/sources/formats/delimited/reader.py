"""CSV, TSV and the like. Arrow parses each block, and Python takes over where it objects."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyarrow import csv

from distlm.core.errors import InputError
from distlm.core.points import Array, string_buffers
from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns.buffers import gather, string_array, with_nulls
from distlm.sources.columns.layout import choose_layout, require_columns
from distlm.sources.columns.screening import Screen
from distlm.sources.columns.tables import table_batch
from distlm.sources.formats.blocks import LF, Block, blocks
from distlm.sources.formats.content import Content
from distlm.sources.formats.delimited import cells
from distlm.sources.formats.delimited.dialect import (
    Dialect,
    Survey,
    single_spaced,
    split_rows,
    survey,
)
from distlm.sources.formats.delimited.quoting import QuotedFraming
from distlm.sources.formats.file import File, partition_keys
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.limits import MAX_MULTILINE_ROW_BYTES

TOTALS = "{count} rows are labelled Total but were read as records. Remove them if they are sums"
EMPTY_ROWS = "{count} rows with only empty cells are not counted as records"


def _rows(block: Block, dialect: Dialect, framing: QuotedFraming) -> tuple[bytes, Array]:
    """The block without its empty rows and comments, and the line on which each row starts."""
    text = single_spaced(block.text) if dialect.delimiter == " " else block.text
    data = np.frombuffer(text, np.uint8)
    edges = np.append(0, np.flatnonzero(data == LF) + 1)
    lines = np.flatnonzero(~framing.is_quoted(text, edges))
    if lines[-1] != len(edges) - 1:
        raise InputError(f"{block.place(int(lines[-1]))}: a quote is opened and never closed")
    edges = edges[lines]
    for row in np.flatnonzero((np.diff(lines) > 1) & (np.diff(edges) > MAX_MULTILINE_ROW_BYTES)):
        raise InputError(
            f"{block.place(int(lines[row]))}: a row with quoted line breaks is over the limit of "
            f"{MAX_MULTILINE_ROW_BYTES >> 10} KiB. A quote may have been left open"
        )

    if totals := (b"\n" + text).count(b"\nTotal" + dialect.delimiter.encode()):
        block.notes[TOTALS] = totals
    mark = re.escape(dialect.delimiter.encode())
    filler = rb'(?:[ \t%b]|"")*+|#[^\n%b]*+|# .*' % (mark, mark)
    pattern = rb"\n(%b)(?=\n)" % (filler if len(dialect.names) > 1 else rb"[ \t]*")
    found = {match.start(): match[1] for match in re.finditer(pattern, b"\n" + text)}
    if not found:
        return text, lines[:-1]
    kept = ~np.isin(edges[:-1], list(found))
    dropped = [found[start].strip(b" ") for start in edges[:-1][~kept].tolist()]
    if n_empty := sum(row[:1] not in b"#" for row in dropped):
        block.notes[EMPTY_ROWS] = n_empty
    return gather(data, edges[:-1][kept], edges[1:][kept])[1].tobytes(), lines[:-1][kept]


class DelimitedReader(Reader):
    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        self._options = options
        surveys, counts = zip(*probe(files, self._survey, name), strict=True)
        first = surveys[0]
        self._file, self._dialect = first.file, first.dialect
        self._layout = choose_layout(first.sample, options, first.file.name, partition_keys(files))
        remarks = []
        if first.n_title_lines:
            remarks.append(f"The table starts on line {first.n_title_lines + 1}")
        if not first.dialect.has_header:
            remarks.append("Found no header, so the columns are numbered from 1")
        if first.dialect.decimal_marks == ",":
            remarks.append("Reading commas in numbers as decimal marks")
        for other in surveys[1:]:
            self._matched(other)
        n = scaled(sum(counts), [s.file for s in surveys], files)
        self.description = self._layout.describe(name, n, remarks)

    def _survey(self, content: Content) -> tuple[Survey, float] | None:
        if (found := survey(content, self._options)) is None:
            return None
        return found, (content.estimate_length() - found.dialect.begin) / found.row_bytes

    def _matched(self, other: Survey) -> Dialect:
        """A later file's dialect, once it is known to have the first file's columns."""
        dialect, names = other.dialect, self._dialect.names
        by_name = dialect.has_header and self._dialect.has_header
        if len(dialect.names) != len(names) and not (by_name and self._options.columns):
            raise InputError(
                f"{other.file.name}: has {len(dialect.names)} columns, "
                f"but {self._file.name} has {len(names)}"
            )
        if not by_name:
            return replace(dialect, names=names)
        require_columns(self._layout.needed, dialect.names, other.file.name)
        return dialect

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        dialect = self._dialect
        if content.file != self._file:
            if (found := survey(content, self._options)) is None:
                return
            dialect = self._matched(found)
        framing = QuotedFraming(dialect.delimiter)
        for block in blocks(content, piece, framing, dialect.begin):
            text, lines = _rows(block, dialect, framing)
            if len(lines) or block.notes:
                yield self._batch(block, text, lines, dialect)

    def _batch(self, block: Block, text: bytes, lines: Array, dialect: Dialect) -> Batch:
        place = block.place
        screen = Screen(len(lines), lambda i: place(int(lines[i])), self._options)
        try:
            table = self._parse(text, dialect)
        except pa.ArrowInvalid:
            table = self._parse_by_row(text, dialect, screen)
        if table.num_rows != len(lines):
            raise InputError(f"{screen.place(0)} or after: the quotes are not balanced")
        screen.notes.update(block.notes)
        batch = table_batch(table, self._layout, screen)
        return batch if batch.ids is None else replace(batch, ids=_tidy_ids(batch.ids))

    @property
    def _numeric(self) -> frozenset[str]:
        return frozenset(self._layout.columns if self._layout.form == "numbers" else ())

    def _parse(self, text: bytes, dialect: Dialect) -> pa.Table:
        numeric, needed = self._numeric, self._layout.needed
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

    def _parse_by_row(self, text: bytes, dialect: Dialect, screen: Screen) -> pa.Table:
        """Accept what is merely untidy, and find the row and the cause of what is wrong."""
        lines = (line + "\n" for line in text.decode().split("\n")[:-1])
        rows = [row for _, row in split_rows(lines, dialect.delimiter)]
        width, causes = len(dialect.names), {}
        for i, row in enumerate(rows):
            if len(row) < width or any(cell.strip() for cell in row[width:]):
                causes[i] = f"has {len(row)} cells, but the table has {width} columns"
                row.extend([""] * (width - len(row)))

        numeric, arrays = self._numeric, {}
        positions = {name: j for j, name in enumerate(dialect.names)}
        for name in self._layout.needed:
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
        screen.reject_each({i: cause for i, cause in causes.items() if i < len(screen.rejected)})
        return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def _tidy_ids(ids: pa.Array) -> pa.Array:
    """Drop the padding around ids, and let the row number stand in for an empty one."""
    if (string_buffers(ids)[1] <= ord(" ")).any():
        import pyarrow.compute as pc

        ids = pc.ascii_trim_whitespace(ids)
    return with_nulls(ids, np.diff(string_buffers(ids)[0]) == 0)
