"""Arrow arrays to and from NumPy through their buffers, because Arrow's own way imports pandas."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from distlm.core.points import Array, strings_from_buffers


def offsets_of(lengths: Array) -> Array:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def gather(data: Array, starts: Array, stops: Array) -> tuple[Array, Array]:
    """Copy ascending, disjoint spans of `data`, and return ``(offsets, values)``."""
    if len(starts) == 0:
        return np.zeros(1, np.int64), data[:0]
    edges = np.column_stack([starts, stops]).ravel()
    inside = np.zeros(len(edges) - 1, bool)
    inside[::2] = True
    values = data[edges[0] : edges[-1]][np.repeat(inside, np.diff(edges))]
    return offsets_of(stops - starts), values


def trimmed(data: Array, starts: Array, stops: Array) -> tuple[Array, Array]:
    """The spans without the spaces and tabs at their ends."""
    letters = np.flatnonzero((data != ord(" ")) & (data != ord("\t")))
    letters = np.concatenate([[-1], letters, [len(data)]])
    starts = np.minimum(letters[np.searchsorted(letters, starts)], stops)
    return starts, np.maximum(letters[np.searchsorted(letters, stops) - 1] + 1, starts)


def _bits(buffer: pa.Buffer, offset: int, n: int) -> Array:
    packed = np.frombuffer(buffer, np.uint8)[offset // 8 : (offset + n + 7) // 8]
    return np.unpackbits(packed, bitorder="little")[offset % 8 :][:n].view(bool)


def null_rows(array: pa.Array) -> Array:
    if array.null_count == 0:
        return np.zeros(0, np.int64)
    if pa.types.is_null(array.type):
        return np.arange(len(array))
    return np.flatnonzero(~_bits(array.buffers()[0], array.offset, len(array)))


def with_nulls(strings: pa.Array, missing: Array) -> pa.Array:
    """Mark rows of an unsliced string array as null."""
    if not missing.any():
        return strings
    present = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(strings.type, len(strings), [present, *strings.buffers()[1:]])


def number_dtype(type: pa.DataType) -> np.dtype | None:
    """The NumPy type that holds these values, or None if they are not numbers."""
    if pa.types.is_boolean(type):
        return np.dtype(bool)
    if pa.types.is_decimal(type):
        return np.dtype(np.float64)
    if pa.types.is_floating(type):
        return np.dtype(f"f{type.byte_width}")
    if pa.types.is_integer(type):
        return np.dtype(f"{'i' if pa.types.is_signed_integer(type) else 'u'}{type.byte_width}")
    return None


def numbers(array: pa.Array) -> Array:
    """A view of a numeric array where that is possible. Nulls become NaN."""
    if array.null_count == len(array):
        return np.full(len(array), np.nan, np.float32)
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.float64())
    dtype = number_dtype(array.type)
    assert dtype is not None
    if dtype.kind == "b":
        values = _bits(array.buffers()[1], array.offset, len(array))
    else:
        values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    if array.null_count:
        values = values.astype(np.result_type(dtype, np.float32))
        values[null_rows(array)] = np.nan
    return values


def string_array(strings: Sequence[str | None]) -> pa.Array:
    missing = np.zeros(len(strings), bool)
    if None in strings:
        missing = np.array([string is None for string in strings])
    encoded = [(string or "").encode(errors="replace") for string in strings]
    offsets = offsets_of(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    data = np.frombuffer(b"".join(encoded), np.uint8)
    return with_nulls(strings_from_buffers(offsets, data), missing)
