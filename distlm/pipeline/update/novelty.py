"""Which of the trial's groups are new clusters, and which old clusters it links."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from distlm.core.points import Array, Ints
from distlm.engines.common.levels import Levels
from distlm.pipeline.update.additions import Crossing

_FEW = 0.4
"""A group is new if it holds at most this share of the old landmarks that it should. From 0.25 to
0.6, the mean accuracy in benchmarks/updates.py changes by under 0.01."""
_CHANCE, _CHANCE_IF_FINER = 0.1, 1e-4
"""Of holding so few by luck. The engine vouches for its own level, but finer ones offer hundreds of
slices, of which some are lucky."""
_MOST_OLD = 3
"""Old records for each new one in a new cluster. They keep their numbers, so it parts them."""
_FEWEST = 5
"""New records, for a cluster among those that the old rule has labelled."""
_MANY = 0.25
"""Of a group's records. Fewer, given to a cluster, are strays at its border and link nothing."""
_FINE_ENOUGH = 0.75
"""Groups for each old cluster. A coarser cut of the trial joins clusters that nothing links."""


@dataclass(frozen=True)
class Verdict:
    """For each home of the trial."""

    groups: Ints
    """At the trial's own level. The new homes of one group are one cluster."""
    is_new: Array
    anchors: Ints
    """The old home that its group is nearest to, or -1."""


class Novelty:
    """What each home of the trial holds.

    Attributes
    ----------
    clusters
        Of each old home, and then -1. A home that only a finer level keeps counts as a cluster.
    """

    def __init__(
        self, crossing: Crossing, old: Levels, sizes: Ints, homes: Array, tried: Ints
    ) -> None:
        """`homes` are those of all old landmarks, and `tried` names the ones in the trial."""
        numbers, k = old.numbers, len(sizes)
        finer = (old.clusters[old.own :] >= 0).any(axis=0)
        self.clusters = np.append(np.where(finer & (numbers < 0), k, numbers), -1)
        self._crossing, self._k = crossing, k
        self._homes, self._landmarks = homes[tried], self.clusters[homes[tried]]
        self._records = self.clusters[crossing.old_homes]
        each = np.bincount(self.clusters[homes] + 1, minlength=k + 2)[self._landmarks + 1]
        self._weights = np.concatenate([[0], sizes, [0]])[self._landmarks + 1] / each
        """The old records that each landmark in the trial stands for."""

    def verdict(self, levels: Levels, led: Ints) -> Verdict:
        """`led` names the homes that have a new record as a landmark, which can represent them."""
        # A home in no group is one of its own.
        table = levels.clusters
        table = np.where(table < 0, table.max(initial=0) + 1 + np.arange(table.shape[1]), table)
        chances = np.where(np.arange(len(table)) > levels.own, _CHANCE_IF_FINER, _CHANCE)
        is_new = np.any(list(map(self._are_new, table, chances)), axis=0)
        groups = table[levels.own].astype(np.int64)
        led = led[led >= 0]
        is_new &= np.isin(groups, groups[led[is_new[led]]])
        return Verdict(groups, is_new, self._anchors(2 * groups + is_new, is_new))

    def _are_new(self, groups: Ints, chance: float) -> Array:
        """For each home, whether the old rule left most of its group out, or landmarks avoid it.

        If the records that the old rule gave to a cluster were like its old members, they would
        spread over the groups as its landmarks do, however many or few they are.
        """
        crossing, clusters, size = self._crossing, self._records + 1, int(groups.max()) + 2
        records, landmarks = (
            np.append(groups + 1, 0)[homes] for homes in (crossing.homes, crossing.landmark_homes)
        )

        def total(values: Array, of: Ints = records) -> Array:
            return np.bincount(of, values, size)[1:]

        given = np.bincount(clusters, crossing.counts)[clusters]
        tried = np.bincount(self._landmarks + 1, minlength=self._k + 2)[clusters]
        expected = total((clusters > 0) * crossing.counts * tried / given)
        held, n = total(self._landmarks >= 0, landmarks), total(crossing.counts)
        left_out = total((clusters == 0) * crossing.counts)
        is_avoided = (held <= _FEW * expected) & (n >= _FEWEST)
        is_avoided &= total(self._weights, landmarks) < _MOST_OLD * n
        share = expected / np.maximum(expected + n, 1)
        is_avoided &= bdtr(held, (held + n).astype(int), share) <= chance
        is_left_out = (n > 0) & (2 * left_out >= n) & (held <= _FEW * left_out)
        return (is_avoided | is_left_out)[groups]

    def _anchors(self, groups: Ints, is_new: Array) -> Ints:
        """A home of the old cluster that most of a group is in. A new group may be in none."""
        crossing = self._crossing
        own = np.append(crossing.homes, crossing.landmark_homes)
        homes = np.append(crossing.old_homes, self._homes)
        counts: Array = np.append(crossing.counts, np.ones(len(self._homes)))
        clusters = self.clusters[homes]
        has_records = np.isin(groups, groups[crossing.homes[crossing.homes >= 0]])
        votes = (own >= 0) & has_records[own] & ((clusters >= 0) | is_new[own])
        own, homes, counts, clusters = (it[votes] for it in (own, homes, counts, clusters))
        _, places, pairs = np.unique(
            [groups[own], clusters], axis=1, return_index=True, return_inverse=True
        )
        firsts = places[np.argsort(-np.bincount(pairs.ravel(), counts), kind="stable")]
        firsts = firsts[np.unique(groups[own[firsts]], return_index=True)[1]]
        anchors = np.full(groups.max() + 1, -1)
        anchors[groups[own[firsts]]] = np.where(clusters[firsts] >= 0, homes[firsts], -1)
        return anchors[groups]

    def linked(self, levels: Levels) -> list[list[int]]:
        """Sets of old clusters that meet in one group of the trial which has new records.

        A cluster is in a group if most of its landmarks are, or many of the group's new records.
        """
        crossing, clusters = self._crossing, self._landmarks
        enough = int(_FINE_ENOUGH * len(np.unique(clusters[clusters >= 0])))
        for level in levels.clusters[levels.own :]:
            groups = np.append(level + 1, 0)
            if len(np.unique(groups[crossing.landmark_homes[clusters >= 0]])) >= enough:
                break
        sizes = np.bincount(groups[crossing.homes], crossing.counts, groups.max() + 1)
        held, n = _summed(groups[crossing.landmark_homes], clusters, np.ones(len(clusters)))
        held = held[:, 2 * n > np.bincount(clusters + 1)[held[1] + 1]]
        given, n = _summed(groups[crossing.homes], self._records, crossing.counts)
        given = given[:, n >= np.maximum(_MANY * sizes[given[0]], _FEWEST)]
        own, clusters = np.unique(np.hstack([held, given]), axis=1)
        is_real = (own > 0) & (sizes[own] > 0) & (clusters >= 0) & (clusters < self._k)
        sets = np.split(clusters[is_real], np.flatnonzero(np.diff(own[is_real])) + 1)
        return list(map(list, sorted({tuple(it.tolist()) for it in sets if len(it) > 1})))


def _summed(a: Array, b: Array, counts: Array) -> tuple[Ints, Array]:
    """Return the distinct pairs, with shape (2, pairs), and the sum of each one's counts."""
    pairs, order = np.unique(np.array([a, b], np.int64), axis=1, return_inverse=True)
    return pairs, np.bincount(order.ravel(), counts)
