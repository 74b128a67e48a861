"""NPZ, a ZIP archive of NPY files, as NumPy and SciPy's ``save_npz`` write it."""

import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import IO

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.formats.arrays.cache import paged_file
from distlm.sources.formats.arrays.npy import AS_BFLOAT16, Header, parse_header
from distlm.sources.formats.arrays.reader import ArrayReader
from distlm.sources.formats.arrays.stored import (
    BFLOAT16,
    FileArrays,
    ReadAt,
    StoredArray,
    Stream,
    raw_array,
    sparse_matrix,
)
from distlm.sources.formats.content import BEST_DEFLATION, Content, Cursor, damaged, skip
from distlm.sources.limits import BATCH_BYTES

_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, NotImplementedError, RuntimeError)
_HEADER_BYTES = 4096
_LOCAL_HEADER = struct.Struct("<26xHH")
"""Ends with the lengths of the member's name and extra field, after which its data starts."""
_LONGEST_STRING_BYTES = 1 << 16


class _Member:
    """One array of an archive. Its checksum is checked by the read that reaches its end."""

    def __init__(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo, file: Cursor) -> None:
        self._archive, self._info, self._file = archive, info, file
        self._stream: Stream | None = None

    def _open_at(self, offset: int) -> IO[bytes]:
        return skip(self._archive.open(self._info), offset)

    def head(self) -> bytes:
        with self._open_at(0) as stream:
            return stream.read(_HEADER_BYTES)

    def _streamed(self, offset: int, size: int) -> bytes:
        stream = self._stream or Stream(self._open_at)
        # An archive may have an array for each record, so a finished one keeps no buffers.
        self._stream = stream if offset + size < self._info.file_size else None
        return stream(offset, size)

    def _by_range(self, offset: int, size: int) -> bytes:
        if size and offset + size == self._info.file_size:
            self._open_at(self._info.file_size + 1).close()
        top = self._info.header_offset
        lengths = _LOCAL_HEADER.unpack(self._file.read_at(top, _LOCAL_HEADER.size))
        return self._file.read_at(top + _LOCAL_HEADER.size + sum(lengths) + offset, size)

    def reader(self, is_fortran: bool, stack: ExitStack) -> ReadAt:
        if self._info.compress_type == zipfile.ZIP_STORED:
            return self._by_range

        @cache
        def unpacked() -> IO[bytes]:
            copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self._open_at(0), copy, BATCH_BYTES)
            return copy

        def from_copy(offset: int, size: int) -> bytes:
            unpacked().seek(offset)
            return unpacked().read(size)

        return from_copy if is_fortran else self._streamed


def _check_sizes(info: zipfile.ZipInfo, header: Header, archive_size: int) -> None:
    ratio = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: BEST_DEFLATION}.get(info.compress_type)
    room = min(info.compress_size, archive_size) * (ratio or 0)
    is_sized = header.dtype.hasobject or header.file_size == info.file_size
    if not is_sized or info.file_size > room or header.dtype.itemsize > _LONGEST_STRING_BYTES:
        raise InputError(
            f"{header.file.name}: is damaged: {info.filename!r} does not hold the array of shape "
            f"{header.shape} that it claims"
        )


def _whole(array: StoredArray) -> Array:
    return np.asarray(array.read(0, min(array.shape[0], 4)))


def _as_sparse(arrays: dict[str, StoredArray], name: str) -> StoredArray | None:
    """Return the matrix, if these are the arrays that SciPy saves for one."""
    if not {"format", "shape", "data"} <= arrays.keys() or arrays["format"].dtype.kind not in "SU":
        return None
    layout = "".join(_whole(arrays["format"]).astype(str).ravel())
    if layout not in ("csr", "csc", "coo") or arrays["shape"].dtype.kind not in "iu":
        raise InputError(f"{name}: holds a sparse matrix as {layout!r}. Save its .tocsr()")
    return sparse_matrix(layout, _whole(arrays["shape"]).ravel(), arrays, name)


class NpzReader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        try:
            with ExitStack() as stack:
                yield self._contents(content, stack)
        except _DAMAGE as error:
            raise damaged(content.file.name, error) from error

    def _contents(self, content: Content, stack: ExitStack) -> FileArrays:
        name, file = content.file.name, paged_file(content)
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if len(members) < len(archive.infolist()) or not members:
            raise InputError(
                f"{name}: is a ZIP archive but not NPZ, as Excel's and PyTorch's files are. "
                "Unpack it, or save the data as CSV, NPY or safetensors"
            )
        arrays: dict[str, StoredArray] = {}
        scalars: dict[str, StoredArray] = {}
        warnings = []
        for info in members:
            member = _Member(archive, info, file)
            header = parse_header(member.head(), content.file)
            _check_sizes(info, header, file.size)
            if header.dtype.itemsize == 0:
                header = replace(header, dtype=np.dtype(object))
            read_at, shape = member.reader(header.is_fortran, stack), header.shape or (1,)
            array = raw_array(read_at, header.offset, shape, header.dtype, header.is_fortran, name)
            # A scalar is a setting that was saved along with the data, unless it is a pickle.
            is_setting = not header.shape and not header.dtype.hasobject
            (scalars if is_setting else arrays)[info.filename.removesuffix(".npy")] = array
            if header.dtype == BFLOAT16:
                warnings = [f"{name}: {AS_BFLOAT16}"]
        matrix = _as_sparse(arrays | scalars, name)
        return FileArrays({"": matrix} if matrix else arrays, warnings=warnings)
