"""An input's whole rows as Arrow tables, from a source that was opened with `whole_rows`."""

import json
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from distlm.core.points import Array, Kind, Points, count, is_sparse, is_strings
from distlm.sources.base import Batch, Split
from distlm.sources.files.source import FileSplit
from distlm.sources.formats.content import open_content
from distlm.sources.formats.file import partitions
from distlm.sources.formats.tables.parquet import ParquetReader

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def whole_rows(split: Split, kind: Kind) -> Iterator[tuple[pa.Table, pa.Array | None]]:
    """Yield tables with one row for each record, valid or not, and the records' ids."""
    for batch in split.batches():
        rows = _from_points(batch, kind) if batch.rows is None else pa.table(batch.rows)
        yield _with_partitions(rows, batch.file or ""), batch.ids


def survey(split: Split, kind: Kind) -> tuple[int, pa.Schema]:
    """Return the number of records, and a schema for them all. Parquet's are in its metadata."""
    n, schemas = 0, []
    if isinstance(split, FileSplit) and isinstance(split.reader, ParquetReader):
        for piece in split.pieces:
            with open_content(piece.file) as content:
                if part := split.reader.survey(content):
                    n += len(range(*piece.share(part.n_rows)))
                    empty = pa.Table.from_batches([], part.schema)
                    schemas.append(_with_partitions(empty, piece.file.name).schema)
        return n, unified(schemas)
    for rows, _ in whole_rows(split, kind):
        n += rows.num_rows
        if rows.schema not in schemas:
            schemas.append(rows.schema)
    return n, unified(schemas)


def unified(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Return one that has every column. A column whose types do not mix becomes text."""
    fields: dict[str, pa.Field] = {}
    schemas = [it for it in schemas if len(it)]
    for field in (field for schema in schemas for field in schema):
        both = [pa.schema([it]) for it in (fields.get(field.name, field), field)]
        try:
            field = pa.unify_schemas(both, promote_options="permissive").field(0)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            field = pa.field(field.name, pa.large_string())
        fields[field.name] = field.with_nullable(True)
    return pa.schema(fields.values(), schemas[0].metadata if schemas else None)


def conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the rows in a schema from `unified`, with nulls for the columns that they lack."""

    def column(field: pa.Field) -> pa.Array:
        if field.name not in rows.column_names:
            return pa.nulls(rows.num_rows, field.type)
        if (own := rows[field.name]).type == field.type:
            return own
        if field.type == pa.large_string() and pa.types.is_nested(own.type):
            cells = own.to_pylist()
            return pa.array([it if it is None else json.dumps(it, default=str) for it in cells])
        # Arrow's cast cannot add fields to a struct in every version.
        if "struct" in str(field.type):
            return pa.array(own.to_pylist(), field.type)
        return own.cast(field.type)

    return pa.Table.from_arrays(list(map(column, schema)), schema=schema)


def filtered(rows: pa.Table, is_kept: Array) -> pa.Table:
    try:
        return rows.filter(pa.array(is_kept))
    except pa.ArrowNotImplementedError:
        # Arrow cannot filter every type, such as the string views of Polars, but it slices all.
        edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)).reshape(-1, 2)
        return pa.concat_tables([rows.slice(a, b - a) for a, b in edges]).combine_chunks()


def _with_partitions(rows: pa.Table, name: str) -> pa.Table:
    """A folder named ``key=value`` stands for a column."""
    for key, value in partitions(name).items():
        if key not in rows.column_names:
            cell = pa.scalar(None if value == _NO_VALUE else unquote(value), pa.string())
            rows = rows.append_column(key, pa.repeat(cell, rows.num_rows))
    return rows


def _from_points(batch: Batch, kind: Kind) -> pa.Table:
    """The columns of a format that has none of its own."""
    columns = _point_columns(batch.points, kind)
    if batch.valid is not None:
        places = pa.array(np.cumsum(batch.valid) - 1, mask=~batch.valid)
        columns = {name: column.take(places) for name, column in columns.items()}
    names = {"id": batch.ids, "header": batch.headers}
    return pa.table({name: it for name, it in names.items() if it is not None} | columns)


def _point_columns(points: Points, kind: Kind) -> dict[str, pa.Array]:
    if is_strings(points):
        return {"text" if kind == "text" else "sequence": points}
    if is_sparse(points):
        parts, starts = {"indices": points.indices, "values": points.data}, points.indptr
        return {name: pa.LargeListArray.from_arrays(starts, it) for name, it in parts.items()}
    values = pa.array(points.reshape(count(points) * points.shape[1]))
    return {"embedding": pa.FixedSizeListArray.from_arrays(values, points.shape[1])}
