"""What a range search promises: every pair within the radius, at the metric's own distance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points
from distlm.core.workspace import Workspace


@dataclass(frozen=True)
class Pairs:
    """One entry for each pair, in no particular order."""

    queries: Array
    points: Array
    distances: Floats

    def within(self, limit: np.float32) -> "Pairs":
        kept = np.flatnonzero(self.distances <= limit)
        return Pairs(self.queries[kept], self.points[kept], self.distances[kept])


class RangeIndex(ABC):
    """Of ``points[places]``, for computed distances up to `limit`."""

    @abstractmethod
    def __init__(
        self, metric: Any, points: Points, places: Ints, limit: np.float32, workspace: Workspace
    ) -> None: ...

    @classmethod
    def of(
        cls, metric: Any, points: Points, places: Ints, limit: np.float32, workspace: Workspace
    ) -> Self | None:
        """Return the index, or None if it is faster to compute all distances of these points."""
        return cls(metric, points, places, limit, workspace)

    @abstractmethod
    def pairs(self, queries: Points, among: Ints) -> Iterator[Pairs]:
        """Yield the pairs with the points `among`, which are numbered as in `places` and rise."""
