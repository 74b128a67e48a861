"""The rows of the result, as a shard hands them over or writes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_arrow
from distlm.core.filesystem import Location
from distlm.core.points import Array
from distlm.sequences.annotations import annotated
from distlm.shard.labels import Labels, PointLabels
from distlm.shard.records import Records, id_column
from distlm.shard.shard import Part, Shard, brief

LABELS = pa.schema(
    [
        ("row", pa.int64()),
        ("id", pa.string()),
        ("cluster", pa.int32()),
        ("confidence", pa.float32()),
    ]
)
HOMES = pa.schema([("home", pa.int32()), ("confidence", pa.float32())])
ALIGNMENTS = pa.schema([("length", pa.int64()), ("strand", pa.int8())])
DOMAINS = pa.schema(
    [
        ("row", pa.int64()),
        ("id", pa.string()),
        ("start", pa.int32()),
        ("end", pa.int32()),
        ("family", pa.int32()),
        ("confidence", pa.float32()),
    ]
)
_ROW_GROUP = 1 << 17


@dataclass(frozen=True)
class LabelledRows:
    """Consecutive rows of the result."""

    first_row: int
    ids: pa.Array | None
    labels: Labels
    homes: Labels | None = None
    """If the run has other levels."""
    alignments: Array | None = None
    headers: pa.Array | None = None
    """If they hold a size or a sample that the ids lack."""

    def tables(self) -> Iterator[pa.Table]:
        for start in range(0, len(self.labels.clusters), _ROW_GROUP):
            part = self.labels.part(start, start + _ROW_GROUP)
            rows = self.first_row + start + np.arange(len(part.clusters))
            ids = id_column(None if self.ids is None else self.ids[start : start + len(rows)], rows)
            columns = [to_arrow(rows), ids, to_arrow(part.clusters), to_arrow(part.confidence)]
            yield pa.Table.from_arrays(columns, schema=LABELS)

    def home_tables(self) -> Iterator[pa.Table]:
        """One for each of `tables`, with the same records."""
        assert self.homes
        for start in range(0, len(self.homes.clusters), _ROW_GROUP):
            part = self.homes.part(start, start + _ROW_GROUP)
            columns = [to_arrow(part.clusters), to_arrow(part.confidence)]
            yield pa.Table.from_arrays(columns, schema=HOMES)

    def alignment_tables(self) -> Iterator[pa.Table]:
        """Likewise. A strand is 1 or -1."""
        assert self.alignments is not None
        for start in range(0, len(self.alignments), _ROW_GROUP):
            part = self.alignments[start : start + _ROW_GROUP]
            columns = part["length"].copy(), np.where(part["is_reversed"], -1, 1).astype(np.int8)
            yield pa.Table.from_arrays(list(map(to_arrow, columns)), schema=ALIGNMENTS)

    def header_tables(self) -> Iterator[pa.Table]:
        """Likewise."""
        assert self.headers is not None
        for start in range(0, len(self.headers), _ROW_GROUP):
            yield pa.Table.from_arrays([self.headers[start : start + _ROW_GROUP]], ["header"])

    def write(self, folder: Location, part: int) -> str:
        """Return the name that its files have."""
        name = f"part-{part:05d}.parquet"
        encodings = {
            "use_dictionary": ["cluster"],
            "column_encoding": {"row": "DELTA_BINARY_PACKED"},
        }
        write_tables(folder / "labels" / name, self.tables(), **encodings)
        if self.homes:
            write_tables(folder / "homes" / name, self.home_tables(), use_dictionary=["home"])
        if self.alignments is not None:
            write_tables(folder / "alignments" / name, self.alignment_tables())
        if self.headers is not None:
            write_tables(folder / "headers" / name, self.header_tables())
        return name


class Writer(Part):
    @brief()
    def __init__(self, shard: Shard) -> None:
        self._records, self._labels = shard[Records], shard[PointLabels]
        self._number = shard.number

    def rows(self, numbers: Array, with_homes: bool) -> LabelledRows:
        """The result, in which home i is in the cluster ``numbers[i]``."""
        records, found = self._records, self._labels.labels
        homes = Labels(records.spread(found.clusters, -1), records.spread(found.confidence, 0))
        labels = homes.mapped(numbers)
        alignments = None if found.alignments is None else records.spread(found.alignments, 0)
        texts = annotated(records.ids, records.headers)
        more = homes if with_homes else None, alignments, None if texts is records.ids else texts
        return LabelledRows(records.first_row, records.ids, labels, *more)

    def write(
        self, numbers: Array, with_homes: bool, folder: Location, first_part: int = 0
    ) -> str | None:
        """Write `rows`, if there are any, and return the name of their files."""
        if not self._records.size:
            return None
        return self.rows(numbers, with_homes).write(folder, first_part + self._number)


def write_tables(file: Location, tables: Iterator[pa.Table], **options: Any) -> None:
    """One or more, each as a row group."""
    import pyarrow.parquet as pq

    first = next(tables)
    with (
        file.explained(),
        file.fs.open(file.path, "wb") as stream,
        pq.ParquetWriter(stream, first.schema, **options) as writer,
    ):
        for table in chain([first], tables):
            writer.write_table(table)
