"""Guess the next landmarks from a sample, so that one pass over the data answers many queries.

The driver knows each candidate's d_min exactly, and estimates only where the top q begins. The
shards then check every guess, so the landmarks stay those of the serial rule.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distlm.algorithm import keys
from distlm.algorithm.frontier import Frontier
from distlm.core.points import Floats, Ints, Points, concat, take
from distlm.shard.calls import Shards
from distlm.shard.records import fetch

_MOST_CANDIDATES = 8192
_PROBES = np.linspace(-2.4, 2.4, 9)
"""In standard deviations from where the top q should begin in the sample."""


@dataclass(frozen=True)
class Guesses:
    points: Ints
    """The landmark that is already certain, then the guesses."""
    limits: Ints
    """For each guess, its key and the greatest key that was passed over for it."""


def _with_d_min(shards: Shards, points: Ints) -> tuple[Points, Floats]:
    """The data and the d_min of the given points."""
    distinct, order = np.unique(points, return_inverse=True)
    parts = shards.ask(Frontier.fetch, distinct)
    data = concat([found for found, _ in parts if found is not None])
    return take(data, order), np.concatenate([d_min for _, d_min in parts])[order]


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

    def guess(self, t: int, landmark: int, q: int, most: int) -> Guesses:
        length = 6 * self._n // q
        # The first landmarks each change d_min so much that a wrong one spoils all that follow.
        depth = min(self._depth, most, 4 + 2 * t, 1 + _MOST_CANDIDATES // length)
        streams = [
            keys.uniform_points(self._seed, t + j, 0, length, self._n) for j in range(1, depth)
        ]
        points = np.concatenate([[landmark], *streams])
        data, d_min = _with_d_min(self._shards, points)
        to_candidates, ties = self._prepare(data), keys.shuffled(self._seed, points)
        sample_d_min = np.concatenate(self._shards.ask(Frontier.d_min_at, self._sample))
        outside = self._outside(sample_d_min, q) if depth > 1 else 0

        chosen, limits, known = [0], [], {}
        for start in range(1, len(points), length):
            query, point = take(data, np.array(chosen[-1:])), int(points[chosen[-1]])
            known[point] = self._known[point] if point in self._known else self._to_sample(query)[0]
            sample_d_min = np.minimum(sample_d_min, known[point])
            d_min = np.minimum(d_min, to_candidates(query)[0])
            edge = keys.LOW
            if outside:
                ranked = np.partition(keys.pack(sample_d_min, self._ties), outside - 1)
                edge = max(edge, ranked[outside - 1])
            found = keys.pack(d_min[start : start + length], ties[start : start + length])
            first = int(np.argmax(found > edge))
            if found[first] <= edge:
                break
            chosen.append(start + first)
            limits.append((found[first], found[:first].max(initial=0)))
        self._known = known
        return Guesses(points[chosen], np.array(limits, np.int64).reshape(-1, 2))

    def _outside(self, sample_d_min: Floats, q: int) -> int:
        """How much of the sample lies outside the top q.

        A sample's chance excess of far points lasts for many picks, so exact ranks correct it.
        """
        size = len(self._sample)
        inside = size * q / self._n
        places = np.unique(np.clip(inside + np.sqrt(inside) * _PROBES, 0, size - 1).astype(int))
        probes = np.sort(keys.pack(sample_d_min, self._ties))[::-1][places]
        ranks = self._shards.total(Frontier.count_further, probes[None])[0]
        return size - min(max(1, round(np.interp(q, ranks, places))), size) if q < self._n else 0
