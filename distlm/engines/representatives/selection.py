"""Landmark-Selection as a greedy cover: a landmark represents the points within a threshold of it.

The driver covers each batch of candidates among themselves, and only the chosen ones query the
shards. So the batch size does not change the result.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from distlm.core.points import Floats, Ints, Points, take
from distlm.engines.common.cover import Uncovered
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.parameters import BATCH_LETTERS, FEWEST_BATCHES, FIRST_BATCH
from distlm.engines.representatives.threshold import Threshold
from distlm.shard.calls import Shards
from distlm.shard.records import fetch


class RepresentativeSelection:
    def __init__(self, shards: Shards, threshold: Threshold, n: int) -> None:
        self._shards, self._threshold = shards, threshold
        self._most = min(threshold.most_in_batch, max(n // FEWEST_BATCHES, FIRST_BATCH))
        self.points: list[int] = []
        """The numbers of the representatives."""
        self.batches: list[Points] = []
        """Their data."""

    def complete(self, before_batch: Callable[[int], None]) -> None:
        """Select until no point is left. `before_batch` is told how many are."""
        size = min(FIRST_BATCH, self._most)
        while True:
            found = Uncovered.joined(self._shards.ask(Nearest.candidates, size))
            before_batch(found.left)
            if not len(found.points):
                return
            points = found.points[: 1 + np.searchsorted(found.priorities.cumsum(), BATCH_LETTERS)]
            data = fetch(self._shards, points)
            chosen = self._threshold.cover(data, partial(self._among, points, data))
            self.batches.append(take(data, chosen))
            self._shards.post(
                Nearest.accept, self.batches[-1], found.ranks[chosen], len(self.points)
            )
            self.points += points[chosen].tolist()
            size = min(max(FIRST_BATCH, 2 * len(chosen)), self._most)

    def resume(self, points: Ints) -> None:
        """Start from these representatives, which the shards have taken in."""
        self.points = points.tolist()
        parts = np.split(points, range(self._most, len(points), self._most))
        self.batches = [fetch(self._shards, part) for part in parts]

    def _among(self, points: Ints, data: Points) -> Floats:
        parts = self._shards.ask(Nearest.distances, np.sort(points), data)
        return np.concatenate(parts, axis=1)[:, np.argsort(np.argsort(points))]
