"""A shard's records: its points, and the ids and rows that they answer to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core.columns import narrow_strings, to_arrow, to_numpy
from distlm.core.points import (
    Array,
    Ints,
    Points,
    concat,
    count,
    string_buffers,
    strings_from_buffers,
    take,
)
from distlm.core.text import one_line
from distlm.metrics.base import Metric
from distlm.shard.calls import Shards
from distlm.shard.host import Host
from distlm.shard.reading import Loader
from distlm.shard.shard import Part, Shard, brief, merged
from distlm.sources.limits import TEXT_BYTES


@dataclass(frozen=True)
class Names:
    """The row, id, header and text of each of some points."""

    rows: Ints
    ids: list[str]
    headers: list[str]
    """The id, where the input has no header."""
    texts: list[str]

    @classmethod
    def of(cls, columns: Any) -> "Names":
        """From `Records.name_columns`, or a table of them."""
        rows = to_numpy(columns["row"])
        given, headers, texts = (columns[it].to_pylist() for it in ("id", "header", "description"))
        ids = [id or str(row) for id, row in zip(given, rows.tolist(), strict=True)]
        texts = [
            header_text(_start(header), _start(id)) if header else one_line(_start(text))
            for id, header, text in zip(given, headers, texts, strict=True)
        ]
        return cls(rows, ids, [it or id for it, id in zip(headers, ids, strict=True)], texts)

    @classmethod
    def joined(cls, parts: Sequence["Names"], order: Ints) -> "Names":
        """Those at the places `order` among all the parts' points."""
        names = [it for p in parts for it in zip(p.ids, p.headers, p.texts, strict=True)]
        ids, headers, texts = ([names[i][field] for i in order.tolist()] for field in range(3))
        return cls(np.concatenate([part.rows for part in parts])[order], ids, headers, texts)


def joined(parts: Sequence[Points]) -> Points:
    """The points of consecutive shards. None stands for no points, here and in the result."""
    found = [part for part in parts if part is not None]
    return concat(found) if found else None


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
        read = shard[Loader].contents
        self.size, self.points, self._positions = read.size, read.points, read.positions
        self.ids, self.headers = read.ids, read.headers
        self._texts, self._is_own_text = read.texts, shard[Loader].text == "points"
        self.has_text = self._is_own_text or read.texts is not None or read.headers is not None
        self.n_points = 0 if read.points is None else count(read.points)
        self.n, self.first_point = int(first_points[-1]), int(first_points[shard.number])
        self.first_row, self._first_points = int(first_rows[shard.number]), first_points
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

    def shards_of(self, points: Ints) -> Ints:
        """The shard that holds each of `points`."""
        return np.searchsorted(self._first_points, points, "right") - 1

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
    @merged(joined)
    def fetch(self, points: Ints) -> Points:
        """The data of those of `points` that are here, or None."""
        return take(self.points, local) if len(local := self.local(points)) else None

    @brief()
    def names(self, points: Ints) -> Names:
        return Names.of(self.name_columns(self.local(points)))

    def name_columns(self, local: Ints) -> dict[str, pa.Array]:
        """The points' names as they were read. What the input lacks is empty."""
        records = self.records_of(local)
        texts = (self.points, local) if self._is_own_text else (self._texts, records)
        return {
            "row": to_arrow(self.first_row + records),
            "id": _cells(self.ids, records),
            "header": _cells(self.headers, records),
            "description": _cells(*texts),
        }


def header_text(header: str, id: str) -> str:
    """What a sequence's header says besides its id."""
    return one_line(header.lstrip().removeprefix(id))


def _start(text: str) -> str:
    """It may be cut within a character."""
    return text.encode()[:TEXT_BYTES].decode(errors="ignore")


def _cells(column: pa.Array | None, places: Ints) -> pa.Array:
    if column is None:
        return strings_from_buffers(np.zeros(len(places) + 1, np.int64), np.zeros(0, np.uint8))
    return take(column, places)


def fetch(shards: Shards, points: Ints) -> Points:
    """The data of one or more points, in the order given."""
    distinct, order = np.unique(points, return_inverse=True)
    return take(joined(shards.ask(Records.fetch, distinct)), order)


def names_of(shards: Shards, points: Ints) -> Names:
    """The names of any points, in the order given."""
    distinct, order = np.unique(points, return_inverse=True)
    return Names.joined(shards.ask(Records.names, distinct), order)


def id_column(ids: pa.Array | None, rows: Ints) -> pa.Array:
    """The users' own ids, and the row number wherever there is none."""
    given = np.zeros(len(rows), bool) if ids is None else np.diff(string_buffers(ids)[0]) > 0
    if given.all() and ids is not None:
        return narrow_strings(ids)
    import pyarrow.compute as pc

    numbers = pc.cast(to_arrow(rows), pa.string())
    return numbers if ids is None else pc.if_else(given, narrow_strings(ids), numbers)
