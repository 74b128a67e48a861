"""How a delimited file is written: its separator, title lines, header and decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import pyarrow as pa

from distlm.core.errors import InputError
from distlm.sources.base import ReadOptions
from distlm.sources.columns.alphabet import look_like_sequences
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.forms import is_bracketed
from distlm.sources.columns.layout import is_id_name
from distlm.sources.formats.blocks import Block, head_lines, line_starts
from distlm.sources.formats.content import Content
from distlm.sources.formats.delimited import cells
from distlm.sources.formats.file import File
from distlm.sources.limits import MAX_RECORD_BYTES, check_width

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000

# The default of 128 KiB is less than one long vector or sequence.
csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    decimal_marks: str
    names: tuple[str, ...]
    has_header: bool
    begin: int
    """The byte at which the rows start."""


@dataclass(frozen=True)
class Survey:
    file: File
    dialect: Dialect
    sample: pa.Table
    """The first rows. A numeric column has its type but no values."""
    row_bytes: float
    n_title_lines: int


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")


def single_spaced(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its cells."""
    reader, line = csv.reader(lines, delimiter=delimiter), 0
    for row in reader:
        yield line, row
        line = reader.line_num


def _rows(text: bytes, delimiter: str) -> list[_Row]:
    text = single_spaced(text) if delimiter == " " else text
    lines = (line + "\n" for line in text.decode().split("\n"))
    rows: list[_Row] = []
    n_cells = 0
    for line, row in split_rows(lines, delimiter):
        if "".join(row).strip():
            rows.append(_Row(line, [cell.strip() for cell in row]))
            n_cells += len(row) * (not rows[-1].is_comment)
        if n_cells > _SAMPLE_CELLS and len(rows) > 3:
            break
    return rows


def _body(rows: Sequence[_Row]) -> list[_Row]:
    return list(islice((row for row in rows if not row.is_comment), _SAMPLE_ROWS)) or list(rows)


def _usual_width(rows: Sequence[_Row]) -> tuple[int, float]:
    counts = Counter(len(row.cells) for row in rows)
    width = max(counts, key=lambda width: (counts[width], width > 1))
    return width, counts[width] / len(rows)


def _choose_delimiter(text: bytes, options: ReadOptions) -> str:
    """The separator that leaves most of the text as numbers, in rows of one width."""
    if declared := re.match(rb'"?sep=([,;|\t])"?\n', text):
        return declared[1].decode()
    best, chosen = (-1.0, 0.0), ","
    for delimiter in "\t;,| ":
        if delimiter.encode() not in text or not (rows := _body(_rows(text, delimiter))):
            continue
        width, regularity = _usual_width(rows)
        seen = [cell for row in rows[-20:] for cell in row.cells[:500]]
        numeric = sum(len(cell) + 1 for cell in seen if cells.is_number(cell) or is_bracketed(cell))
        share = numeric / sum(len(cell) + 1 for cell in seen)
        # Spaces are in ordinary text too, so they must do clearly better than a real separator.
        is_weaker = best[0] >= 0 and (share < 0.5 or regularity < best[1])
        if delimiter == " " and (options.kind == "text" or is_weaker):
            continue
        if width > 1 and regularity > 0.3 and (round(share, 1), regularity) > best:
            best, chosen = (round(share, 1), regularity), delimiter
    return chosen


def _is_header(first: list[str], below: Sequence[list[str]], options: ReadOptions) -> bool:
    named = {*(options.columns or ()), options.id_column}
    if any(c and not cells.is_number(c) and (c in named or is_id_name(c)) for c in first):
        return True
    if not below:
        return not any(cells.is_number(cell) or is_bracketed(cell) for cell in first)
    columns = list(zip(*below, strict=True))
    for cell, column in zip(first, columns, strict=True):
        if is_bracketed(column[0]) and is_bracketed(column[-1]):
            return not is_bracketed(cell) and not cells.is_number(cell)
    numeric = [j for j, column in enumerate(columns) if cells.is_numeric_column(column)]
    if not numeric:
        return not any(look_like_sequences([cell]) for cell in first)
    tops = [first[j] for j in numeric]
    present = [cell for cell in tops if cell not in cells.MISSING]
    if 2 * sum(map(cells.is_number, present)) < len(present):
        return True
    # pandas names columns 0, 1, 2 and its index nothing. Years count up in the same way.
    labels = tops[1:] if first[0] == "" and numeric[0] == 0 else tops
    if not labels or not all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in labels):
        return False
    counts_up = all(int(b) == int(a) + 1 for a, b in pairwise(labels))
    if first[0] == "":
        return counts_up
    fractions = all(re.search("[.,]", row[j]) for row in below[:5] for j in numeric[-len(labels) :])
    return counts_up and fractions and (len(labels) > 1 or labels == ["0"])


def _is_title(row: _Row, following: Sequence[_Row], width: int) -> bool:
    """Whether a row above the table is a comment, a title or a heading over groups of columns."""
    first, filled = row.cells[0], [cell for cell in row.cells if cell]
    if row.is_comment:
        is_data = len(row.cells) == width > 1 and cells.is_numeric_column(row.cells[1:])
        return not is_data or first == "#" or " " in first
    if 2 * sum(cells.is_number(cell) or is_bracketed(cell) for cell in filled) > len(filled):
        return False
    # A spreadsheet pads a title with separators up to the width of the table.
    if len(row.cells) != width or (width > 1 and filled == [first]):
        return True
    if len(filled) == width or len(following) < 2:
        return False
    header, data = following[0].cells, following[1].cells
    is_named = all(c not in cells.MISSING and not cells.is_number(c) for c in header[1:])
    return is_named and any(map(cells.is_number, data[1:])) and any(map(is_id_name, header))


def _header_above(
    row: _Row, below: Sequence[_Row], delimiter: str, options: ReadOptions
) -> list[str] | None:
    """The names in a header that is written as a comment, or has fewer cells than the rows."""
    names, width = [row.cells[0].lstrip("# "), *row.cells[1:]], len(below[0].cells)
    if row.is_comment and delimiter == " " and not names[0]:
        names = names[1:]
    named = {*(options.columns or ()), options.id_column}
    is_known = any(name and (name in named or is_id_name(name)) for name in names)
    if row.is_comment:
        is_listed = delimiter != " " and all(names) and width > 1
        return names if len(names) == width and (is_known or is_listed) else None
    if not 1 < len(names) < width:
        return None
    if not any(cell for other in below for cell in other.cells[len(names) :]):
        return names + [""] * (width - len(names))
    # R leaves out the name of the column that holds its row names.
    if len(names) == width - 1 and not cells.has_fractions([other.cells[0] for other in below]):
        return ["", *names]
    return None


def _find_table(
    rows: Sequence[_Row], delimiter: str, options: ReadOptions, name: str
) -> tuple[int, list[str] | None, Sequence[_Row]]:
    """The table's first line, its header if it has one, and the rows of data."""
    width, _ = _usual_width(_body(rows))
    check_width(width, name)
    tops = (i for i, row in enumerate(rows) if not _is_title(row, rows[i + 1 : i + 3], width))
    top = next(tops, None)
    if top is None:
        if all(row.is_comment for row in rows):
            return 0, None, []
        raise InputError(f"{name}: found no table in it")
    first, below = rows[top], [row for row in rows[top + 1 :] if len(row.cells) == width]
    if len(first.cells) != width:
        raise InputError(
            f"{name}, line {first.line + 1}: has {len(first.cells)} cells, "
            f"but the rows after it have {width}"
        )
    below = below[:_SAMPLE_ROWS]
    if _is_header(first.cells, [row.cells for row in below], options):
        return first.line, first.cells, rows[top + 1 :]
    if top and (names := _header_above(rows[top - 1], [first, *below], delimiter, options)):
        return rows[top - 1].line, names, rows[top:]
    return first.line, None, rows[top:]


def _is_numeric(label: str, column: Sequence[str], is_first: bool, options: ReadOptions) -> bool:
    is_named = label in (options.columns or ())
    if is_named and options.kind not in (None, "vectors", "objects"):
        return False
    if all(cell in cells.MISSING for cell in column):
        # A column that starts with missing values must not be dropped as if it were text.
        return is_named or any(column)
    is_id = is_first and not is_named and cells.is_zero_padded(column)
    return cells.is_numeric_column(column) and not is_id


def survey(content: Content, options: ReadOptions) -> Survey | None:
    """Study the top of a file. None if it has no rows."""
    name, raw = content.file.name, head_lines(content, 50)
    text = Block(raw, content.file, 0).text
    delimiter = _choose_delimiter(text, options)
    if not (everything := _rows(text, delimiter)):
        return None
    first_line, names, rows = _find_table(everything, delimiter, options, name)
    if not rows:
        return None
    width = len(names or rows[0].cells)
    fitting = [row.cells for row in rows if len(row.cells) == width][:_SAMPLE_ROWS]
    if not fitting:
        raise InputError(
            f"{name}, line {rows[0].line + 1}: has {len(rows[0].cells)} cells, "
            f"but the header has {width}"
        )
    labels = [str(j + 1) for j in range(width)]
    if names:
        # Only the first column is an index when it has no name.
        labels = [label or (f"column {j + 1}" if j else "") for j, label in enumerate(names)]

    arrays, numbers = [], list[str]()
    for j, (label, column) in enumerate(zip(labels, zip(*fitting, strict=True), strict=True)):
        if not _is_numeric(label, column, j == 0 and width > 1, options):
            arrays.append(string_array(column))
            continue
        arrays.append(pa.nulls(len(column), pa.float64()))
        is_id = label == options.id_column or is_id_name(label)
        if label in options.columns if options.columns else not is_id:
            numbers.extend(column)
    marks = cells.decimal_marks(numbers, delimiter, name)

    offsets = [0, *line_starts(raw).tolist()][rows[0].line :]
    dialect = Dialect(delimiter, marks, tuple(labels), bool(names), content.text_start + offsets[0])
    sample, row_bytes = pa.Table.from_arrays(arrays, labels), (len(raw) - offsets[0]) / len(offsets)
    return Survey(content.file, dialect, sample, row_bytes, first_line)
