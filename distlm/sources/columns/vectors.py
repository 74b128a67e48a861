"""Numbers as the shards want them: one float type, C order, and nothing that is not finite."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array, Points
from distlm.sources.base import ReadOptions
from distlm.sources.columns.rejects import Rejects

_CHECKED_AT_ONCE = 1 << 19


def float_dtype(*dtypes: np.dtype) -> np.dtype:
    """float32 where it holds every value of these types exactly, else float64."""
    lossless = all(np.can_cast(dtype, np.float32) for dtype in dtypes)
    return np.dtype(np.float32 if lossless else np.float64)


def check_plain_numbers(dtype: np.dtype, options: ReadOptions, name: str) -> None:
    """Refuse an array that is not real numbers, or options that it cannot honour."""
    if dtype.kind not in "biuf":
        what = "Complex data not supported" if dtype.kind == "c" else f"holds {dtype} values"
        raise InputError(f"{name}: {what}; vectors must be real numbers")
    if options.kind not in (None, "vectors", "objects"):
        raise InputError(f"{name}: holds vectors, but the metric needs {options.kind}")
    refuse_column_options(options, name)


def flattening_warnings(shape: tuple[int, ...], dtype: np.dtype, name: str) -> tuple[str, ...]:
    """Warn if a record of this shape may be a batch of vectors. Images are square or integers."""
    if len(shape) != 2 or dtype.kind != "f" or 1 in shape or shape[0] == shape[1]:
        return ()
    return (
        f"{name}: each matrix of shape {shape} is read as one record. If they are batches of "
        "vectors, join them first",
    )


def refuse_column_options(options: ReadOptions, name: str) -> None:
    if options.columns or options.id_column:
        raise InputError(f"{name}: has no named columns, so --columns and --id-column do not apply")


def _describe(value: float) -> str:
    return "NaN or a missing value" if np.isnan(value) else "an infinite value"


def dense_points(
    values: Array, dtype: np.dtype, rejects: Rejects, columns: Sequence[str] | None = None
) -> tuple[Points, Array | None]:
    """Return ``(points, valid)``. Clean values of the right type are not copied."""
    step = max(1, _CHECKED_AT_ONCE // values.shape[1])

    def cause(row: int) -> str:
        j = int(np.argmin(np.isfinite(values[row])))
        where = f"column {columns[j]!r}" if columns else f"position {j} of the vector"
        return f"{_describe(values[row, j])} in {where}"

    if values.dtype.kind == "f" and rejects.finite_only:
        for start in range(0, len(values), step):
            finite = np.isfinite(values[start : start + step])
            if not finite.all():
                rejects.reject(start + np.flatnonzero(~finite.all(axis=1)), cause)
    valid = rejects.settle()
    kept = values if valid is None else values[valid]
    with np.errstate(over="ignore"):
        points = np.ascontiguousarray(kept, dtype)
    if dtype != float_dtype(dtype, kept.dtype) and not np.array_equal(points, kept):
        raise InputError(
            f"{rejects.place(0)}: holds {kept.dtype.name} values that would be rounded to the "
            f"{dtype.name} of the other parts. Write every part with the same type"
        )
    return points, valid


def sparse_points(matrix: Any, dtype: np.dtype, rejects: Rejects) -> tuple[Points, Array | None]:
    """The same for a ``csr_array``. Indices come out sorted, and the input is left as it is."""
    matrix = matrix.astype(dtype, copy=False)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    rows = np.unique(np.searchsorted(matrix.indptr, bad, side="right") - 1)
    rejects.reject(rows, lambda _: f"{_describe(matrix.data[bad[0]])} in the vector")
    valid = rejects.settle()
    return (matrix if valid is None else matrix[np.flatnonzero(valid)]), valid
