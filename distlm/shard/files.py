"""The rows of the result, as a shard hands them over or writes them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_arrow
from distlm.core.filesystem import Location
from distlm.core.points import Ints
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
_ROW_GROUP = 1 << 17


@dataclass(frozen=True)
class LabelledRows:
    """Consecutive rows of the result."""

    first_row: int
    ids: pa.Array | None
    labels: Labels

    def tables(self) -> Iterator[pa.Table]:
        for start in range(0, len(self.labels.clusters), _ROW_GROUP):
            part = self.labels.part(start, start + _ROW_GROUP)
            rows = self.first_row + start + np.arange(len(part.clusters))
            ids = id_column(None if self.ids is None else self.ids[start : start + len(rows)], rows)
            columns = [to_arrow(rows), ids, to_arrow(part.clusters), to_arrow(part.confidence)]
            yield pa.Table.from_arrays(columns, schema=LABELS)

    def write(self, file: Location) -> None:
        import pyarrow.parquet as pq

        encodings = {"row": "DELTA_BINARY_PACKED"}
        with (
            file.explained(),
            file.fs.open(file.path, "wb") as stream,
            pq.ParquetWriter(
                stream, LABELS, use_dictionary=["cluster"], column_encoding=encodings
            ) as writer,
        ):
            for table in self.tables():
                writer.write_table(table)


class Writer(Part):
    @brief()
    def __init__(self, shard: Shard) -> None:
        self._records, self._labels = shard[Records], shard[PointLabels]
        self._name = f"part-{shard.number:05d}.parquet"

    def rows(self, numbers: Ints) -> LabelledRows:
        """The result, with cluster c renamed to ``numbers[c]``."""
        records, found = self._records, self._labels.labels
        clusters = np.append(numbers, -1).astype(np.int32)[found.clusters]
        labels = Labels(records.spread(clusters, -1), records.spread(found.confidence, 0))
        return LabelledRows(records.first_row, records.ids, labels)

    def write(self, numbers: Ints, folder: Location) -> str | None:
        """Write `rows` to a file, if there are any, and return its name."""
        if not self._records.size:
            return None
        self.rows(numbers).write(folder / self._name)
        return self._name
