"""The many Python containers, reduced to a matrix, a ``csr_array``, a table or one column."""

import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Array, is_sparse
from distlm.sources.base import ReadOptions
from distlm.sources.columns.buffers import string_array

_UNCONVERTIBLE = (pa.ArrowException, TypeError, ValueError, OverflowError)


def _is_pandas(data: Any, name: str) -> bool:
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], name))


def as_objects(data: Any, name: str) -> Array | None:
    """The items of a list or the like as they are. None for a matrix or a table."""
    is_flat = isinstance(data, np.ndarray) and data.ndim == 1
    if not (isinstance(data, list | tuple | range) or is_flat or _is_pandas(data, "Series")):
        return None
    if len(data) == 0:
        raise InputError(f"{name}: holds no records")
    return np.fromiter(data, object, len(data))


def as_array(data: Any) -> Array:
    """Return a NumPy array, in float32 for types that NumPy lacks, such as bfloat16."""
    if hasattr(data, "detach") and hasattr(data, "cpu"):
        # A PyTorch tensor converts only from the CPU, with no gradient, in a type that NumPy has.
        data = data.detach().cpu()
        data = data.float() if re.search("bfloat|float8", str(data.dtype)) else data
    array = np.asarray(data)
    is_foreign = array.dtype.type.__module__.startswith("ml_dtypes")
    return array.astype(np.float32) if is_foreign else array


def _pandas_column(series: Any) -> pa.Array:
    try:
        return pa.array(series, from_pandas=True)
    except _UNCONVERTIBLE:
        pass
    try:
        if any(getattr(cell, "ndim", 0) for cell in series.iloc[:10]):
            return pa.array([None if cell is None else as_array(cell).ravel() for cell in series])
        return pa.array(np.asarray(series, np.float64))
    except _UNCONVERTIBLE:
        return string_array([None if cell is None else str(cell) for cell in series])


def _from_frame(frame: Any, options: ReadOptions) -> Any:
    is_all_sparse = frame.shape[1] and all(
        getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes
    )
    if is_all_sparse and not options.columns and not options.id_column:
        return _from_sparse(frame.sparse.to_coo())
    names = [str(column) for column in frame.columns]
    arrays = [_pandas_column(series) for _, series in frame.items()]
    index = frame.index
    if index.name is None and np.array_equal(index, np.arange(len(index))):
        return pa.Table.from_arrays(arrays, names)
    label = "__index_level_0__" if index.name is None or index.name in names else str(index.name)
    ids = _pandas_column(index.to_flat_index().astype(str).to_series())
    table = pa.Table.from_arrays([*arrays, ids], [*names, label])
    return table.replace_schema_metadata({"pandas": json.dumps({"index_columns": [label]})})


def _from_sparse(matrix: Any) -> Any:
    from scipy import sparse

    return sparse.csr_array(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix)


def _from_items(items: list[Any], name: str) -> Any:
    first = next((item for item in items if item is not None), None)
    if isinstance(first, str | bytes):
        strings = [s.decode(errors="replace") if isinstance(s, bytes) else s for s in items]
        for i, string in enumerate(strings):
            if isinstance(string, float) and math.isnan(string):
                strings[i] = None
            elif not isinstance(string, str | None):
                raise InputError(f"{name}, row {i}: {type(string).__name__} among strings")
        return pa.chunked_array([string_array(strings)])
    try:
        if isinstance(first, Mapping):
            return pa.Table.from_pylist(items)
        if hasattr(first, "detach"):
            items = [item if item is None else as_array(item) for item in items]
        try:
            array = as_array(items)
        except ValueError:
            # As a list column, rows of another length are named or skipped like any others.
            return pa.chunked_array(
                [pa.array([r if r is None else as_array(r).ravel() for r in items])]
            )
        return _as_matrix(array.astype(np.float64) if array.dtype.kind in "OU" else array)
    except _UNCONVERTIBLE as error:
        raise InputError(
            f"{name}: is not numbers, strings or a table ({error}). "
            "Other objects need a metric of your own"
        ) from error


def _as_matrix(array: Array) -> Array:
    return array.reshape(len(array), math.prod(array.shape[1:]))


def _with_rows_as_lists(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns with each matrix as a column of vectors, which Arrow can convert."""
    return {
        key: list(_as_matrix(as_array(column))) if getattr(column, "ndim", 1) > 1 else column
        for key, column in columns.items()
    }


def as_container(data: Any, options: ReadOptions, name: str) -> Any:
    """Return the data as a matrix, a ``csr_array``, a table or one column."""
    if isinstance(data, pa.Table | pa.ChunkedArray):
        return data
    if isinstance(data, pa.Array):
        return pa.chunked_array([data])
    if _is_pandas(data, "DataFrame"):
        return _from_frame(data, options)
    if _is_pandas(data, "Series"):
        return _from_frame(data.to_frame("values"), options)
    if is_sparse(data):
        return _from_sparse(data)
    if hasattr(data, "__arrow_c_stream__") or isinstance(data, Mapping):
        try:
            return pa.table(_with_rows_as_lists(data) if isinstance(data, Mapping) else data)
        except _UNCONVERTIBLE as error:
            if not hasattr(data, "__array__"):
                raise InputError(f"{name}: is not a table ({error})") from error
    if not hasattr(data, "__array__"):
        if not isinstance(data, Iterable) or isinstance(data, Set | bytes):
            raise InputError(f"{name}: cannot read records from {type(data).__name__}")
        return _from_items(list(data), name)

    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biuf":
        data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    array = as_array(data)
    if array.ndim == 0:
        raise InputError(f"{name}: is one value, not a collection of records")
    if array.dtype.names:
        return as_container(
            {field: list(array[field]) for field in array.dtype.names}, options, name
        )
    if array.dtype.kind in "OUST":
        is_column = array.shape[1:] == (1,)
        return _from_items((array.ravel() if is_column else array).tolist(), name)
    return _as_matrix(array)
