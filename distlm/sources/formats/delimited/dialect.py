"""How a delimited file is written: its separator, title lines, header and decimal mark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.sources.base import ReadOptions
from distlm.sources.columns import names
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.printed import is_enclosed, is_vector
from distlm.sources.formats.blocks import LF, Block, head_lines, line_starts
from distlm.sources.formats.content import Content
from distlm.sources.formats.delimited import cells
from distlm.sources.formats.delimited.header import SAMPLE_ROWS, Row, body, find_table, usual_width
from distlm.sources.formats.delimited.quoting import (
    SELDOM_QUOTED,
    QuotedFraming,
    bare_quote_width,
    escape_bare_quotes,
    has_unquoted_vectors,
    quote_vectors,
    split_rows,
)
from distlm.sources.formats.file import File

_SAMPLE_CELLS = 20_000
_WHOLE = re.compile(r"-?[0-9]{1,18}(\.0)?")
_FRACTION_FIRST = re.compile(r"-?\d*\.\d")


@dataclass(frozen=True)
class Dialect:
    """How the rows of one file are written."""

    delimiter: str
    """A space stands for any run of spaces and tabs."""
    decimal_marks: str
    names: tuple[str, ...]
    has_header: bool
    begin: int
    """The byte at which the rows start."""
    has_bare_quotes: bool
    """Whether a quote may be an ordinary character."""
    has_unquoted_vectors: bool
    starts_with_words: bool
    """Whether the first column is text, in which # may be a word."""
    n_declared: int | None
    """The number of rows, where the file's first line gives it."""

    @property
    def framing(self) -> QuotedFraming:
        return QuotedFraming(self.delimiter, len(self.names) * self.has_bare_quotes)


@dataclass(frozen=True)
class Head:
    """What the top of a file shows."""

    file: File
    dialect: Dialect
    sample: pa.Table
    """The first rows. A numeric column has values only if all are whole numbers."""
    row_bytes: float
    n_title_lines: int
    warnings: tuple[str, ...]


def single_spaced(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")


def _rows(text: bytes, delimiter: str) -> tuple[list[Row], bool]:
    """Return the first rows, and whether the quotes in them may be bare."""
    text = single_spaced(text) if delimiter == " " else text
    if has_unquoted_vectors(text, delimiter):
        text = quote_vectors(text, delimiter)
    has_quotes = b'"' in text
    width = bare_quote_width(text, delimiter) if has_quotes else 0
    if width:
        edges = np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8) == LF) + 1)
        is_quoted = QuotedFraming(delimiter, width).is_quoted(text, edges[:-1], is_complete=True)
        text = escape_bare_quotes(text, edges[np.append(~is_quoted, True)], delimiter, width)
    lines = (line + "\n" for line in text.decode().split("\n"))
    rows: list[Row] = []
    n_cells = 0
    for line, row in split_rows(lines, delimiter):
        if "".join(row).strip():
            rows.append(Row(line, [cell.strip() for cell in row]))
            n_cells += len(row) * (not rows[-1].is_comment)
        if n_cells > _SAMPLE_CELLS and len(rows) > 3:
            break
    return rows, bool(width) if has_quotes else delimiter in SELDOM_QUOTED


def _is_id_and_vector(row: Row) -> bool:
    """Return whether the row is like ``a|0.1,0.2``, which a split at commas would garble."""
    if len(row.cells) != 2 or re.search(r"[,;\t]", row.cells[0]):
        return False
    vector = row.cells[1]
    return is_vector(vector) and bool(is_enclosed(vector) or _FRACTION_FIRST.match(vector))


def _choose_delimiter(text: bytes, options: ReadOptions) -> str:
    """Return the separator that leaves most of the text as numbers, in rows of one width."""
    if declared := re.match(rb'"?sep=([,;|\t])"?\n', text):
        return declared[1].decode()
    best, chosen = (-1.0, 0.0), ","
    for delimiter in "\t;,| ":
        if delimiter.encode() not in text or not (rows := body(_rows(text, delimiter)[0])):
            continue
        width, regularity = usual_width(rows)
        if width == 2 and regularity == 1 and all(map(_is_id_and_vector, rows[-5:])):
            return delimiter
        seen = [cell for row in rows[-20:] for cell in row.cells[:500]]
        numeric = sum(len(cell) + 1 for cell in seen if cells.is_numeric(cell))
        share = numeric / sum(len(cell) + 1 for cell in seen)
        # Spaces are in ordinary text too, so they must do clearly better than a real separator.
        is_weaker = best[0] >= 0 and (share < 0.5 or regularity < best[1])
        if delimiter == " " and (options.kind == "text" or is_weaker):
            continue
        if width > 1 and regularity > 0.3 and (round(share, 1), regularity) > best:
            best, chosen = (round(share, 1), regularity), delimiter
    return chosen


def _whole_numbers(column: Sequence[str]) -> pa.Array:
    """Return a numeric column with the values that can show it to be a counter or a key."""
    if not all(map(_WHOLE.fullmatch, column)):
        return pa.nulls(len(column), pa.float64())
    values = np.array([float(cell) for cell in column])
    return pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values)])


def _is_numeric(label: str, column: Sequence[str], is_first: bool, options: ReadOptions) -> bool:
    is_named = label in (options.columns or ())
    if is_named and options.kind not in (None, "vectors", "objects"):
        return False
    if all(cell in cells.MISSING for cell in column):
        # A column that starts with missing values must not be dropped as if it were text.
        is_data = names.VECTORS.fullmatch(label) or names.SEQUENCES.fullmatch(label)
        return (is_named or any(column)) and not (is_data and label[-1].isalpha())
    is_id = is_first and not is_named and cells.is_zero_padded(column)
    return cells.is_numeric_column(column) and not is_id


def read_head(content: Content, options: ReadOptions) -> Head | None:
    """Study the top of a file. Return None if it has no rows."""
    name, raw = content.file.name, head_lines(content, 50)
    text = Block(raw, content.file, 0).text
    delimiter = _choose_delimiter(text, options)
    everything, has_bare_quotes = _rows(text, delimiter)
    if not everything:
        return None
    table = find_table(everything, delimiter, options, name)
    if not (rows := table.rows):
        return None
    width = len(table.names or rows[0].cells)
    fitting = [row.cells for row in rows if len(row.cells) == width][:SAMPLE_ROWS]
    if not fitting:
        raise InputError(
            f"{name}, line {rows[0].line + 1}: has {counted(len(rows[0].cells), 'cell')}, "
            f"but the header has {width}"
        )
    labels = [str(j + 1) for j in range(width)]
    if table.names:
        # Only the first column is an index when it has no name.
        labels = [label or (f"column {j + 1}" if j else "") for j, label in enumerate(table.names)]

    arrays, numbers = [], list[str]()
    for j, (label, column) in enumerate(zip(labels, zip(*fitting, strict=True), strict=True)):
        is_first = j == 0 and width > 1
        if (is_first and table.has_id_column) or not _is_numeric(label, column, is_first, options):
            arrays.append(string_array(column))
            continue
        arrays.append(_whole_numbers(column))
        is_id = label == options.id_column or names.is_never_a_feature(label)
        if label in options.columns if options.columns else not is_id:
            numbers.extend(column)

    offsets = [0, *line_starts(raw).tolist()][rows[0].line :]
    dialect = Dialect(
        delimiter,
        cells.decimal_marks(numbers, delimiter, name),
        tuple(labels),
        has_header=bool(table.names),
        begin=content.text_start + offsets[0],
        has_bare_quotes=has_bare_quotes and width > 1,
        has_unquoted_vectors=has_unquoted_vectors(text, delimiter),
        starts_with_words=arrays[0].type != pa.float64(),
        n_declared=table.n_declared,
    )
    sample, row_bytes = pa.Table.from_arrays(arrays, labels), (len(raw) - offsets[0]) / len(offsets)
    return Head(content.file, dialect, sample, row_bytes, table.first_line, table.warnings)
