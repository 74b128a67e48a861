"""NumPy's NPY. The header is parsed and rows are read by range, so nothing is ever unpickled."""

import io
import math
import tokenize
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.base import Batch, Description, ReadOptions
from distlm.sources.columns.screening import Screen, numbered
from distlm.sources.columns.vectors import check_plain_numbers, dense_points, float_dtype
from distlm.sources.formats.content import Content
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.limits import batch_rows, check_width


@dataclass(frozen=True)
class Header:
    file: File
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    offset: int

    @property
    def width(self) -> int:
        return math.prod(self.shape[1:])

    def values(self, raw: bytes, count: int) -> Array:
        if len(raw) < count * self.dtype.itemsize:
            raise InputError(f"{self.file.name}: is cut off before its {self.shape[0]:,} rows end")
        return np.frombuffer(raw, self.dtype)


def read_header(content: Content, options: ReadOptions) -> Header | None:
    """None for an array with no rows."""
    name, head = content.file.name, io.BytesIO(content.head())
    try:
        if np.lib.format.read_magic(head) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(head)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(head)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{name}: is not an NPY file, or its header is damaged") from error
    if dtype.hasobject:
        raise InputError(
            f"{name}: holds pickled Python objects, which are not safe to load. "
            "Save an array of numbers"
        )
    check_plain_numbers(dtype, options, name)
    if not shape or min(shape) < 0:
        raise InputError(f"{name}: an array of shape {shape} has no rows")
    header = Header(content.file, shape, is_fortran, dtype, head.tell())
    if shape[0] == 0:
        return None
    check_width(header.width, name)
    needed = header.offset + math.prod(shape) * dtype.itemsize
    if content.is_plain and content.file.size != needed:
        raise InputError(
            f"{name}: is cut off or has been appended to: it has {content.file.size:,} bytes, "
            f"but an array of shape {shape} takes {needed:,}"
        )
    return header


class NpyReader(Reader):
    splits_decoded_bytes = False

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        self._options = options
        headers = probe(files, lambda content: read_header(content, options), name)
        self._first = headers[0]
        self._dtype = float_dtype(*(header.dtype for header in headers))
        for header in headers:
            self._check_part(header)
        width = self._first.width
        n = scaled(sum(h.shape[0] for h in headers), [h.file for h in headers], files)
        self.description = Description("vectors", name, width, n, n * width * self._dtype.itemsize)

    def _check_part(self, header: Header) -> None:
        if header.width != self._first.width:
            raise InputError(
                f"{header.file.name}: has vectors of {header.width} numbers, "
                f"but {self._first.file.name} has {self._first.width}"
            )

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        header = read_header(content, self._options)
        if header is None:
            return
        self._check_part(header)
        start, stop = piece.share(header.shape[0])
        step = batch_rows(header.width * self._dtype.itemsize)
        read = _by_column if header.is_fortran else _by_row
        for values in read(content, header, start, stop, step):
            screen = Screen(len(values), numbered(content.file.name, start), self._options)
            points, valid = dense_points(values, self._dtype, screen)
            yield Batch(points, screen.place, valid, notes=screen.notes)
            start += len(values)


def _by_row(content: Content, header: Header, start: int, stop: int, step: int) -> Iterator[Array]:
    row_bytes = header.width * header.dtype.itemsize
    stream = content.stream(header.offset + start * row_bytes)
    for first in range(start, stop, step):
        n = min(step, stop - first)
        yield header.values(stream.read(n * row_bytes), n * header.width).reshape(n, -1)


def _by_column(
    content: Content, header: Header, start: int, stop: int, step: int
) -> Iterator[Array]:
    source, size = content.random_access(), header.dtype.itemsize
    # Every column is a request of its own, so more rows are fetched at once than a batch holds.
    for first in range(start, stop, 4 * step):
        n = min(4 * step, stop - first)
        offsets = (
            header.offset + (j * header.shape[0] + first) * size for j in range(header.width)
        )
        raw = b"".join(source.read_at(n * size, offset) for offset in offsets)
        values = header.values(raw, n * header.width).reshape((n, *header.shape[1:]), order="F")
        for row in range(0, n, step):
            yield values[row : row + step].reshape(-1, header.width)
