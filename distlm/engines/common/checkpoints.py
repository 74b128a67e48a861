"""The files in which shards save their state."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShardFile:
    """An NPY file of entries for a run of points."""

    name: str
    first_point: int
    n_points: int
