"""Landmark-Selection as a greedy cover: a landmark represents the points within a threshold."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from distlm.core.points import Floats, Ints, Points, take
from distlm.engines.common.cover import Uncovered
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.parameters import FEWEST_BATCHES, FIRST_BATCH
from distlm.shard.calls import Shards
from distlm.shard.records import fetch
from distlm.shard.shard import Part

if TYPE_CHECKING:
    from distlm.engines.representatives.radius import Radius


class Selection(ABC):
    is_quadratic = True
    """Whether its time is worth a forecast."""
    last_part: type[Part] = Nearest
    """The last that it builds. What the shards are told after that, a checkpoint replaces."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self.points = array("q")
        """The numbers of the representatives, which the shards have taken in."""

    @abstractmethod
    def complete(self, before_batch: Callable[[int, int], None]) -> None:
        """Select until no point is left. `before_batch` is told the selected and the left."""

    def prepare(self) -> None:  # noqa: B027
        """Do the stages that come before `complete`."""

    def findings(self) -> dict[str, Any]:
        """Return entries for run.json about the completed selection."""
        return {}

    def settle(self) -> None:  # noqa: B027
        """Leave the shards with no state but their matches, as a checkpoint needs."""

    def append(self, points: Ints) -> None:
        self.points.frombytes(points.astype(np.int64).tobytes())


class Batches(Selection):
    """The driver covers each batch of candidates, and only the chosen ones query the shards.

    So the batch size does not change the result.
    """

    def __init__(self, shards: Shards, threshold: "Radius", n: int) -> None:
        super().__init__(shards)
        self._threshold = threshold
        self._most = min(threshold.most_in_batch, max(n // FEWEST_BATCHES, FIRST_BATCH))

    def complete(self, before_batch: Callable[[int, int], None]) -> None:
        size = min(FIRST_BATCH, self._most)
        while True:
            found = Uncovered.joined(self._shards.ask(Nearest.candidates, size))
            before_batch(len(self.points), found.left)
            if not len(found.points):
                return
            data = fetch(self._shards, found.points)
            chosen = self._threshold.cover(data, partial(self._among, found.points, data))
            self._shards.post(
                Nearest.accept, take(data, chosen), found.ranks[chosen], len(self.points)
            )
            self.append(found.points[chosen])
            size = min(max(FIRST_BATCH, 2 * len(chosen)), self._most)

    def _among(self, points: Ints, data: Points) -> Floats:
        parts = self._shards.ask(Nearest.distances, np.sort(points), data)
        return np.concatenate(parts, axis=1)[:, np.argsort(np.argsort(points))]
