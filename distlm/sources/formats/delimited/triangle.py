"""Distances as text that is no regular table: one triangle, or PHYLIP's rows under their count."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from distlm.core.errors import InputError
from distlm.core.wording import counted
from distlm.sources.base import Batch, Description, ReadOptions
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.rejects import numbered
from distlm.sources.columns.vectors import refuse_column_options
from distlm.sources.formats.blocks import Block, Framing, LinePlaces, all_blocks, head_lines
from distlm.sources.formats.content import Content, open_content
from distlm.sources.formats.delimited.cells import MISSING, is_number
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece, Reader

_ABSENT = frozenset([*MISSING, "-"])
_TELLING_ROWS = 6
_COUNT = re.compile(r"[0-9]{1,9}")


@dataclass
class _Row:
    line: int
    cells: list[str]
    """Those that are not empty."""


def _cells(line: str) -> list[str]:
    mark = next((mark for mark in "\t;," if mark in line), None)
    cells = [cell.strip().strip('"') for cell in line.split(mark)]
    if mark in ("\t", ";") and "," in line:
        cells = [cell.replace(",", ".") if is_number(cell) else cell for cell in cells]
    if mark is None:
        n_words = next((j for j, cell in enumerate(cells) if j and is_number(cell)), len(cells))
        if not is_number(cells[0]) and n_words <= 3 and _ABSENT.isdisjoint(cells[:n_words]):
            cells[:n_words] = [" ".join(cells[:n_words])]
    return [cell for cell in cells if cell not in _ABSENT]


def _rows(blocks: Iterable[Block]) -> Iterator[_Row]:
    """Yield the rows. Under a count, indented numbers continue a row that has a name."""
    lines = (line for block in blocks for line in block.text.decode().split("\n")[:-1])
    row, is_counted = None, False
    for number, line in enumerate(lines):
        if not line.strip() or line.startswith(("#", "sep=")) or not (cells := _cells(line)):
            continue
        if row is None:
            is_counted = len(cells) == 1 and bool(_COUNT.fullmatch(cells[0]))
        elif (
            is_counted and line[0] in " \t" and is_number(cells[0]) and not is_number(row.cells[0])
        ):
            row.cells += cells
            continue
        else:
            yield row
        row = _Row(number, cells)
    if row:
        yield row


def is_triangle(content: Content) -> bool:
    """Return whether the first rows grow or shrink by one cell each, or stand under a count."""
    block = Block(head_lines(content, _TELLING_ROWS + 1), content.file, 0)
    rows = list(islice(_rows([block]), _TELLING_ROWS))
    sizes = [len(row.cells) for row in rows]
    if len(rows) < 3:
        return False
    if sizes[0] == 1 and _COUNT.fullmatch(rows[0].cells[0]) and sizes[2] > 1:
        return True
    return set(np.diff(sizes[len(sizes) > 3 :]).tolist()) in ({1}, {-1})


@dataclass(frozen=True)
class _Outline:
    """What planning keeps of a row."""

    line: int
    n_cells: int
    first: str
    last: str


@dataclass(frozen=True)
class _Shape:
    n: int
    n_skipped: int
    """Rows above the distances: a count or a header."""
    has_ids: bool
    is_upper: bool
    omits_first_row: bool
    """With no ids and no diagonal, the first row of a lower triangle is empty."""


def _is_zero(cell: str) -> bool:
    return bool(re.fullmatch(r"-?0*(\.0*)?(e[-+]?\d+)?", cell, re.IGNORECASE))


def _shape(rows: list[_Outline], file: File) -> _Shape:
    step = int(np.sign(rows[2].n_cells - rows[1].n_cells))
    top, n_declared = rows[0], None
    is_header = top.n_cells > 1 and not is_number(top.last)
    is_count = top.n_cells == 1 and bool(_COUNT.fullmatch(top.first))
    # A count or a title can pass for the first row of a lower triangle, but for its diagonal.
    is_off_diagonal = (
        top.n_cells == 1 and not _is_zero(top.last) and all(_is_zero(r.last) for r in rows[1:])
    )
    n_skipped = int(is_header or is_off_diagonal or rows[1].n_cells - top.n_cells != step)
    if n_skipped and is_count:
        n_declared = int(top.first)
    rows = rows[n_skipped:]
    for i, row in enumerate(rows):
        if row.n_cells != (expected := rows[0].n_cells + step * i):
            raise InputError(
                f"{LinePlaces(file, 0)(row.line)}: has {counted(row.n_cells, 'cell')}, but "
                f"this row of the distances should have {expected}"
            )

    firsts, fewest = [row.first for row in rows], min(row.n_cells for row in rows)
    has_diagonal = all(_is_zero(row.last if step > 0 else row.first) for row in rows)
    if step == 0:
        has_ids, fits = fewest > len(rows), fewest - len(rows) in (0, 1)
    else:
        are_counters = firsts in ([str(i + one) for i in range(len(rows))] for one in (0, 1))
        is_named = not all(map(is_number, firsts)) or are_counters or n_declared == len(rows)
        has_ids = fewest == 2 or (is_named and not has_diagonal)
        # A cut-off upper triangle has the same steps, but its last row is too long.
        fits = fewest == 1 or (fewest == 2 and (step > 0) == has_diagonal)
    lacks_row = step != 0 and not has_ids and not has_diagonal
    n = len(rows) + lacks_row
    if not fits or n_declared not in (None, n):
        raise InputError(
            f"{file.name}: is cut off, or is not a whole triangle or square of distances: it has "
            + counted(len(rows), "row")
            + (f", and its first line says {n_declared:,}" if n_declared is not None else "")
        )
    return _Shape(n, n_skipped, has_ids, step < 0, lacks_row and step > 0)


class TriangleReader(Reader):
    """Yields the rows of a square, with NaN where the file has no distance."""

    splits_decoded_bytes = False

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        refuse_column_options(options, name)
        if len(files) > 1:
            raise InputError(f"{name}: a triangle of distances must be one file")
        with open_content(files[0]) as content:
            rows = _rows(all_blocks(content, Framing(), content.text_start))
            outlines = [_Outline(r.line, len(r.cells), r.cells[0], r.cells[-1]) for r in rows]
        self._shape = shape = _shape(outlines, files[0])
        id_column = "1" if shape.has_ids else None
        self.description = Description("vectors", name, shape.n, shape.n, 8 * shape.n**2, id_column)

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        shape = self._shape
        rows = _rows(all_blocks(content, Framing(), content.text_start))
        rows = islice(rows, shape.n_skipped, None)
        start, stop = piece.share(shape.n)
        for i in range(stop):
            row = _Row(0, []) if i == 0 and shape.omits_first_row else next(rows, _Row(0, []))
            if i >= start:
                yield self._batch(i, row, content.file)

    def _batch(self, i: int, row: _Row, file: File) -> Batch:
        shape, cells = self._shape, row.cells[self._shape.has_ids :]
        values = np.full((1, shape.n), np.nan)
        values[0, i] = 0
        first = shape.n - len(cells) if shape.is_upper else 0
        try:
            values[0, first : first + len(cells)] = list(map(float, cells))
        except ValueError as error:
            raise InputError(f"{LinePlaces(file, 0)(row.line)}: {str(error)[:100]}") from error
        ids = string_array(row.cells[:1]) if shape.has_ids else None
        return Batch(values, numbered(file.name, i), ids=ids)
