"""An array in a file, of which any run of rows can be read."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.formats.content import Content
from distlm.sources.limits import BATCH_BYTES, WIDEST_DENSIFIED, batch_rows

ReadAt: TypeAlias = Callable[[int, int], bytes]
"""Takes an offset and a size. It returns fewer bytes only at the end of the file."""
Entries: TypeAlias = tuple[Array, Array, Array]
"""The rows, columns and values of some entries of a sparse matrix."""

BFLOAT16 = np.dtype("V2")
"""NumPy has no such type, and saves it as two opaque bytes."""
_ENTRIES_AT_ONCE = BATCH_BYTES // 16
_ENTRIES_IN_A_PASS = 1 << 22
_ROWS_FOR_AN_ENTRY = 100
"""A sparse matrix with yet more rows is all but empty, so its header is taken to be wrong."""


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int, int], Any]
    """Returns the rows from a start to a stop, as an array or a ``csr_array``."""
    n_entries: int | None = None
    """The stored values of a sparse matrix. None for a dense array."""
    rows_at_once: int = 1
    """A read of fewer rows costs as much as a read of these."""
    check: Callable[[], Any] = lambda: None
    """Refuses an array that is not what it claims. A fault in one that is not used does no harm."""
    texts: Callable[[int, int], Array] | None = None
    """Stands in for `read` where the values are to be ids."""

    @property
    def width(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf"


@dataclass(frozen=True)
class FileArrays:
    """The arrays of one file, by name. The one array of a file that names none is under ``""``."""

    arrays: dict[str, StoredArray]
    points: str | None = None
    """The array that the format itself takes for the data."""
    ids: str | None = None
    warnings: list[str] = field(default_factory=list)


class Stream:
    """Reads at offsets from something that can only go forward, or start again."""

    def __init__(self, start_at: Callable[[int], Any]) -> None:
        self._start_at, self._position = start_at, -1
        self._stream: Any = None

    def __call__(self, offset: int, size: int) -> bytes:
        if not 0 <= self._position <= offset:
            self._stream, self._position = self._start_at(offset), offset
        parts = []
        while self._position < offset + size:
            # In steps, since the size may be a damaged header's claim.
            end = offset if self._position < offset else offset + size
            if not (part := self._stream.read(min(end - self._position, 4 * BATCH_BYTES))):
                break
            parts += [part] * (self._position >= offset)
            self._position += len(part)
        return b"".join(parts)


def forward_reader(content: Content) -> ReadAt:
    """Return a reader of the decompressed bytes that is cheap while its offsets grow."""
    return Stream(content.stream) if content.compression else content.stored


def seeking_reader(content: Content) -> tuple[ReadAt, int]:
    """Return a reader of the decompressed bytes in any order, and their number."""
    source = content.random_access()
    length = source.size()

    def read_at(offset: int, size: int) -> bytes:
        size = min(size, length - offset)
        return bytes(source.read_at(size, offset)) if size > 0 else b""

    return read_at, length


def widened(values: Array) -> Array:
    """Return bfloat16 as the float32 of which it is the upper half, and other types as they are."""
    if values.dtype != BFLOAT16:
        return values
    return (values.view("<u2").astype(np.uint32) << 16).view(np.float32)


def raw_array(
    read_at: ReadAt,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    is_fortran: bool,
    name: str,
) -> StoredArray:
    """Return the array whose values lie side by side from `offset` on."""
    width, size = math.prod(shape[1:]), dtype.itemsize

    def read(start: int, stop: int) -> Array:
        n = stop - start
        if is_fortran:
            firsts = (offset + (j * shape[0] + start) * size for j in range(width))
            raw = b"".join(read_at(first, n * size) for first in firsts)
        else:
            raw = read_at(offset + start * width * size, n * width * size)
        if len(raw) < n * width * size:
            raise InputError(f"{name}: is cut off before the end of an array of shape {shape}")
        values = widened(np.frombuffer(raw, dtype))
        return values.reshape((n, *shape[1:]), order="F" if is_fortran else "C")

    # In Fortran order every column is a request of its own, so more is fetched than a batch holds.
    rows_at_once = 4 * batch_rows(width * size) if is_fortran else 1
    read_as = np.dtype(np.float32) if dtype == BFLOAT16 else dtype
    return StoredArray(shape, read_as, read, rows_at_once=rows_at_once)


def as_columns(columns: list[StoredArray]) -> StoredArray:
    """Return the matrix that has these arrays as its columns."""

    def read(start: int, stop: int) -> Array:
        return np.column_stack([column.read(start, stop) for column in columns])

    dtype = np.result_type(*{column.dtype for column in columns})
    shape = (columns[0].shape[0], len(columns))
    return StoredArray(shape, dtype, read, check=lambda: [column.check() for column in columns])


def as_text(values: Array) -> list[str]:
    cells = values.reshape(len(values)).tolist()
    return [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells]


def _misfit(name: str) -> InputError:
    return InputError(f"{name}: is damaged: the indices of its sparse matrix do not fit it")


def _check_within(indices: Array, size: int, name: str) -> None:
    if len(indices) and not 0 <= indices.min() <= indices.max() < size:
        raise _misfit(name)


def scattered_matrix(
    entries: Callable[[], Iterable[Entries]],
    shape: tuple[int, int],
    dtype: np.dtype,
    n_entries: int,
    name: str,
) -> StoredArray:
    """Return a matrix whose entries come in any order. Each read passes over all of them."""
    if not 0 <= shape[0] <= _ROWS_FOR_AN_ENTRY * (n_entries + 1000) or not 0 <= shape[1] < 1 << 62:
        raise InputError(f"{name}: is damaged: its entries cannot fill a matrix of shape {shape}")

    def read(start: int, stop: int) -> Any:
        from scipy import sparse

        kept: list[Entries] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, summable))]
        for rows, columns, values in entries():
            _check_within(rows, shape[0], name)
            _check_within(columns, shape[1], name)
            own = (rows >= start) & (rows < stop)
            rows, columns = rows[own].astype(int), columns[own].astype(int)
            kept.append((rows - start, columns, values[own].astype(summable)))
        rows, columns, values = map(np.concatenate, zip(*kept, strict=True))
        return sparse.csr_array((values, (rows, columns)), (stop - start, shape[1]))

    summable = np.result_type(dtype, np.float32)
    # Points that stay sparse are held in memory anyway. Dense ones may be more than fit there.
    n_passes = 1 if shape[1] > WIDEST_DENSIFIED else n_entries // _ENTRIES_IN_A_PASS + 1
    return StoredArray(shape, dtype, read, n_entries, rows_at_once=-(-shape[0] // n_passes))


def sparse_matrix(
    layout: str, shape: Iterable[Any], parts: dict[str, StoredArray], name: str
) -> StoredArray:
    """Return a matrix from SciPy's arrays for it. `layout` is csr, csc or coo."""
    sizes = tuple(map(int, shape))
    keys = ("row", "col") if layout == "coo" else ("indptr", "indices")
    if len(sizes) != 2 or any(
        key not in parts or len(parts[key].shape) != 1 for key in (*keys, "data")
    ):
        raise _misfit(name)
    (n, width), data, major, minor = sizes, parts["data"], parts[keys[0]], parts[keys[1]]
    n_entries = data.shape[0]
    n_major = {"csr": n + 1, "csc": width + 1, "coo": n_entries}[layout]
    are_indices = major.dtype.kind in "iu" and minor.dtype.kind in "iu"
    if not are_indices or major.shape != (n_major,) or minor.shape != data.shape or min(sizes) < 0:
        raise _misfit(name)
    if not data.is_numeric:
        raise InputError(f"{name}: holds {data.dtype} values; vectors must be real numbers")

    def pointers(start: int, stop: int) -> Array:
        found = major.read(start, stop + 1).astype(np.int64)
        _check_within(found, n_entries + 1, name)
        is_short = (start == 0 and found[0]) or (stop == n_major - 1 and found[-1] != n_entries)
        if is_short or (np.diff(found) < 0).any():
            raise _misfit(name)
        return found

    def read_rows(start: int, stop: int) -> Any:
        from scipy import sparse

        edges = pointers(start, stop)
        low, high = int(edges[0]), int(edges[-1])
        columns = minor.read(low, high).astype(np.int64)
        _check_within(columns, width, name)
        values = data.read(low, high).astype(np.result_type(data.dtype, np.float32))
        return sparse.csr_array((values, columns, edges - low), (stop - start, width))

    def entries() -> Iterator[Entries]:
        edges = pointers(0, width) if layout == "csc" else None
        for low in range(0, n_entries, _ENTRIES_AT_ONCE):
            high = min(low + _ENTRIES_AT_ONCE, n_entries)
            if edges is None:
                yield major.read(low, high), minor.read(low, high), data.read(low, high)
            else:
                columns = np.searchsorted(edges, np.arange(low, high), side="right") - 1
                yield minor.read(low, high), columns, data.read(low, high)

    if layout == "csr":
        return StoredArray((n, width), data.dtype, read_rows, n_entries)
    return scattered_matrix(entries, (n, width), data.dtype, n_entries, name)
