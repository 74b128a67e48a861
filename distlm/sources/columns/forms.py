"""The ways that one Arrow column can hold a vector in each row."""

from itertools import islice
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa

from distlm.core.points import Array
from distlm.core.wording import counted
from distlm.sources.columns.buffers import gather, null_rows, number_dtype, numbers, offsets_of
from distlm.sources.columns.printed import is_bracketed, printed_width
from distlm.sources.columns.rejects import Rejects

Form: TypeAlias = Literal["numbers", "lists", "spark", "strings", "printed"]

_BLANK = frozenset(["", "[]", "()", "{}", "na", "n/a", "nan", "null", "none"])
_WITHOUT_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_STRINGS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), *_WITHOUT_VIEWS)


def plain_type(type: pa.DataType) -> pa.DataType:
    """Return the type of the values, under any extension type or encoding."""
    if isinstance(type, pa.BaseExtensionType):
        return plain_type(type.storage_type)
    is_encoded = pa.types.is_dictionary(type) or pa.types.is_run_end_encoded(type)
    return plain_type(type.value_type) if is_encoded else type


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return one array with no extension type, encoding or list view.

    Tensor metadata is never looked at.
    """
    if isinstance(column, pa.ChunkedArray):
        if column.num_chunks > 1 and not pa.types.is_nested(plain_type(column.type)):
            # Arrow cannot merge dictionaries of every type, so each is decoded first.
            return pa.concat_arrays([plain(chunk) for chunk in column.chunks])
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        return plain(column.storage)
    if pa.types.is_dictionary(column.type):
        # Polars keeps its categories as string views, from which Arrow cannot take rows.
        values = column.dictionary
        return plain(values.cast(_WITHOUT_VIEWS.get(values.type, values.type)).take(column.indices))
    if pa.types.is_run_end_encoded(column.type):
        import pyarrow.compute as pc

        return plain(pc.run_end_decode(column))
    if isinstance(column.type, pa.ListViewType | pa.LargeListViewType):
        offsets = offsets_of(column.value_lengths().fill_null(0).to_numpy())
        return pa.LargeListArray.from_arrays(offsets, column.flatten(), mask=column.is_null())
    return column.field("data") if _is_ragged_tensor(column.type) else column


def _is_ragged_tensor(type: pa.DataType) -> bool:
    return pa.types.is_struct(type) and {field.name for field in type} == {"data", "shape"}


def is_list(type: pa.DataType) -> bool:
    views = pa.ListViewType | pa.LargeListViewType
    return isinstance(type, pa.ListType | pa.LargeListType | pa.FixedSizeListType | views)


def is_void(type: pa.DataType) -> bool:
    """Return whether this is the type that writers give a column of only nulls or empty lists."""
    return is_void(type.value_type) if is_list(type) else bool(pa.types.is_null(type))


def is_blank(cell: str | bytes | None) -> bool:
    """Return whether a cell of text stands for a missing value."""
    if isinstance(cell, bytes):
        cell = cell[:16].decode(errors="replace")
    return cell is None or cell.strip()[:16].lower() in _BLANK


def element_dtype(type: pa.DataType) -> np.dtype | None:
    """The type of the numbers in a column of any form, or None if it has none."""
    type = plain_type(type)
    if _is_ragged_tensor(type):
        return element_dtype(type.field("data").type)
    if pa.types.is_struct(type):
        is_spark = {field.name for field in type} == {"type", "size", "indices", "values"}
        return np.dtype(np.float64) if is_spark else None
    return element_dtype(type.value_type) if is_list(type) else number_dtype(type)


def form_of(type: pa.DataType) -> Form | None:
    """Return the form of a column of this type, or None if it can hold no points."""
    type = plain_type(type)
    if type in _STRINGS:
        return "strings"
    if element_dtype(type) is None:
        return None
    if is_list(type) or _is_ragged_tensor(type):
        return "lists"
    return "spark" if pa.types.is_struct(type) else "numbers"


def plain_form(column: pa.ChunkedArray) -> Form | None:
    """Return the form of a column, counting strings such as ``"[0.1, 0.2]"`` as vectors."""
    form = form_of(column.type)
    if form == "strings":
        cells = [cell for cell in sample_strings(plain(column)) if not is_blank(cell)][:20]
        if 2 * sum(map(is_bracketed, cells)) > len(cells):
            return "printed"
    return form


def flat_lists(column: pa.Array) -> tuple[Array, Array]:
    """Return ``(offsets, values)`` for lists of any depth, honouring the offset of a slice."""
    if pa.types.is_fixed_size_list(column.type):
        offsets = (column.offset + np.arange(len(column) + 1)) * column.type.list_size
    else:
        dtype = np.dtype(np.int64 if pa.types.is_large_list(column.type) else np.int32)
        raw = np.frombuffer(column.buffers()[1] or bytes(8), dtype)
        offsets = raw[column.offset :][: len(column) + 1].astype(np.int64)
    child = plain(column.values.slice(offsets[0], offsets[-1] - offsets[0]))
    offsets -= offsets[0]
    if not is_list(child.type):
        return offsets, numbers(child)
    inner, values = flat_lists(child)
    return inner[offsets], values


def _reject_other_widths(widths: Array, width: int, rejects: Rejects) -> None:
    rejects.reject(
        np.flatnonzero(widths != width),
        lambda i: (
            f"the vector has {counted(widths[i], 'number')}, but the input's width is {width}"
        ),
    )


def list_matrix(column: pa.Array, width: int, rejects: Rejects) -> Array:
    """Lists as an ``(n, width)`` array, with zeros in the rows that were rejected."""
    offsets, values = flat_lists(column)
    _reject_other_widths(np.diff(offsets), width, rejects)
    if not rejects.rejected.any():
        return values.reshape(len(column), width)
    good = ~rejects.rejected
    matrix = np.zeros((len(column), width), values.dtype)
    matrix[good] = gather(values, offsets[:-1][good], offsets[1:][good])[1].reshape(-1, width)
    return matrix


def spark_widths(column: pa.Array) -> Array:
    stored = np.diff(flat_lists(column.field("values"))[0])
    sizes = np.nan_to_num(numbers(column.field("size")))
    return np.where(numbers(column.field("type")) == 0, sizes, stored).astype(np.int64)


def spark_matrix(column: pa.Array, width: int, rejects: Rejects) -> Any:
    """Spark ML vectors, of type 0 (sparse) or 1 (dense), as a ``csr_array``."""
    from scipy import sparse

    _reject_other_widths(spark_widths(column), width, rejects)
    is_sparse = numbers(column.field("type")) == 0
    offsets, values = flat_lists(column.field("values"))
    index_offsets, indices = flat_lists(column.field("indices"))
    lengths = np.diff(offsets)
    broken = is_sparse & (np.diff(index_offsets) != lengths)
    outside = np.flatnonzero(~((indices >= 0) & (indices < width)))
    broken[np.searchsorted(index_offsets, outside, side="right") - 1] = True
    rejects.reject(np.flatnonzero(broken), "the sparse vector's indices do not fit it")

    good = ~rejects.rejected
    lengths = lengths * good
    indptr = offsets_of(lengths)
    positions = np.arange(indptr[-1]) - np.repeat(indptr[:-1], lengths)
    listed = good & is_sparse
    given = gather(indices, index_offsets[:-1][listed], index_offsets[1:][listed])[1]
    positions[np.repeat(is_sparse, lengths)] = given
    data = gather(values, offsets[:-1][good], offsets[1:][good])[1]
    return sparse.csr_array((data, positions, indptr), shape=(len(column), width))


def usual_width(column: pa.Array, form: Form) -> int:
    """Return the most common width, so that a ragged first row is blamed, not all the others."""
    if form == "printed":
        cells = sample_strings(column)
        # With no whole vector, any width lets the first cell be refused with its own cause.
        widths = np.array([*islice(filter(None, map(printed_width, cells)), 100)] or [1])
    else:
        widths = spark_widths(column) if form == "spark" else np.diff(flat_lists(column)[0])
        widths = np.delete(widths, null_rows(column))
    values, firsts, times = np.unique(widths[widths > 0], return_index=True, return_counts=True)
    return int(values[np.lexsort((firsts, -times))[0]]) if len(values) else 0


def sample_strings(column: pa.Array) -> list[str]:
    cells = column.slice(0, 1000).to_pylist()
    return [c.decode(errors="replace") if isinstance(c, bytes) else c for c in cells if c]
