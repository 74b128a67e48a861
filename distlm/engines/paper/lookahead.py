"""Guess the next landmarks from a sample, so that one pass over the data answers many queries.

The driver knows each candidate's d_min exactly, and estimates only where the top q begins. The
shards then check every guess, so the landmarks stay those of the serial rule.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Floats, Ints, Points, take
from distlm.engines.common import keys
from distlm.engines.paper.frontier import Frontier, Preview, rising
from distlm.shard.calls import Shards
from distlm.shard.records import fetch

_MOST_CANDIDATES = 8192
_PROBES = np.linspace(-2.4, 2.4, 9)
"""In standard deviations from where the top q should begin in the sample."""
_WINDOW = np.arange(-2, 2)
"""The rising entries around a guess whose ranks are checked. They show a near miss's right pick."""


@dataclass(frozen=True)
class Guesses:
    points: Ints
    """The landmark that is already certain, then the guesses."""
    data: Points
    rivals: Ints
    """Row j holds consecutive rising entries of the stream of the pick after ``points[j]``."""
    rival_keys: Ints

    def picks(self, ranks: Ints, q: int) -> Ints:
        """The pick after each of `points` if those are right, or -1 where `ranks` cannot tell."""
        first = np.argmax((ranks < q) & (self.rival_keys > keys.LOW), axis=1)
        found = np.full(len(self.points), -1)
        found[: len(first)] = np.where(first > 0, self.rivals[np.arange(len(first)), first], -1)
        return found


class Lookahead:
    def __init__(
        self,
        shards: Shards,
        prepare: Callable[[Points], Callable[[Points], Floats]],
        *,
        n: int,
        seed: int,
        depth: int,
        sample_size: int,
    ) -> None:
        """`prepare` turns points into a function that gives the distances from queries to them."""
        self._shards, self._prepare = shards, prepare
        self._n, self._seed, self._depth = n, seed, depth
        self._sample = np.unique(keys.uniform_points(seed, keys.MAX_POINTS + 1, 0, sample_size, n))
        self._ties = keys.shuffled(seed, self._sample)
        self._to_sample = prepare(fetch(shards, self._sample))
        self._known: dict[int, Floats] = {}
        """The last pass's distances to the sample."""
        self._sample_d_min = {0: np.full(len(self._sample), np.inf, np.float32)}
        """By the number of landmarks, for each at which the last pass may have ended."""

    def guess(self, t: int, landmark: int, q: int, most: int) -> Guesses:
        length = 6 * self._n // q
        # The first landmarks each change d_min so much that a wrong one spoils all that follow.
        depth = min(self._depth, most, 4 + 2 * t)
        streams = [
            keys.uniform_points(self._seed, t + 1 + j, 0, length, self._n)
            for j in range(min(depth, _MOST_CANDIDATES // length))
        ]
        points = np.concatenate([[landmark], *streams])
        sample_d_min = self._sample_d_min.get(t)
        if sample_d_min is None:
            sample_d_min = np.concatenate(self._shards.ask(Frontier.d_min_at, self._sample))
        data, d_min, outside = self._preview(points, sample_d_min, q)
        to_candidates, ties = self._prepare(data), keys.shuffled(self._seed, points)

        chosen, rivals, rival_keys, known, after = [0], [], [], {}, {}
        for start in range(1, len(points), length):
            query, point = take(data, np.array(chosen[-1:])), int(points[chosen[-1]])
            known[point] = self._known[point] if point in self._known else self._to_sample(query)[0]
            after[t + len(chosen)] = sample_d_min = np.minimum(sample_d_min, known[point])
            d_min = np.minimum(d_min, to_candidates(query)[0])
            edge = keys.LOW
            if outside:
                ranked = np.partition(keys.pack(sample_d_min, self._ties), outside - 1)
                edge = max(edge, ranked[outside - 1])
            found = keys.pack(d_min[start : start + length], ties[start : start + length])
            if not len(places := rising(found)):
                break
            first = int(np.searchsorted(found[places], edge, side="right"))
            window = places.take(first + _WINDOW, mode="clip")
            rivals.append(points[start + window])
            rival_keys.append(np.where(first + _WINDOW < 0, keys.LOW, found[window]))
            if first == len(places) or len(chosen) == depth:
                break
            chosen.append(start + places[first])
        self._known, self._sample_d_min = known, after
        tables = (np.array(it, np.int64).reshape(-1, len(_WINDOW)) for it in (rivals, rival_keys))
        return Guesses(points[chosen], take(data, np.array(chosen)), *tables)

    def _preview(self, points: Ints, sample_d_min: Floats, q: int) -> tuple[Points, Floats, int]:
        """The data and d_min of `points`, and how much of the sample lies outside the top q.

        A sample's chance excess of far points lasts for many picks, so exact ranks correct it.
        """
        size = len(self._sample)
        inside = size * q / self._n
        places = np.unique(np.clip(inside + np.sqrt(inside) * _PROBES, 0, size - 1).astype(int))
        probes = np.sort(keys.pack(sample_d_min, self._ties))[::-1][places]
        distinct, order = np.unique(points, return_inverse=True)
        found = Preview.joined(self._shards.ask(Frontier.preview, distinct, probes))
        inside = min(max(1, round(np.interp(q, found.ranks, places))), size)
        return take(found.data, order), found.d_min[order], size - inside if q < self._n else 0
