"""The containers that hold points, and the few operations that all of them support."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Kind: TypeAlias = Literal["vectors", "protein", "nucleotide", "text", "objects"]

Points: TypeAlias = Any
"""By kind:

vectors
    A C-ordered ``(n, width)`` array of float32 or float64, or a ``scipy.sparse.csr_array``.
protein, nucleotide, text
    A ``pyarrow.LargeStringArray`` with no nulls. Residues are upper case.
objects
    A one-dimensional NumPy array of anything, for a metric that knows what to do with it.
"""

Floats: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Array: TypeAlias = NDArray[Any]

_SHORT_STRING = 32
"""Bytes, below which strings are copied faster byte by byte than one by one."""


def is_strings(points: Points) -> bool:
    return isinstance(points, pa.Array)


def is_sparse(points: Points) -> bool:
    return hasattr(points, "tocsr")


def count(points: Points) -> int:
    return len(points) if is_strings(points) else int(points.shape[0])


def size_in_bytes(points: Points) -> int:
    if is_sparse(points):
        return int(points.data.nbytes + points.indices.nbytes + points.indptr.nbytes)
    return int(points.nbytes)


def string_buffers(strings: pa.Array) -> tuple[Ints, NDArray[np.uint8]]:
    """Return views ``(offsets, data)``: string i is ``data[offsets[i]:offsets[i + 1]]``."""
    if len(strings) == 0:
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    _, offsets, data = strings.buffers()
    return (
        np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset),
        np.frombuffer(data or b"", np.uint8),
    )


def strings_from_buffers(offsets: Array, data: Array) -> pa.Array:
    """The inverse of `string_buffers`, with no copy."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def take(points: Points, rows: Array) -> Points:
    """Copy the given rows, in the given order."""
    if not is_strings(points):
        return points[rows]
    # Arrow's own `take` imports pandas and pyarrow.compute, which costs a short run 0.4 s.
    offsets, data = string_buffers(points)
    lengths = offsets[rows + 1] - offsets[rows]
    taken = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
    if taken[-1] < _SHORT_STRING * len(rows):
        positions = np.repeat(offsets[rows] - taken[:-1], lengths) + np.arange(taken[-1])
        return strings_from_buffers(taken, data[positions])
    spans = map(slice, offsets[rows].tolist(), offsets[rows + 1].tolist())
    joined = bytearray().join(map(data.data.__getitem__, spans))
    return strings_from_buffers(taken, np.frombuffer(joined, np.uint8))


def concat(parts: Sequence[Points]) -> Points:
    """Join one or more containers of the same kind."""
    parts = [part for part in parts if count(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    if is_strings(parts[0]):
        return pa.concat_arrays(parts)
    if is_sparse(parts[0]):
        from scipy import sparse

        return sparse.vstack(parts, format="csr")
    return np.concatenate(parts)
