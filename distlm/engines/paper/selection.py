"""Landmark-Selection (the paper's Algorithm 2): the driver's side.

Pick t reads its own seeded stream of uniform points, and takes the first whose d_min is among the
q greatest. That is uniform over the q furthest, and needs only ranks, which are sums of counts.
A point at distance 0 from a landmark is never picked.
"""

from collections.abc import Callable

import numpy as np

from distlm.core.points import Ints, Points, take
from distlm.engines.common import keys
from distlm.engines.common.distances import DistanceMatrix
from distlm.engines.paper.frontier import Frontier, StreamEntries
from distlm.engines.paper.lookahead import Lookahead
from distlm.shard.calls import Shards
from distlm.shard.queries import Querier
from distlm.shard.records import fetch

_LONGEST_DRAW = 1 << 18


def prepare_selection(shards: Shards, seed: int) -> None:
    """Build the shard parts that `LandmarkSelection` calls. The matrix has no room yet."""
    shards.build(Querier)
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
        self._certain: dict[int, int] = {}
        """The next pick, where the check of the last pass has shown it."""

    def extend(self, iterations: int, after_pass: Callable[[], None] = lambda: None) -> None:
        """Select until there are `iterations` landmarks, or no distinct point is left."""
        if self.landmarks:
            # An interrupt in a notebook may have come between a pick and its commit.
            self._shards.post(Frontier.commit, len(self.landmarks))
        while (t := len(self.landmarks)) < iterations:
            landmark, data = (self._certain[t], None) if t in self._certain else self._pick(t)
            if landmark is None:
                return
            if self._lookahead:
                self._guess_ahead(self._lookahead, t, landmark, iterations - t)
            else:
                self._query(t, np.array([landmark]), data)
                self._commit(np.array([landmark]))
            after_pass()

    def adopt(self, landmarks: Ints) -> None:
        """Continue with landmarks that were selected before."""
        if len(landmarks):
            self._query(len(self.landmarks), landmarks, fetch(self._shards, landmarks))
            self._commit(landmarks)

    def _pick(self, t: int) -> tuple[int | None, Points]:
        """The point, and its data."""
        q = self.q if t else self._n
        start, length = 0, min(8 * self._n // q + 8, _LONGEST_DRAW)
        while True:
            parts = self._shards.ask(Frontier.candidates, t, start, start + length)
            rising = StreamEntries.joined(parts)
            limits = np.append(rising.keys, keys.LOW)
            ranks = self._shards.total(Frontier.count_further, limits[None])[0]
            if len(inside := np.flatnonzero(ranks[:-1] < q)):
                return int(rising.points[inside[0]]), take(rising.data, inside[:1])
            if not ranks[-1]:
                return None, None
            start, length = start + length, min(4 * length, _LONGEST_DRAW)

    def _guess_ahead(self, lookahead: Lookahead, t: int, landmark: int, most: int) -> None:
        """One pass, in two rounds: guess, then query and check."""
        guesses = lookahead.guess(t, landmark, self.q, most)
        self._query(t, guesses.points, guesses.data)
        ranks = limits = guesses.rival_keys
        if len(limits):
            # Row 0 counts before the first of these landmarks, and is not needed.
            ranks = self._shards.total(Frontier.count_further, np.vstack([limits[0], limits]))[1:]
        picks = guesses.picks(ranks, self.q)
        right = int(np.argmin(np.append(picks[:-1] == guesses.points[1:], False)))
        self._commit(guesses.points[: 1 + right])
        self._certain = {t + 1 + right: int(picks[right])} if picks[right] >= 0 else {}

    def _query(self, t: int, points: Ints, data: Points) -> None:
        # A wrong guess rarely spoils those after it, so their answers wait for the next pass.
        new = np.flatnonzero([self._computed.get(t + j) != point for j, point in enumerate(points)])
        if len(new):
            # A costly query takes a round of its own: it may fail, and then must not be journalled.
            send = self._shards.post if self._lookahead else self._shards.tell
            send(DistanceMatrix.query, t + new, points[new], take(data, new))
            self._computed.update(zip((t + new).tolist(), points[new].tolist(), strict=True))
            self.queries += len(new)

    def _commit(self, points: Ints) -> None:
        self.landmarks += points.tolist()
        self._shards.post(Frontier.commit, len(self.landmarks))
