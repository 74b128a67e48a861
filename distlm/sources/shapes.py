"""Python collections whose shape can be misread: a dict of vectors, or a list of batches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import is_sparse
from distlm.sources.base import ReadOptions
from distlm.sources.coercion import as_array, as_container
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.mappings import keys_are_ids
from distlm.sources.columns.vectors import flattening_warnings


def as_records(data: Any, options: ReadOptions, name: str) -> tuple[Any, tuple[str, ...]]:
    """Return the data with one record for each row or item, and warnings about any guess."""
    if isinstance(data, Mapping) and data and not (options.columns or options.id_column):
        return _from_mapping(data, options, name)
    if hasattr(data, "__next__"):
        data = list(data)
    if isinstance(data, list | tuple) and data and not options.is_distances:
        return _from_batches(data, options, name)
    if len(shape := _shape_of(data)) == 3 and not is_sparse(data):
        return data, flattening_warnings(shape[1:], as_array(data[:1]).dtype, name)
    return data, ()


def _shape_of(value: Any) -> tuple[int, ...]:
    """Return the shape of an array or of nested lists of numbers, by the first at each depth."""
    if isinstance(value, list | tuple):
        is_numeric = bool(value) and isinstance(value[0], int | float | np.number)
        inner = _shape_of(value[0]) if value and not is_numeric else ()
        return (len(value), *inner) if is_numeric or inner else ()
    is_text = getattr(getattr(value, "dtype", None), "kind", "f") in "OUST"
    return () if is_text else tuple(getattr(value, "shape", ()))


def _keyed(data: Mapping[Any, Any], options: ReadOptions, name: str) -> pa.Table:
    found = as_container(list(data.values()), options, name)
    if isinstance(found, np.ndarray):
        found = pa.FixedSizeListArray.from_arrays(found.ravel(), found.shape[1])
    table = found if isinstance(found, pa.Table) else pa.table({"values": found})
    if "id" in table.column_names:
        return table
    return table.add_column(0, "id", string_array(list(map(str, data))))


def _from_mapping(
    data: Mapping[Any, Any], options: ReadOptions, name: str
) -> tuple[Any, tuple[str, ...]]:
    values = [value for value in data.values() if value is not None]
    if values and all(isinstance(value, str | Mapping) for value in values):
        return _keyed(data, options, name), ()
    shapes = list(map(_shape_of, values))
    if not shapes or not all(shapes) or len(set(map(len, shapes))) > 1:
        return data, ()
    if len(shapes[0]) > 1:
        are_rows = len(shapes) > 2 and all(shape[:-1] == (1,) for shape in shapes)
        return (_keyed(data, options, name) if are_rows else data), ()
    are_ids, is_sure = keys_are_ids(list(data), max(set(shapes), key=shapes.count)[0])
    # Columns would be of one length, and rows of one type.
    if len(set(shapes)) > 1 and not is_sure:
        are_ids = is_sure = True
    elif not is_sure and len({as_array(value).dtype for value in values}) > 1:
        are_ids, is_sure = False, True
    role, other = ("record", "column") if are_ids else ("column", "record")
    warning = (
        f"Each entry of the dict is read as a {role}. If each is a {other}, "
        f"pass pandas.DataFrame(data){'' if are_ids else '.T'}"
    )
    return (_keyed(data, options, name) if are_ids else data), () if is_sure else (warning,)


def _from_batches(
    items: Sequence[Any], options: ReadOptions, name: str
) -> tuple[Any, tuple[str, ...]]:
    if all(map(is_sparse, items)):
        from scipy import sparse

        return _joined(sparse.vstack, items, name), ()
    if all(hasattr(item, "__arrow_c_stream__") and len(_shape_of(item)) == 2 for item in items):
        tables = [as_container(item, options, name) for item in items]
        return _joined(pa.concat_tables, tables, name), ()
    if len(first := _shape_of(items[0])) != 2:
        return items, ()
    shapes = list(map(_shape_of, items))
    if (1 in first and set(shapes) == {first}) or any(s[1:] != first[1:] for s in shapes):
        return items, ()
    if len(items) == 1 or (set(shapes[:-1]) == {first} and shapes[-1] < first):
        return np.concatenate(list(map(as_array, items))), ()
    advice = "If they are batches, join them with np.concatenate"
    if set(shapes) != {first}:
        raise InputError(
            f"{name}: is a list of matrices with different numbers of rows. {advice}. If each is "
            "a record, reduce it to one vector, such as its mean"
        )
    is_like_image = first[0] == first[1] or as_array(items[0]).dtype.kind in "biu"
    if is_like_image:
        return items, (f"Each matrix of shape {first} is read as one record. {advice}",)
    raise InputError(
        f"{name}: is a list of matrices of shape {first}. {advice}. "
        "If each is a record, use np.stack"
    )


def _joined(join: Any, items: Sequence[Any], name: str) -> Any:
    try:
        return join(items)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name}: its batches differ in their columns ({error})") from error
