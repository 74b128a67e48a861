"""Any Arrow table as batches of points, by a layout that was chosen for the whole input."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Array, Points, string_buffers
from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns import forms
from distlm.sources.columns.buffers import null_rows, numbers, string_array
from distlm.sources.columns.layout import Layout, check_part
from distlm.sources.columns.printed import parse_printed
from distlm.sources.columns.rejects import Rejects, numbered
from distlm.sources.columns.sequences import sequence_points, string_points
from distlm.sources.columns.texts import as_texts
from distlm.sources.columns.vectors import dense_points, sparse_points
from distlm.sources.limits import batch_rows


def table_batches(
    table: pa.Table, layout: Layout, options: ReadOptions, name: str, first_row: int = 0
) -> Iterator[Batch]:
    """Yield one record for each row. Messages count the rows from `first_row`."""
    if table.num_rows == 0:
        return
    check_part(table.schema, layout, options, name)
    table, step = table.select(layout.wanted(table.column_names)), batch_rows(layout.row_bytes)
    for start in range(0, table.num_rows, step):
        rows = table.slice(start, step)
        rejects = Rejects(rows.num_rows, numbered(name, first_row + start), options)
        yield table_batch(rows, layout, rejects)


def table_batch(rows: pa.Table | pa.RecordBatch, layout: Layout, rejects: Rejects) -> Batch:
    """Convert a few megabytes of rows whose columns are known to fit the layout."""
    points, valid = _points(rows, layout, rejects)
    ids = None if layout.id_column is None else _ids(forms.plain(rows[layout.id_column]))
    has_text = layout.text_column in rows.column_names
    texts = as_texts(forms.plain(rows[layout.text_column])) if has_text else None
    whole = rows if layout.whole_rows else None
    return Batch(points, rejects.place, valid, ids, notes=rejects.notes, texts=texts, rows=whole)


def _ids(column: pa.Array) -> pa.Array:
    if column.type == pa.large_string():
        return column
    try:
        return column.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        cells = [c.hex() if isinstance(c, bytes) else c for c in column.to_pylist()]
        return string_array([None if cell is None else str(cell) for cell in cells])


def _points(
    rows: pa.Table | pa.RecordBatch, layout: Layout, rejects: Rejects
) -> tuple[Points, Array | None]:
    if layout.form == "numbers":
        by_column = np.stack([numbers(forms.plain(rows[column])) for column in layout.columns])
        return dense_points(by_column.T, layout.dtype, rejects, layout.columns)

    column = forms.plain(rows[layout.columns[0]])
    rejects.reject(null_rows(column), f"column {layout.columns[0]!r} is null")
    if layout.form in ("strings", "printed") and column.type != pa.large_string():
        try:
            column = column.cast(pa.large_string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(
                f"{rejects.place(0)} or after: column {layout.columns[0]!r} holds bytes that are "
                "not text. Save vectors as lists of numbers"
            ) from error
    if layout.form == "strings":
        convert = string_points if layout.kind == "text" else sequence_points
        return convert(*string_buffers(column), layout.kind, rejects)

    assert layout.width is not None
    if pa.types.is_null(column.type):
        return np.zeros((0, layout.width), layout.dtype), rejects.settle()
    if layout.form == "spark":
        matrix = forms.spark_matrix(column, layout.width, rejects)
        if layout.is_sparse:
            return sparse_points(matrix, layout.dtype, rejects)
        return dense_points(matrix.toarray(), layout.dtype, rejects)
    if layout.form == "printed":
        column = parse_printed(column, rejects)
    return dense_points(forms.list_matrix(column, layout.width, rejects), layout.dtype, rejects)
