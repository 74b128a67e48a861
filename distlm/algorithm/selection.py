"""Landmark-Selection (the paper's Algorithm 2): the driver's side.

Pick t reads its own seeded stream of uniform points, and takes the first whose d_min is among the
q greatest. That is uniform over the q furthest, and needs only ranks, which are sums of counts.
A point at distance 0 from a landmark is never picked.
"""

from collections.abc import Callable

import numpy as np

from distlm.algorithm import keys
from distlm.algorithm.distances import DistanceMatrix
from distlm.algorithm.frontier import Candidates, Frontier
from distlm.algorithm.lookahead import Guesses, Lookahead
from distlm.core.points import Ints
from distlm.shard.calls import Shards
from distlm.shard.queries import Queries
from distlm.shard.records import fetch

_LONGEST_DRAW = 1 << 18


def prepare_selection(shards: Shards, seed: int) -> None:
    """Build the shard parts that `LandmarkSelection` calls. The matrix has no room yet."""
    shards.build(Queries)
    shards.build(DistanceMatrix)
    shards.build(Frontier, seed)


class LandmarkSelection:
    def __init__(self, shards: Shards, n: int, q: int, lookahead: Lookahead | None = None) -> None:
        self.landmarks: list[int] = []
        self.queries = 0
        """One-vs-all queries computed, wrong guesses included."""
        self.q = q
        self._shards, self._n, self._lookahead = shards, n, lookahead
        self._computed: dict[int, int] = {}
        """The point whose distances the shards hold for each pick."""

    def extend(self, iterations: int, after_pass: Callable[[], None] = lambda: None) -> None:
        """Select until there are `iterations` landmarks, or no distinct point is left."""
        if self.landmarks:
            # An interrupt in a notebook may have come between a pick and its commit.
            self._shards.tell(Frontier.commit, len(self.landmarks))
        while (t := len(self.landmarks)) < iterations:
            landmark = self._pick(t)
            if landmark is None:
                return
            guesses = Guesses(np.array([landmark]), np.empty((0, 2), np.int64))
            if self._lookahead:
                guesses = self._lookahead.guess(t, landmark, self.q, iterations - t)
            self._query(t, guesses.points)
            self._commit(guesses.points[: 1 + self._count_right(guesses)])
            after_pass()

    def adopt(self, landmarks: Ints) -> None:
        """Continue with landmarks that were selected before."""
        if len(landmarks):
            self._query(len(self.landmarks), landmarks)
            self._commit(landmarks)

    def _pick(self, t: int) -> int | None:
        q = self.q if t else self._n
        start, length = 0, min(8 * self._n // q + 8, _LONGEST_DRAW)
        while True:
            parts = self._shards.ask(Frontier.candidates, t, start, start + length)
            rising = Candidates.rising(
                np.concatenate([part.positions for part in parts]),
                np.concatenate([part.points for part in parts]),
                np.concatenate([part.keys for part in parts]),
            )
            limits = np.append(rising.keys, keys.LOW)
            *ranks, distinct = self._shards.total(Frontier.count_further, limits[None])[0]
            for point, rank in zip(rising.points, ranks, strict=True):
                if rank < q:
                    return int(point)
            if not distinct:
                return None
            start, length = start + length, min(4 * length, _LONGEST_DRAW)

    def _query(self, t: int, points: Ints) -> None:
        # A wrong guess rarely spoils those after it, so their answers wait for the next pass.
        new = np.flatnonzero([self._computed.get(t + j) != point for j, point in enumerate(points)])
        if len(new):
            queries = fetch(self._shards, points[new])
            self._shards.tell(DistanceMatrix.query, t + new, points[new], queries)
            self._computed.update(zip((t + new).tolist(), points[new].tolist(), strict=True))
            self.queries += len(new)

    def _count_right(self, guesses: Guesses) -> int:
        if not len(guesses.limits):
            return 0
        limits = np.concatenate([guesses.limits[:1], guesses.limits])
        taken, passed = self._shards.total(Frontier.count_further, limits)[1:].T
        right = (taken < self.q) & ((passed >= self.q) | (guesses.limits[:, 1] <= keys.LOW))
        return int(np.argmin(np.append(right, False)))

    def _commit(self, points: Ints) -> None:
        self.landmarks += points.tolist()
        self._shards.tell(Frontier.commit, len(self.landmarks))
