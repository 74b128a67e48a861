"""A shard's side of `export --format unique`: copy the chosen rows of its split to Parquet."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distlm.core import documents
from distlm.core.errors import DistlmError, InputError
from distlm.core.filesystem import Location
from distlm.core.points import Array, Ints, Kind
from distlm.shard.shard import Part, Shard
from distlm.sources import rows

_ROW_GROUP_BYTES = 1 << 25
FINISHED = "_finished"
"""A folder with an empty file for each shard that has written its part."""


@dataclass(frozen=True)
class Chosen:
    bits: Array
    """One for each row of the input, from the lowest."""
    ids: dict[int, str]
    """Those of some rows, which show whether the input is in the order that the run saw."""


class UniqueRows(Part):
    def __init__(self, shard: Shard, kind: Kind, name: str) -> None:
        self._shard, self._kind, self._name = shard, kind, name

    def survey(self) -> tuple[int, pa.Schema]:
        return rows.survey(self._shard.split, self._kind)

    def write(self, first_rows: Ints, chosen: Chosen, schema: pa.Schema, folder: Location) -> None:
        number = self._shard.number
        file, mark = folder / f"part-{number:05d}.parquet", folder / FINISHED / str(number)
        if documents.read_bytes(mark) is not None:
            return
        groups = self._groups(int(first_rows[number]), chosen, schema)
        # The first part is written even if it is empty, so that the folder has the columns.
        if (first := next(groups, None)) is not None or number == 0:
            try:
                _write(file, schema, first, groups)
            except BaseException:
                # The writer has closed it, so it would pass for a whole part.
                documents.remove(file)
                raise
        documents.write_bytes(mark, b"")

    def _groups(self, start: int, chosen: Chosen, schema: pa.Schema) -> Iterator[pa.Table]:
        held: list[pa.Table] = []
        size, known = 0, np.array(sorted(chosen.ids), np.int64)
        for table, ids in rows.whole_rows(self._shard.split, self._kind):
            if self._shard.is_closed:
                raise DistlmError("the export was stopped")
            for row in known[(start <= known) & (known < start + table.num_rows)].tolist():
                self._check(row, ids and ids[row - start].as_py(), chosen.ids[row])
            step = max(1, _ROW_GROUP_BYTES * table.num_rows // max(table.nbytes, 1))
            for at in range(0, table.num_rows, step):
                numbers = start + np.arange(at, min(at + step, table.num_rows))
                is_chosen = (chosen.bits[numbers >> 3] >> (numbers & 7) & 1).astype(bool)
                if is_chosen.any():
                    held.append(self._kept(table.slice(at, step), is_chosen, schema))
                    size += held[-1].nbytes
                if size >= _ROW_GROUP_BYTES:
                    yield pa.concat_tables(held)
                    held, size = [], 0
            start += table.num_rows
        if held:
            yield pa.concat_tables(held)

    def _check(self, row: int, found: str | None, wanted: str) -> None:
        if (found := found or str(row)) != wanted:
            raise InputError(
                f"{self._name}: row {row:,} has the id {found!r}, and in the run it had "
                f"{wanted!r}. Give the same input, in the same order."
            )

    def _kept(self, table: pa.Table, is_chosen: Array, schema: pa.Schema) -> pa.Table:
        try:
            return rows.conformed(rows.filtered(table, is_chosen), schema)
        except pa.ArrowException as error:
            raise InputError(f"{self._name}: its parts do not fit one schema: {error}") from None


def _write(
    file: Location, schema: pa.Schema, first: pa.Table | None, rest: Iterator[pa.Table]
) -> None:
    # A dictionary of a vector's numbers costs time and saves nothing.
    flat = [field.name for field in schema if not field.type.num_fields]
    with (
        file.explained(),
        file.fs.open(file.path, "wb") as stream,
        pq.ParquetWriter(stream, schema, use_dictionary=flat) as writer,
    ):
        while first is not None:
            writer.write_table(first)
            first = next(rest, None)
