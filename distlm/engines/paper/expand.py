"""Expand-Landmarks (the paper's Algorithms 3 to 7): the coordinator.

The paper pops all landmark-point pairs from one heap. Only two kinds of pair can change the
components: one that activates a ball, and one in a shard's spanning forest. The coordinator merges
those into one ordered stream for one union-find, and finds by counting when n' points are covered.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from distlm.core.points import Ints
from distlm.engines.common.keys import LOW, distance_of
from distlm.engines.common.union_find import find, union
from distlm.engines.paper.balls import NEVER, Balls, Growths, forests
from distlm.engines.paper.ranks import select
from distlm.shard.calls import Shards


class Time(NamedTuple):
    """A landmark-point pair's place in the order. `stamp` is its distance above its landmark."""

    stamp: int
    point: int

    @property
    def radius(self) -> float:
        return distance_of(self.stamp)

    @property
    def landmark(self) -> int:
        return self.stamp & LOW


@dataclass(frozen=True)
class Expansion:
    """The whole history of the ball graph for one s_min. It serves every k."""

    s_min: int
    activations: list[Time]
    """Of the balls that ever reach s_min points, in order."""
    merges: list[tuple[Time, int]]
    """Each time that joined two components, with the other landmark."""
    counts: list[tuple[Time, int]]
    """The number of components from each time on."""
    coverage: dict[int, Time | None]
    """When each n' is reached, if ever."""
    n_landmarks: int

    def counts_once_covered(self, n_prime: int) -> list[tuple[Time, int]]:
        covered = self.coverage[n_prime]
        if covered is None:
            return []
        passed = sum(time <= covered for time, _ in self.counts)
        return [(covered, self.counts[passed - 1][1]), *self.counts[passed:]]

    def stop(self, k: int, n_prime: int) -> Time | None:
        """The pair after which the paper's loop returns, or None for no-cluster."""
        return next((time for time, count in self.counts_once_covered(n_prime) if count == k), None)

    def components(self, stop: Time) -> Ints:
        """Each landmark's component at `stop`, or -1 if its ball is still too small."""
        sets = np.arange(self.n_landmarks)
        for time, other in self.merges:
            if time <= stop:
                union(sets, time.landmark, other)
        active = [time.landmark for time in self.activations if time <= stop]
        groups = np.full(self.n_landmarks, -1, np.int64)
        groups[active] = np.unique([find(sets, item) for item in active], return_inverse=True)[1]
        return groups


def expand_landmarks(
    shards: Shards,
    n: int,
    n_landmarks: int,
    s_mins: Sequence[int],
    n_primes: Sequence[int],
    sampled: bool = False,
) -> list[Expansion]:
    """Run for each s_min and each n' at once, on all `n` points or on the shards' sample."""
    point_bits, distance_bits = range(n.bit_length()), range(32, 63)
    shards.build(Balls, max(s_mins), sampled)
    activations = select(
        lambda probes: shards.total(Balls.count_below, probes),
        lambda bounds: shards.ask(Balls.within, bounds),
        *(np.tile(s_mins, (n_landmarks, 1)), n, [*point_bits, *distance_bits]),
        radix=4,
    ).keys.T.copy()
    np.minimum(activations, NEVER, out=activations)
    shards.build(Growths, activations, sampled)
    streams = forests(shards.ask(Growths.streams))

    ranks = np.tile(n_primes, (len(s_mins), 1))
    covered = select(
        lambda probes: shards.total(Growths.count_clustered, probes, None),
        lambda bounds: shards.ask(Growths.within, bounds, None),
        *(ranks, n, [*range(n_landmarks.bit_length()), *distance_bits]),
        radix=10,
    )
    stamps = covered.keys
    points = select(
        lambda probes: shards.total(Growths.count_clustered, probes, stamps),
        lambda bounds: shards.ask(Growths.within, bounds, stamps),
        *(ranks - covered.below, covered.equal * (stamps < NEVER), point_bits),
        radix=10,
    ).keys
    expansions = []
    for i, s_min in enumerate(s_mins):
        times = map(Time, stamps[i].tolist(), points[i].tolist())
        coverage = {
            n_prime: time if time.stamp < NEVER else None
            for n_prime, time in zip(n_primes, times, strict=True)
        }
        expansions.append(_coordinate(s_min, activations[i], streams[i], coverage))
    return expansions


def _coordinate(
    s_min: int, keys: Ints, stream: Ints, coverage: dict[int, Time | None]
) -> Expansion:
    activations = sorted(
        Time(key & ~LOW | landmark, key & LOW)
        for landmark, key in enumerate(keys.tolist())
        if key < NEVER
    )
    events = sorted([[*time, -1] for time in activations] + stream.tolist())
    sets, components, merges, counts = np.arange(len(keys)), 0, [], []
    for time, together in groupby(events, lambda event: Time(event[0], event[1])):
        before = components
        for _, _, other in together:
            if other < 0:
                components += 1
            elif union(sets, time.landmark, other):
                components -= 1
                merges.append((time, other))
        if components != before:
            counts.append((time, components))
    return Expansion(s_min, activations, merges, counts, coverage, len(keys))
