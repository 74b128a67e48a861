"""A shard's records: its points, and the ids and rows that they answer to."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core.columns import narrow_strings, to_arrow
from distlm.core.points import Array, Ints, Points, concat, count, string_buffers, take
from distlm.metrics.base import Metric
from distlm.shard.calls import Shards
from distlm.shard.host import Host
from distlm.shard.reading import Reader
from distlm.shard.shard import Part, Shard, brief


@dataclass(frozen=True)
class Names:
    """The row, id and header of each of some points."""

    rows: Ints
    ids: list[str]
    headers: list[str]
    """The id, where the input has no header."""


class Records(Part):
    """The data that every other part starts from.

    Attributes
    ----------
    size, n_points
        The records here, and the valid ones among them.
    n, first_point, first_row
        The points of all shards, and the numbers of the first point and record here.
    points
        None if no record is valid.
    ids, headers
        One for each record, or None. An empty id stands for the row number.
    metric, workspace
        The calibrated metric, and where large arrays go.
    """

    @brief()
    def __init__(self, shard: Shard, metric: Metric, first_rows: Ints, first_points: Ints) -> None:
        read = shard[Reader].contents
        self.size, self.points, self._positions = read.size, read.points, read.positions
        self.ids, self.headers = read.ids, read.headers
        self.n_points = 0 if read.points is None else count(read.points)
        self.n, self.first_point = int(first_points[-1]), int(first_points[shard.number])
        self.first_row = int(first_rows[shard.number])
        self.metric, self.workspace = metric, shard[Host].workspace

    @brief()
    def count_letters(self) -> Array:
        """Of all points here, which are strings."""
        return np.diff(string_buffers(self.points)[0] if self.n_points else [0]).sum()

    def numbers(self) -> Ints:
        """The number of each point here among all points."""
        return self.first_point + np.arange(self.n_points)

    def holds(self, points: Ints) -> Array:
        return (points >= self.first_point) & (points < self.first_point + self.n_points)

    def local(self, points: Ints) -> Ints:
        """The places here of those of `points` that this shard holds."""
        return points[self.holds(points)] - self.first_point

    def records_of(self, local: Ints) -> Ints:
        return local if self._positions is None else self._positions[local]

    def spread(self, values: Array, missing: int) -> Array:
        """One value for each record, from one for each point."""
        if self._positions is None:
            return values
        spread = np.full(self.size, missing, values.dtype)
        spread[self._positions] = values
        return spread

    def point_rows(self) -> Ints:
        """Each point's place in the input."""
        return self.first_row + self.records_of(np.arange(self.n_points))

    def all_ids(self) -> pa.Array:
        """One for each record, valid or not."""
        return id_column(self.ids, self.first_row + np.arange(self.size)).cast(pa.large_string())

    @brief()
    def fetch(self, points: Ints) -> Points:
        """The data of those of `points` that are here, or None."""
        return take(self.points, local) if len(local := self.local(points)) else None

    @brief()
    def names(self, points: Ints) -> Names:
        records = self.records_of(self.local(points))
        rows = self.first_row + records

        def texts(column: pa.Array | None) -> list[str]:
            return [""] * len(rows) if column is None else take(column, records).to_pylist()

        ids = [id or str(row) for id, row in zip(texts(self.ids), rows.tolist(), strict=True)]
        headers = [header or id for header, id in zip(texts(self.headers), ids, strict=True)]
        return Names(rows, ids, headers)


def fetch(shards: Shards, points: Ints) -> Points:
    """The data of one or more points, in the order given."""
    distinct, order = np.unique(points, return_inverse=True)
    parts = [part for part in shards.ask(Records.fetch, distinct) if part is not None]
    return take(concat(parts), order)


def names_of(shards: Shards, points: Ints) -> Names:
    """The names of any points, in the order given."""
    distinct, order = np.unique(points, return_inverse=True)
    parts = shards.ask(Records.names, distinct)
    ids = [id for part in parts for id in part.ids]
    headers = [header for part in parts for header in part.headers]
    rows, places = np.concatenate([part.rows for part in parts]), order.tolist()
    return Names(rows[order], [ids[i] for i in places], [headers[i] for i in places])


def id_column(ids: pa.Array | None, rows: Ints) -> pa.Array:
    """The users' own ids, and the row number wherever there is none."""
    given = np.zeros(len(rows), bool) if ids is None else np.diff(string_buffers(ids)[0]) > 0
    if given.all() and ids is not None:
        return narrow_strings(ids)
    import pyarrow.compute as pc

    numbers = pc.cast(to_arrow(rows), pa.string())
    return numbers if ids is None else pc.if_else(given, narrow_strings(ids), numbers)
