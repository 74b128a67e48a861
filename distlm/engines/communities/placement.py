"""The driver's side of placing landmarks where the data is: drawn in batches, and then centred."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from distlm.core.points import Array, Ints, Points
from distlm.core.workspace import aligned
from distlm.engines.communities import budget, parameters
from distlm.engines.communities.cells import Cells, Draw, merged_draws
from distlm.engines.communities.tree import Tree
from distlm.metrics.base import Metric
from distlm.metrics.nearest import VACANT
from distlm.shard.calls import Shards

_UNIT_BITS = 32
"""Below the greatest coordinate, for sums in integers."""
_SUMS = 1 << 21
"""That a shard sends in one round."""


@dataclass
class Placement:
    """The points drawn so far. The first `size` have been queried, and the rest come next."""

    points: list[int] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)
    """The key of each one's nearest landmark when it was drawn. They form a tree."""
    size: int = 0
    goal: int = 0
    """The number of landmarks at which the run next looks at the lists."""
    groups: int = 0
    batch: int = 0
    """The groups that lay apart before the last `cover`, and the points that it drew."""

    @property
    def landmarks(self) -> Ints:
        return np.array(self.points[: self.size], np.int64)

    def tree(self, size: int) -> Tree:
        return Tree(np.array(self.parents[:size], np.int64))

    def cover(self, shards: Shards, reaches: Array, groups: int) -> bool:
        """Make the next landmarks of points beyond their nearest one's reach, if there are any."""
        draws = merged_draws(shards.ask(Cells.uncovered, reaches))
        if not len(draws[0].points):
            return False
        del self.points[self.size :], self.parents[self.size :]
        self._append(draws)
        self.goal, self.groups, self.batch = len(self.points), groups, len(self.points) - self.size
        return True

    def extend(self, shards: Shards, size: int, query: Callable[[Ints], None]) -> None:
        """Draw until there are `size` landmarks, or no distinct point is left.

        `query` enters the next landmarks, and adds them to `size`.
        """
        while self.size < size and (self.size < len(self.points) or self._draw(shards)):
            query(np.array(self.points[self.size : size]))

    def _draw(self, shards: Shards) -> bool:
        """Half of a batch is uniform, so that outliers cannot take it all. The rest fills gaps.

        Most of that follows d_min squared, as in k-means++. A few are among the furthest points, as
        in the paper, which finds a small group that lies apart.
        """
        size = budget.batch(self.size)
        furthest = min(size // 3, parameters.MOST_FURTHEST)
        sizes = [
            (0, size - size // 2),
            (2, size // 2 - furthest),
            (parameters.FURTHEST_POWER, furthest),
        ]
        sizes = [it for it in sizes if it[1]]
        return self._append(merged_draws(shards.ask(Cells.draw, self.size, sizes)))

    def _append(self, draws: list[Draw]) -> bool:
        turns = np.concatenate([np.arange(len(it.points)) / it.size for it in draws])
        order = np.argsort(turns, kind="stable")
        points = np.concatenate([it.points for it in draws])[order]
        nearest = np.concatenate([it.nearest for it in draws])[order]
        # Equal points are equally far from the same landmark, so one of each key leaves no twins.
        marks = np.where(nearest == VACANT, -1 - points, nearest)
        kept = np.sort(np.unique(marks, return_index=True)[1])
        self.points += points[kept].tolist()
        self.parents += nearest[kept].tolist()
        return len(kept) > 0


def centred(shards: Shards, metric: Metric, landmarks: Points) -> Points | None:
    """The mean of each landmark's cell, if the metric has means.

    In many dimensions a mean has shed most of its points' noise.
    """
    if (places := metric.coordinates(landmarks)) is None:
        return None
    unit = math.ldexp(1, math.frexp(np.abs(places).max())[1] - _UNIT_BITS)
    means, (size, width) = aligned(places.shape, np.float32), places.shape
    for first in range(0, size, step := -(-_SUMS // width)):
        part = slice(first, min(first + step, size))
        sums = shards.total(Cells.sums, part.start, part.stop, width, unit)
        sizes = sums[:, -1:]
        found = (sums[:, :-1] * (unit / np.maximum(sizes, 1))).astype(np.float32)
        stays = sizes < 2
        if (invalid := metric.invalid(found)) is not None:
            stays |= invalid[:, None]
        means[part] = np.where(stays, places[part], found)
    return metric.from_coordinates(means)
