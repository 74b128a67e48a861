"""The formats of nearest-neighbour benchmarks: fvecs, fbin and their kin for other types.

In fvecs each vector follows its own length. In fbin the count and the length come once, at the top.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.formats.arrays.reader import ArrayReader
from distlm.sources.formats.arrays.stored import (
    FileArrays,
    ReadAt,
    StoredArray,
    raw_array,
    seeking_reader,
)
from distlm.sources.formats.content import Content
from distlm.sources.formats.file import extension_of
from distlm.sources.limits import MAX_DENSE_WIDTH

_PREFIXED = {"fvecs": "<f4", "dvecs": "<f8", "ivecs": "<i4", "bvecs": "u1"}
_COUNTED = {"fbin": "<f4", "f16bin": "<f2", "ibin": "<i4", "u8bin": "u1", "i8bin": "i1"}


def _prefixed(read_at: ReadAt, size: int, dtype: np.dtype, name: str) -> StoredArray:
    width = int.from_bytes(read_at(0, 4), "little")
    n, rest = divmod(size, 4 + width * dtype.itemsize)
    if rest or not 0 < width <= MAX_DENSE_WIDTH:
        raise InputError(
            f"{name}: is damaged or cut off: its size, {size:,}, does not fit whole vectors of "
            f"the length that it gives, {width:,}"
        )
    record = np.dtype([("width", "<u4"), ("values", dtype, (width,))])
    records = raw_array(read_at, 0, (n,), record, False, name)

    def read(start: int, stop: int) -> Array:
        rows = records.read(start, stop)
        for i in np.flatnonzero(rows["width"] != width)[:1]:
            raise InputError(
                f"{name}, row {start + i}: is damaged: its length is {rows['width'][i]:,}, "
                f"but the first vector's is {width:,}"
            )
        return np.asarray(rows["values"])

    return StoredArray((n, width), dtype, read)


def _counted(read_at: ReadAt, size: int, dtype: np.dtype, name: str) -> StoredArray:
    n, width = (int.from_bytes(read_at(offset, 4), "little") for offset in (0, 4))
    if size != (needed := 8 + n * width * dtype.itemsize):
        raise InputError(
            f"{name}: is cut off or has been appended to: its size is {size:,}, but the shape "
            f"{(n, width)} in its header takes {needed:,} bytes"
        )
    return raw_array(read_at, 8, (n, width), dtype, False, name)


class VecsReader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        name, types = content.file.name, _PREFIXED | _COUNTED
        if (extension := extension_of(name)) not in types:
            raise InputError(f"{name}: lacks the extension, such as .fvecs, that tells its type")
        as_array = _prefixed if extension in _PREFIXED else _counted
        yield FileArrays({"": as_array(*seeking_reader(content), np.dtype(types[extension]), name)})
