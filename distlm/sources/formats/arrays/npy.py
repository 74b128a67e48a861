"""NumPy's NPY. The header is parsed and rows are read by range, so nothing is ever unpickled."""

import io
import math
import tokenize
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.formats.arrays.reader import ArrayReader
from distlm.sources.formats.arrays.stored import (
    BFLOAT16,
    FileArrays,
    ReadAt,
    forward_reader,
    raw_array,
    seeking_reader,
)
from distlm.sources.formats.content import BEST_DEFLATION, Content
from distlm.sources.formats.file import File

AS_BFLOAT16 = "holds two-byte values of no stated type. They are read as bfloat16"


@dataclass(frozen=True)
class Header:
    """What the top of an NPY file says about its array."""

    file: File
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    offset: int

    @property
    def width(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def file_size(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def values(self, raw: bytes, count: int) -> Array:
        if len(raw) < count * self.dtype.itemsize:
            raise InputError(f"{self.file.name}: is cut off within an array of shape {self.shape}")
        return np.frombuffer(raw, self.dtype)


def parse_header(top: bytes, file: File) -> Header:
    """Parse the first bytes of an NPY file, or of a member of an NPZ file."""
    head = io.BytesIO(top)
    try:
        if np.lib.format.read_magic(head) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(head)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(head)
        if min(shape, default=0) < 0 or dtype.subdtype:
            raise ValueError(shape)
    except (ValueError, TypeError, LookupError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{file.name}: is not NumPy's format, or its header is damaged") from error
    shape = tuple(map(int, shape))
    return Header(file, shape, is_fortran and len(shape) > 1, dtype, head.tell())


def read_header(content: Content) -> Header:
    """Return the header of an NPY file that holds rows, and as many bytes as they take."""
    name, header = content.file.name, parse_header(content.head(), content.file)
    if header.dtype.hasobject:
        raise InputError(
            f"{name}: holds pickled Python objects, which are not safe to load. "
            "Save an array of numbers"
        )
    if not header.shape:
        raise InputError(f"{name}: holds one value, not rows")
    if content.is_plain and header.shape[0] and content.file.size != header.file_size:
        raise InputError(
            f"{name}: is cut off or has been appended to: it has {content.file.size:,} bytes, "
            f"but an array of shape {header.shape} takes {header.file_size:,}"
        )
    is_unlikely = content.compression and header.file_size > BEST_DEFLATION * content.file.size
    if is_unlikely and not content.stream(header.file_size - 1).read(1):
        raise InputError(f"{name}: is cut off before the end of an array of shape {header.shape}")
    return header


def _checking_the_end(read_at: ReadAt, header: Header) -> ReadAt:
    """Return a reader that refuses bytes after the array, which compression hides until then."""

    def checked(offset: int, size: int) -> bytes:
        data = read_at(offset, size)
        if offset + size == header.file_size and read_at(header.file_size, 1):
            raise InputError(
                f"{header.file.name}: has been appended to, after an array of shape {header.shape}"
            )
        return data

    return checked


class NpyReader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        header, name = read_header(content), content.file.name
        read_at = seeking_reader(content)[0] if header.is_fortran else forward_reader(content)
        read_at = _checking_the_end(read_at, header)
        array = raw_array(
            read_at, header.offset, header.shape, header.dtype, header.is_fortran, name
        )
        yield FileArrays(
            {"": array}, warnings=[f"{name}: {AS_BFLOAT16}"] * (header.dtype == BFLOAT16)
        )
