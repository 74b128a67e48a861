"""A shard's side of the paper's separation test, whose answers are not kept."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Floats, Ints, Points
from distlm.shard.queries import Querier
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard


@dataclass(frozen=True)
class Comparison:
    """What one shard sees from each of some queries."""

    within: list[Floats]
    """The distances to the other points of the query's class."""
    between: Floats
    """The least distance to a point of another class."""
    to_corners: Floats
    """Shape (queries, corners here)."""


class KnownClasses(Part):
    def __init__(self, shard: Shard, classes: Ints) -> None:
        """`classes` covers the points of all shards, with -1 for none."""
        self._queries, self._numbers = shard[Querier], shard[Records].numbers()
        self._classes = classes

    def compare(self, points: Ints, queries: Points, corners: Ints) -> Comparison:
        """`corners` is sorted."""
        numbers, distances = self._numbers, self._queries.distances(points, queries)
        here, own = self._classes[numbers], self._classes[points, None]
        is_kin = (here == own) & (numbers != points[:, None])
        return Comparison(
            [row[kin] for row, kin in zip(distances, is_kin, strict=True)],
            np.min(distances, axis=1, where=(here != own) & (here >= 0), initial=np.inf),
            distances[:, np.isin(numbers, corners)],
        )
