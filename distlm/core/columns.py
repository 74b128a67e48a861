"""NumPy to Arrow and back. Arrow's own conversions import pandas, which a short run would feel."""

from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.points import Array, string_buffers, strings_from_buffers


def to_arrow(values: Array) -> pa.Array:
    values = np.ascontiguousarray(values)
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, values.size, [None, pa.py_buffer(values)])


def to_numpy(column: Any) -> Array:
    """For a numeric column with no nulls."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    # Before pyarrow 26, `to_pandas_dtype` needs pandas.
    kind = array.type
    letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
    dtype = np.dtype(f"{letter}{kind.byte_width}")
    return np.frombuffer(
        array.buffers()[1] or b"", dtype, len(array), array.offset * dtype.itemsize
    )


def to_strings(values: list[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    return strings_from_buffers(offsets, np.frombuffer(b"".join(encoded), np.uint8))


def to_lists(values: pa.Array, lengths: Array) -> pa.Array:
    """Consecutive values in lists of the given lengths."""
    offsets = np.append(0, np.cumsum(lengths)).astype(np.int32)
    return pa.ListArray.from_arrays(to_arrow(offsets), values)


def narrow_strings(strings: pa.Array) -> pa.Array:
    """A large_string array of under 2 GiB as a plain string array."""
    offsets, data = string_buffers(strings)
    buffers = [(offsets - offsets[0]).astype(np.int32), data[offsets[0] : offsets[-1]]]
    return pa.Array.from_buffers(pa.string(), len(strings), [None, *map(pa.py_buffer, buffers)])
