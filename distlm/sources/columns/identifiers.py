"""Columns that name or number the records: the ids, row counters and database keys."""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa

from distlm.core.points import Array
from distlm.sources.columns import forms, names
from distlm.sources.columns.buffers import numbers

_FEWEST_ROWS = 10
"""Fewer whole numbers can be distinct, or count up, by chance."""
_DISTINCT = 0.9
"""The share of distinct values in a column of ids, some of which may repeat."""


def _whole_numbers(column: pa.ChunkedArray) -> Array | None:
    if forms.form_of(column.type) != "numbers" or column.null_count:
        return None
    values = numbers(forms.plain(column)).astype(np.float64)
    return values if np.isfinite(values).all() and (values == np.round(values)).all() else None


def _is_distinct(column: pa.ChunkedArray) -> bool:
    if forms.form_of(column.type) == "strings":
        cells = forms.sample_strings(forms.plain(column))
        return len(set(cells)) > _DISTINCT * len(cells)
    values = _whole_numbers(column)
    return values is not None and len(np.unique(values)) > _DISTINCT * len(values)


def numbering_columns(sample: pa.Table, numeric: Sequence[str]) -> list[str]:
    """Return the numeric columns whose values show that they only number the records."""
    if sample.num_rows < _FEWEST_ROWS:
        return []
    stem, has_y = names.series_stem(numeric), "Y" in numeric or "y" in numeric

    def is_numbering(name: str) -> bool:
        if names.POSSIBLE_KEY.fullmatch(name) and not (name == "X" and has_y):
            return _is_distinct(sample[name])
        # R and files with no header give a counter the first name of the features' series.
        is_in_series = stem is not None and name.rstrip("0123456789_ .-") == stem
        if is_in_series and name not in (names.FIRST_UNNAMED, "V1"):
            return False
        if len(numeric) < 3 or names.AXIS.fullmatch(name):
            return False
        values = _whole_numbers(sample[name])
        return values is not None and bool((np.diff(values) == 1).all())

    found = list(filter(is_numbering, numeric))
    return found if len(found) < len(numeric) else []


def choose_id(
    sample: pa.Table, index: Sequence[str], numbering: Sequence[str], used: Collection[str]
) -> str | None:
    """Return the column of ids, or None if the row number must serve."""
    free = [c for c in sample.column_names if c not in used]
    ranked = [
        *(c for c in free if c.lower() == "id"),
        *(c for c in free if names.ID.fullmatch(c)),
        *(c for c in index if c not in used),
        *(c for c in free if names.INDEX.fullmatch(c)),
    ]
    types = {field.name: forms.plain_type(field.type) for field in sample.schema}
    for column in ranked:
        if not pa.types.is_nested(types[column]):
            return column
    first = str(sample.column_names[0])
    may_be_ids = first == names.FIRST_UNNAMED or forms.form_of(sample.column(0).type) == "strings"
    if first in free and may_be_ids and _is_distinct(sample.column(0)):
        return first
    keys = [
        *(c for c in free if names.DATABASE_KEY.fullmatch(c)),
        *numbering,
        *(c for c in free if names.ROW_COUNTER.fullmatch(c)),
    ]
    return next((c for c in keys if free.count(c) == 1 and _is_distinct(sample[c])), None)
