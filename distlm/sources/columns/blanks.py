"""Columns that are empty in a table's first rows, and so must be judged by later ones."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from distlm.core.points import Array
from distlm.sources.base import ReadOptions
from distlm.sources.columns import forms, names
from distlm.sources.columns.buffers import null_rows


def filled_rows(column: pa.Array) -> Array:
    """Return the rows that hold something: not a null, an empty list or text such as ``[]``."""
    filled = np.ones(len(column), bool)
    if forms.is_list(column.type) and (forms.form_of(column.type) or forms.is_void(column.type)):
        filled = np.diff(forms.flat_lists(column)[0]) > 0
    elif forms.form_of(column.type) == "strings":
        filled = np.array([not forms.is_blank(cell) for cell in column.to_pylist()], bool)
    filled[null_rows(column)] = False
    return np.flatnonzero(filled)


def with_later_values(
    sample: pa.Table, options: ReadOptions, later: Callable[[str], Iterable[pa.Array]]
) -> pa.Table:
    """Return the sample with values in each empty column that may hold the points.

    `later` yields stretches of a column. The sample's rows are no longer records afterwards.
    """
    n = sample.num_rows
    for j, (name, type) in enumerate(zip(sample.column_names, sample.schema.types, strict=True)):
        if options.columns:
            is_candidate = name in options.columns
        else:
            is_named = names.VECTORS.fullmatch(name) or names.SEQUENCES.fullmatch(name)
            is_candidate = bool(is_named) or forms.is_void(type) or forms.form_of(type) == "lists"
        is_unique = is_candidate and sample.column_names.count(name) == 1
        if not is_unique or forms.form_of(type) == "numbers":
            continue
        if len(filled_rows(forms.plain(sample.column(j)))):
            continue
        for stretch in map(forms.plain, later(name)):
            if len(rows := filled_rows(stretch)):
                values = stretch.slice(rows[0], n)
                padding = pa.nulls(n - len(values), values.type)
                sample = sample.set_column(j, name, pa.concat_arrays([values, padding]))
                break
    return sample
