"""The L x n distances from the landmarks to the points, and the files that they are saved in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.points import Floats, Ints, Points
from distlm.shard.calls import Shards
from distlm.shard.queries import Querier
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief

_TILE_BYTES = 1 << 23
"""A piece is read whole, even by a shard that needs only some of its points."""


@dataclass(frozen=True)
class Tile:
    """An NPY file of the distances from a run of landmarks to a run of points."""

    name: str
    first_landmark: int
    first_point: int
    n_landmarks: int
    n_points: int


class DistanceMatrix(Part):
    """A row for each landmark in the order of selection, and a column for each point here."""

    @brief()
    def __init__(self, shard: Shard) -> None:
        self._records, self._queries = shard[Records], shard[Querier]
        self.rows: Floats = np.empty((0, self._records.n_points), np.float32)

    @brief()
    def reserve(self, n_landmarks: int) -> None:
        if n_landmarks > len(before := self.rows):
            self.rows = self._records.workspace.empty((n_landmarks, before.shape[1]), np.float32)
            self.rows[: len(before)] = before

    def query(self, slots: Ints, points: Ints, queries: Points) -> None:
        """QUERY-ONE-VS-ALL for `points`, whose data is `queries`, into the rows `slots`."""
        self._queries.fill(points, queries, self.rows, slots)

    def columns(self, n_landmarks: int, points: Ints) -> Floats:
        return self.rows[:n_landmarks, self._records.local(points)]

    def save(self, folder: Location, prefix: str, start: int, stop: int) -> list[Tile]:
        """Write the rows from `start` to `stop`."""
        pieces, rows, first_point = [], self.rows[:stop], self._records.first_point
        step = max(1, _TILE_BYTES // max(rows[:1].nbytes, 1))
        for first in range(start, stop if rows.size else 0, step):
            block = rows[first : first + step]
            piece = Tile(f"{prefix}-{first}-{first_point}.npy", first, first_point, *block.shape)
            documents.write_array(folder / piece.name, block)
            pieces.append(piece)
        return pieces

    def restore(self, folder: Location, pieces: Sequence[Tile]) -> None:
        """Fill the rows from pieces that were cut for any number of shards."""
        for piece in pieces:
            shift = piece.first_point - self._records.first_point
            start, stop = max(shift, 0), min(shift + piece.n_points, self.rows.shape[1])
            if start < stop:
                block = documents.read_array(folder / piece.name)
                rows = slice(piece.first_landmark, piece.first_landmark + piece.n_landmarks)
                self.rows[rows, start:stop] = block[:, start - shift : stop - shift]


def distances_to(shards: Shards, n_landmarks: int, points: Ints) -> Floats:
    """From the first landmarks to distinct points. Shape (landmarks, points)."""
    parts = shards.ask(DistanceMatrix.columns, n_landmarks, np.sort(points))
    return np.concatenate(parts, axis=1).take(np.argsort(np.argsort(points)), 1)
