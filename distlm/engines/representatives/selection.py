"""Landmark-Selection until every point is within a threshold of a landmark, its representative.

The rule is serial: the first point that has no representative becomes one. A batch of such points
is settled among itself, and only those that stand query the shards. The result is therefore the
serial rule's at any batch size.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from distlm.core.points import Floats, Ints, Points, take
from distlm.engines.representatives.nearest import Candidates, Nearest
from distlm.engines.representatives.threshold import Threshold
from distlm.shard.calls import Shards
from distlm.shard.records import fetch

_FIRST_BATCH = 32
_FEWEST_BATCHES = 16
"""The pairs within a batch are computed twice, so a batch is a small share of the points."""
_MOST_LETTERS = 1 << 21
"""Of a batch of sequences, which every shard is sent."""


class RepresentativeSelection:
    def __init__(self, shards: Shards, threshold: Threshold, n: int) -> None:
        self._shards, self._threshold = shards, threshold
        self._most = min(threshold.most_in_batch, max(n // _FEWEST_BATCHES, _FIRST_BATCH))
        self.points: list[int] = []
        """The numbers of the representatives."""
        self.batches: list[Points] = []
        """Their data."""

    def complete(self, before_batch: Callable[[Ints], None]) -> None:
        """Select until no point is left. `before_batch` hears `Candidates.left`."""
        size = min(_FIRST_BATCH, self._most)
        while True:
            found = Candidates.merged(self._shards.ask(Nearest.candidates, size))
            before_batch(found.left)
            if not len(found.points):
                return
            points = found.points[: 1 + np.searchsorted(found.lengths.cumsum(), _MOST_LETTERS)]
            data = fetch(self._shards, points)
            standing = self._threshold.standing(data, partial(self._among, points, data))
            self.batches.append(take(data, standing))
            self._shards.post(
                Nearest.accept, self.batches[-1], found.ranks[standing], len(self.points)
            )
            self.points += points[standing].tolist()
            size = min(max(_FIRST_BATCH, 2 * len(standing)), self._most)

    def resume(self, points: Ints) -> None:
        """Start from these representatives, which the shards have taken in."""
        self.points = points.tolist()
        parts = np.split(points, range(self._most, len(points), self._most))
        self.batches = [fetch(self._shards, part) for part in parts]

    def _among(self, points: Ints, data: Points) -> Floats:
        parts = self._shards.ask(Nearest.distances, np.sort(points), data)
        return np.concatenate(parts, axis=1)[:, np.argsort(np.argsort(points))]
