"""What stands at the top of delimited text: titles, comments, a line of counts or a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import median

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.sources.base import ReadOptions
from distlm.sources.columns.alphabet import look_like_sequences
from distlm.sources.columns.names import is_id_name
from distlm.sources.columns.printed import is_vector
from distlm.sources.formats.delimited import cells
from distlm.sources.limits import check_width

SAMPLE_ROWS = 200
_SURE_RUN = 5
"""Whole numbers that count up across a row. Fewer can do so by chance."""
_WHOLE = re.compile(r"[0-9]{1,15}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")


@dataclass(frozen=True)
class Table:
    """The table that was found in the first rows of a file."""

    first_line: int
    names: list[str] | None
    rows: Sequence[Row]
    n_declared: int | None = None
    """The number of rows, where a line above them gives it."""
    has_id_column: bool = False
    """Whether that line shows the first column to be no part of the vectors."""
    warnings: tuple[str, ...] = ()


def body(rows: Sequence[Row]) -> list[Row]:
    """Return the first rows that are not comments."""
    return list(islice((row for row in rows if not row.is_comment), SAMPLE_ROWS)) or list(rows)


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Return the most common number of cells, and the share of the rows that have it."""
    counts = Counter(len(row.cells) for row in rows)
    width = max(counts, key=lambda width: (counts[width], width > 1))
    return width, counts[width] / len(rows)


def _steps(labels: Sequence[str]) -> set[int]:
    """Return the differences between neighbours, or nothing unless all are whole numbers."""
    is_whole = all(map(_WHOLE.fullmatch, labels))
    return {int(b) - int(a) for a, b in pairwise(labels)} if is_whole else set()


def _values(numbers: Sequence[str]) -> list[float]:
    """Return the cells' values, or none unless all are numbers."""
    try:
        return [float(cell) for cell in numbers]
    except ValueError:
        return []


def _is_scale(numbers: Sequence[str]) -> bool:
    """Return whether they rise in even steps, as column numbers, times and wavelengths do."""
    steps = [b - a for a, b in pairwise(_values(numbers))]
    return len(steps) >= _SURE_RUN - 1 and 0 < 0.999 * max(steps) <= min(steps)


def _is_unlike(first: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Return whether only the first row is whole numbers, or only it is in rising order."""

    def traits(numbers: Sequence[str]) -> tuple[bool, bool]:
        values = _values(numbers)
        is_varied = len(values) >= _SURE_RUN and len(set(values)) > 1
        is_rising = len(values) >= 2 * _SURE_RUN and all(a < b for a, b in pairwise(values))
        return is_varied and all(map(float.is_integer, values)), is_rising

    if len(below) < _SURE_RUN:
        return False
    # A header may have two rows, so the second is left out.
    rows = (traits(row[1:]) for row in (first, *below[1:20]))
    return any(own and not any(others) for own, *others in zip(*rows, strict=True))


def _is_record(numbers: Sequence[str]) -> bool:
    """Return whether these are a record's fractions. As names, times or wavelengths are sorted."""
    if not all(cells.has_fractions([cell]) for cell in numbers[:3]):
        return False
    values = _values(numbers)
    return sorted(values) not in (values, values[::-1])


def _are_column_numbers(
    labels: Sequence[str], below: Sequence[Sequence[str]], options: ReadOptions
) -> bool:
    """Return whether whole numbers name the columns of the numbers `below` them."""
    if not labels or not all(map(_WHOLE.fullmatch, labels)):
        rivals = (sorted(row) in (row, _values(labels)) for row in map(_values, below[:5]))
        return _is_scale(labels) and not options.is_distances and not any(rivals)
    steps = _steps(labels)
    if all(re.search("[.,]", cell) for row in below[:5] for cell in row):
        is_scale = len(labels) >= _SURE_RUN and len(steps) == 1 and min(steps) > 0
        if steps == {1} or list(labels) == ["0"] or (is_scale and not options.is_distances):
            return True
    # The first point of a line, or a ranking, also has the numbers 0, 1, 2.
    is_rival = any(_steps(row) == {1} or sorted(row) == sorted(labels) for row in below[:5])
    if steps != {1} or is_rival or options.is_distances:
        return False
    sizes = [abs(float(cell)) for row in below for cell in row if _WHOLE.fullmatch(cell)]
    is_apart = len(below) >= _SURE_RUN and median(sizes or [0]) > 4 * int(labels[-1])
    return len(labels) >= _SURE_RUN or (labels[0] == "0" and is_apart)


def _is_header(first: list[str], below: Sequence[list[str]], options: ReadOptions) -> bool:
    named = {*(options.columns or ()), options.id_column}
    if any(c and not cells.is_number(c) and (c in named or is_id_name(c)) for c in first):
        # "name" and "#" are words of a vocabulary too.
        return not (_is_record(first[1:]) or (len(first) == 2 and is_vector(first[1])))
    if not below:
        return not any(map(cells.is_numeric, first))
    columns = list(zip(*below, strict=True))
    for cell, column in zip(first, columns, strict=True):
        if cells.is_vector_column(column):
            return not cells.is_numeric(cell) and cell not in ("", "[]")
    numeric = [j for j, column in enumerate(columns) if cells.is_numeric_column(column)]
    if not numeric:
        return not any(look_like_sequences([cell]) for cell in first)
    present = [first[j] for j in numeric if first[j] not in cells.MISSING]
    if 2 * sum(map(cells.is_number, present)) < len(present):
        return True
    # pandas names columns 0, 1, 2 and its index nothing. Years count up in the same way.
    numeric = numeric[first[0] == "" and numeric[0] == 0 :]
    numbered = [j for j in numeric if first[j] in cells.MISSING or cells.is_number(first[j])]
    labels = [first[j] for j in numbered]
    if first[0] == "" and len(labels) == 1:
        return bool(_WHOLE.fullmatch(labels[0]))
    if first[0] == "" or len(numbered) < len(numeric):
        return _steps(labels) == {1}
    return _are_column_numbers(labels, [[row[j] for j in numbered] for row in below], options)


def _is_title(row: Row, following: Sequence[Row], width: int) -> bool:
    """Return whether a row above the table is a comment, a title or a heading over columns."""
    first, filled = row.cells[0], [cell for cell in row.cells if cell]
    if row.is_comment:
        if not _is_like_data(row, width) or " " in first:
            return True
        # Alone, the sign is a word only where the other rows start with words.
        return first == "#" and all(cells.is_number(other.cells[0]) for other in following)
    if 2 * sum(map(cells.is_numeric, filled)) > len(filled):
        return False
    # A spreadsheet pads a title with separators up to the width of the table.
    if len(row.cells) != width or (width > 1 and filled == [first]):
        return True
    if len(filled) == width or len(following) < 2:
        return False
    header, data = following[0].cells, following[1].cells
    is_named = all(c not in cells.MISSING and not cells.is_number(c) for c in header[1:])
    return is_named and any(map(cells.is_number, data[1:])) and any(map(is_id_name, header))


def _is_like_data(row: Row, width: int) -> bool:
    rest = row.cells[1:]
    return len(row.cells) == width > 1 and (cells.is_numeric_column(rest) or is_vector(rest[-1]))


def _header_above(
    row: Row, below: Sequence[Row], delimiter: str, options: ReadOptions
) -> list[str] | None:
    """Return the names in a header that is a comment, or has fewer cells than the rows."""
    names, width = [row.cells[0].lstrip("# "), *row.cells[1:]], len(below[0].cells)
    if row.is_comment and delimiter == " " and not names[0]:
        names = names[1:]
    named = {*(options.columns or ()), options.id_column}
    is_known = any(name and (name in named or is_id_name(name)) for name in names)
    if row.is_comment:
        is_listed = delimiter != " " and all(names) and width > 1 and not _is_record(names[1:])
        return names if len(names) == width and (is_known or is_listed) else None
    if not 1 < len(names) < width:
        return None
    if not any(cell for other in below for cell in other.cells[len(names) :]):
        return names + [""] * (width - len(names))
    # R leaves out the name of the column that holds its row names.
    if len(names) == width - 1 and not cells.has_fractions([other.cells[0] for other in below]):
        return ["", *names]
    return None


def _counted_table(rows: Sequence[Row]) -> Table | None:
    """Return the table under a line with its count and width, as word2vec and fastText write."""
    counts = " ".join(rows[0].cells).split()
    if len(rows) < 2 or len(counts) != 2 or not all(map(_WHOLE.fullmatch, counts)):
        return None
    width, _ = usual_width(body(rows[1:]))
    if width == len(rows[0].cells) or width - int(counts[1]) not in (0, 1):
        return None
    return Table(rows[1].line, None, rows[1:], int(counts[0]), width > int(counts[1]))


def find_table(rows: Sequence[Row], delimiter: str, options: ReadOptions, name: str) -> Table:
    """Tell the rows of data from whatever stands above them."""
    width, _ = usual_width(body(rows))
    check_width(width, name)
    if table := _counted_table(rows):
        return table
    tops = (i for i, row in enumerate(rows) if not _is_title(row, rows[i + 1 : i + 3], width))
    top = next(tops, None)
    if top is None:
        if all(row.is_comment for row in rows):
            return Table(0, None, [])
        raise InputError(f"{name}: found no table in it")
    first, below = rows[top], [row for row in rows[top + 1 :] if len(row.cells) == width]
    if len(first.cells) != width:
        raise InputError(
            f"{name}, line {first.line + 1}: has {counted(len(first.cells), 'cell')}, "
            f"but the rows after it have {width}"
        )
    below = below[:SAMPLE_ROWS]
    if _is_header(first.cells, [row.cells for row in below], options):
        doubt = f"{name}, line {first.line + 1}: rises in even steps, and is read as the header"
        is_guess = _is_scale(first.cells) and not _steps(first.cells)
        return Table(first.line, first.cells, rows[top + 1 :], warnings=(doubt,) * is_guess)
    if top and (names := _header_above(rows[top - 1], [first, *below], delimiter, options)):
        return Table(rows[top - 1].line, names, rows[top:])

    warnings = [
        f"{name}, line {row.line + 1}: starts with # and is read as a comment, not as a record"
        for row in rows[:top]
        if _is_like_data(row, width) and _is_record(row.cells[1:])
    ]
    counts_up = first.cells[:3] == ["0", "1", "2"] and _steps(first.cells) == {1}
    is_doubtful = counts_up or _is_unlike(first.cells, [row.cells for row in below])
    if is_doubtful and not options.is_distances:
        warnings.append(
            f"{name}, line {first.line + 1}: is read as a record. If its numbers only name the "
            "columns, remove it"
        )
    return Table(first.line, None, rows[top:], warnings=tuple(warnings[:3]))
