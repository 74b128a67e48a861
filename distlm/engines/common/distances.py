"""The L x n distances from the landmarks to the points, and the files that they are saved in."""

from collections.abc import Sequence

import numpy as np

from distlm.core.filesystem import Location
from distlm.core.points import Floats, Ints, Points
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.shard.calls import Shards
from distlm.shard.queries import Querier
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief

_TILE_BYTES = 1 << 23
"""A tile is read whole, even by a shard that needs only some of its points."""


class Tile(ShardFile):
    """A file of the distances from consecutive landmarks to its points."""

    first_landmark: int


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
        tiles, rows, span = [], self.rows[:stop], (self._records.first_point, self.rows.shape[1])
        step = max(1, _TILE_BYTES // max(rows[:1].nbytes, 1))
        for first in range(start, stop if rows.size else 0, step):
            file = write_file(folder, f"{prefix}-{first}", rows[first : first + step], *span)
            tiles.append(Tile(**file, first_landmark=first))
        return tiles

    def restore(self, folder: Location, tiles: Sequence[Tile]) -> None:
        for tile, block, here, there in read_files(folder, tiles, self._records):
            self.rows[tile["first_landmark"] :][: len(block), here] = block[:, there]


def distances_to(shards: Shards, n_landmarks: int, points: Ints) -> Floats:
    """From the first landmarks to distinct points. Shape (landmarks, points)."""
    parts = shards.ask(DistanceMatrix.columns, n_landmarks, np.sort(points))
    return np.concatenate(parts, axis=1).take(np.argsort(np.argsort(points)), 1)
