"""Matrix Market text, streamed in blocks that NumPy parses.

SciPy's ``mmread`` holds all of a matrix, reads ``2,5`` as 2, and crashes at a NUL byte.
"""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.core.wording import counted
from distlm.sources.formats.arrays.reader import ArrayReader
from distlm.sources.formats.arrays.single_cell import by_feature_type
from distlm.sources.formats.arrays.stored import Entries, FileArrays, StoredArray, scattered_matrix
from distlm.sources.formats.blocks import Block, Framing, all_blocks
from distlm.sources.formats.content import BEST_DEFLATION, HEAD_BYTES, Content, open_content
from distlm.sources.formats.file import File
from distlm.sources.limits import MAX_DENSE_WIDTH, MAX_RECORD_BYTES

_HEADER = re.compile(
    rb"\s*%%MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+"
    rb"(real|double|(?:unsigned-)?integer|pattern)[ \t]+(general|symmetric)\s+(?:%[^\r\n]*+\s++)*+"
    rb"(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*(?=[\r\n]|\Z)",
    re.IGNORECASE,
)
_WHOLE_LINE = re.compile(rb"[\r\n][ \t]*+[^%\s][^\r\n]*+[\r\n]")
_NOT_DATA = re.compile(rb"(?m)^[ \t]*(?:%.*)?\n")


@dataclass(frozen=True)
class _Banner:
    shape: tuple[int, int]
    n_entries: int
    numbers_per_line: int
    """3 for a row, a column and a value; 2 with no value; 1 for a dense array's values."""
    is_symmetric: bool
    begin: int


def _top(content: Content) -> bytes:
    """Return the start of a file, up to a whole line after its comments."""
    size = HEAD_BYTES
    while len(raw := content.head(size)) == size < MAX_RECORD_BYTES and not _WHOLE_LINE.search(raw):
        size *= 4
    return raw[content.text_start :]


def _read_header(content: Content) -> _Banner:
    name, match = content.file.name, _HEADER.match(_top(content))
    if not match or (match[1].lower() == b"coordinate") != bool(match[6]):
        raise InputError(
            f"{name}: lacks the Matrix Market header of a real matrix that is general or symmetric"
        )
    n, width, is_symmetric = int(match[4]), int(match[5]), match[3].lower() == b"symmetric"
    if match[6]:
        n_entries, per_line = int(match[6]), 2 if match[2].lower() == b"pattern" else 3
    else:
        n_entries, per_line = n * (n + 1) // 2 if is_symmetric else n * width, 1
    room = content.file.size * (BEST_DEFLATION if content.compression else 1)
    is_misshapen = (is_symmetric and n != width) or (per_line == 1 and width > MAX_DENSE_WIDTH)
    if 2 * per_line * n_entries > room or is_misshapen:
        raise InputError(f"{name}: is damaged or cut off: it cannot hold what its header claims")
    return _Banner((n, width), n_entries, per_line, is_symmetric, content.text_start + match.end())


def _parse(text: bytes, per_line: int) -> Array | None:
    """Return a row of numbers for each line, or None if one is not an entry."""
    if not (text := _NOT_DATA.sub(b"", text)):
        return np.zeros((0, per_line))
    try:
        rows = np.loadtxt(io.BytesIO(text + b"0 " * per_line), comments=None, ndmin=2)[:-1]
    except ValueError:
        return None
    places = rows[:, : 2 * (per_line > 1)]
    return rows if ((places == np.round(places)) & (abs(places) < 1 << 53)).all() else None


def _numbers(block: Block, per_line: int) -> Array:
    if (rows := _parse(block.text, per_line)) is not None:
        return rows
    lines = block.text.splitlines(keepends=True)
    low, high = 0, len(lines)
    while high - low > 1:
        middle = (low + high) // 2
        is_good = _parse(b"".join(lines[low:middle]), per_line) is not None
        low, high = (middle, high) if is_good else (low, middle)
    raise InputError(f"{block.place(low)}: {block.shown(low)} is not an entry of the matrix")


def _dense_places(header: _Banner, first: int, count: int) -> tuple[Array, Array]:
    """Return the rows and columns of some of a dense array's values, which go down each column."""
    (n, width), positions = header.shape, np.arange(first, first + count)
    tops = np.arange(width) * header.is_symmetric
    starts = np.cumsum(n - tops) - (n - tops)
    columns = np.searchsorted(starts, positions, side="right") - 1
    return positions - starts[columns] + tops[columns], columns


def _entries(content: Content, header: _Banner) -> Iterator[Entries]:
    n_read = 0
    for block in all_blocks(content, Framing(), header.begin):
        numbers = _numbers(block, header.numbers_per_line)
        if (n_read := n_read + len(numbers)) > header.n_entries:
            continue
        if header.numbers_per_line == 1:
            rows, columns = _dense_places(header, n_read - len(numbers), len(numbers))
        else:
            rows, columns = numbers[:, :2].T.astype(np.int64) - 1
        values = np.ones(len(rows)) if header.numbers_per_line == 2 else numbers[:, -1]
        yield rows, columns, values
        if header.is_symmetric:
            off_diagonal = rows != columns
            yield columns[off_diagonal], rows[off_diagonal], values[off_diagonal]
    if n_read != header.n_entries:
        raise InputError(
            f"{content.file.name}: is damaged or cut off: it has {counted(n_read, 'line')} of "
            f"entries, but its header says {header.n_entries:,}"
        )


def _listed(file: File, size: int, matrix: str) -> list[list[str]]:
    """Return the cells of each line of a list of barcodes or features."""
    with open_content(file) as content:
        found = all_blocks(content, Framing(), content.text_start)
        lines = [
            line for block in found for line in block.text.decode().split("\n") if line.strip()
        ]
    if len(lines) != size:
        raise InputError(
            f"{file.name}: has {counted(len(lines), 'line')}, but {matrix} needs {size:,}"
        )
    return [line.split("\t") for line in lines]


class MatrixMarketReader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        name, header = content.file.name, _read_header(content)
        # Cell Ranger writes a column for each cell.
        i, j = (1, 0) if content.file.companions else (0, 1)
        matrix = scattered_matrix(
            lambda: ((it[i], it[j], it[2]) for it in _entries(content, header)),
            (header.shape[i], header.shape[j]),
            np.dtype(np.float64),
            header.n_entries * (1 + header.is_symmetric),
            name,
        )
        if content.file.companions:
            yield self._cells(matrix, content.file)
            return
        warnings = []
        if os.path.basename(name).removesuffix(".gz").endswith("matrix.mtx"):
            warnings.append(
                f"{name}: each row is read as a record. In Cell Ranger's files the rows are "
                "genes: to cluster cells, give the folder that also has its barcodes and features"
            )
        yield FileArrays({"": matrix}, warnings=warnings)

    def _cells(self, matrix: StoredArray, file: File) -> FileArrays:
        barcodes, features = map(_listed, file.companions, matrix.shape, [file.name] * 2)
        ids = np.array([cells[0] for cells in barcodes], object)
        arrays = {
            "matrix": matrix,
            "barcodes": StoredArray(ids.shape, np.dtype(str), lambda start, stop: ids[start:stop]),
        }
        types = ["".join(cells[2:3]).strip() for cells in features]
        found = FileArrays(arrays, "matrix", "barcodes")
        return by_feature_type(found, "matrix", types, bool(self._options.columns), file.name)
