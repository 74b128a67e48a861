"""The final step: a point's cluster and confidence, from its distances to the landmarks alone."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numba import float32, int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count
from distlm.engines.common.rules import Rule
from distlm.engines.paper.answers import Answers
from distlm.engines.paper.neighbours import Neighbours, Weighting
from distlm.engines.paper.sample import Sample
from distlm.shard.labels import Labels, PointLabels, Tally
from distlm.shard.queries import slices
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief, merged


@dataclass(frozen=True)
class Vote(Rule):
    """The nearest landmarks vote.

    Ties go to the nearer or earlier landmark, so renumbering the clusters changes no point's.
    """

    name = "vote"

    groups: Ints
    """Each landmark's cluster, or -1 if it does not count."""
    weighting: Weighting | None = None
    """How the nearest landmarks vote. With None, the nearest wins."""
    pinned: tuple[int, ...] = ()
    """Landmarks whose own point stays in their cluster whatever the vote says."""
    limit: float | None = None
    """A point with no landmark this near, besides itself, gets -1."""

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        records = shard[Records]
        scale, labels = records.metric.scale, Labels.empty(records.n_points)
        traits = scale.traits(landmarks)
        for start, points, distances in slices(shard, landmarks):
            found = self.labels_of(Answers(scale, distances, traits, scale.traits(points)))
            part = labels.part(start, start + count(points))
            part.clusters[:], part.confidence[:] = found.clusters, found.confidence
        return labels

    def labels_of(self, answers: Answers) -> Labels:
        """A point at no finite distance from any landmark that counts gets -1."""
        labels = Labels.empty(answers.distances.shape[1])
        for block, at, start, size in answers.blocks(self.weighting is not None):
            self._apply(block, at, labels.part(start, start + size))
        for block, at, start, size in answers.blocks(True) if self.limit else ():
            is_far = Neighbours.of(block, 2, at, at + size).distances[0] > np.float64(self.limit)
            part = labels.part(start, start + size)
            part.clusters[is_far], part.confidence[is_far] = -1, 0
        return labels

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        values = {"weighting": self.weighting and asdict(self.weighting), "pinned": self.pinned}
        return values | {"limit": self.limit}, {"groups": self.groups}

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        weighting = values["weighting"] and Weighting(**values["weighting"])
        return cls(arrays["groups"], weighting, tuple(values["pinned"]), values.get("limit"))

    def _apply(self, distances: Floats, start: int, out: Labels) -> None:
        """Label as many columns as `out` holds, from `start` on."""
        stop = start + len(out.clusters)
        if self.weighting is None:
            _nearest_group(distances, start, self.groups, out.clusters, out.confidence)
            return
        near = Neighbours.of(distances, self.weighting.m, start, stop)
        weights, tally = self.weighting.weights(near), np.zeros(self.groups.max() + 1, np.int64)
        if self.weighting.shape == "evidence":
            # A group with many landmarks collects more chance hits.
            shares = (1 / np.sqrt(np.bincount(self.groups)[self.groups])).astype(np.float32)
            weights = np.ceil(weights.astype(np.float32) * shares[near.landmarks]).astype(np.int32)
        doubt = self.weighting.doubt
        _vote(near.landmarks, weights, doubt, self.groups, tally, out.clusters, out.confidence)
        for landmark in self.pinned:
            moved = (distances[landmark, start:stop] == 0) & (out.clusters != self.groups[landmark])
            out.clusters[moved], out.confidence[moved] = self.groups[landmark], 0


class Labeller(Part):
    """Labels the points by the distances that the shard holds, and remembers the labels before."""

    @brief()
    def __init__(self, shard: Shard) -> None:
        self._shard, self._labels = shard, shard[PointLabels]
        self._before, self._ks = self._labels.labels.clusters, (0, 0)

    @merged(Tally.summed)
    def label(self, rule: Vote) -> Tally:
        self._before = self._labels.labels.clusters
        self._ks = self._ks[1], int(rule.groups.max()) + 1
        return self._labels.set(rule.labels_of(self._shard[Sample].all))

    def changes(self) -> Ints:
        """The overlaps of the last two labellings. Unassigned points count as a cluster."""
        rows, columns = self._ks[0] + 1, self._ks[1] + 2
        cells = (self._before + 1) * columns + self._labels.labels.clusters + 2
        return np.bincount(cells, minlength=rows * columns).reshape(rows, columns)


@kernel((reads(float32, 2), int64, reads(int64), writes(int32), writes(float32)))
def _nearest_group(
    distances: Floats, start: int, groups: Ints, clusters: Array, confidence: Floats
) -> None:
    """Confidence is 1 - (distance to the own cluster) / (distance to the next)."""
    size = len(clusters)
    best, rival = np.empty(size, np.float32), np.empty(size, np.float32)
    for s in range(size):
        best[s], rival[s], clusters[s] = np.inf, np.inf, -1
    for landmark in range(len(groups)):
        group, row = np.int32(groups[landmark]), distances[landmark, start : start + size]
        for s in range(size if group >= 0 else 0):
            nearer = row[s] < best[s]
            loser = best[s] if nearer else row[s]
            rival[s] = loser if (clusters[s] != group) & (loser < rival[s]) else rival[s]
            clusters[s] = group if nearer else clusters[s]
            best[s] = row[s] if nearer else best[s]
    for s in range(size):
        confidence[s] = 1 - best[s] / rival[s] if best[s] < rival[s] else 0


@kernel(
    (*[reads(int32, 2)] * 2, int64, reads(int64), writes(int64), writes(int32), writes(float32))
)
def _vote(
    landmarks: Array,
    weights: Array,
    doubt: int,
    groups: Ints,
    tally: Ints,
    clusters: Array,
    confidence: Floats,
) -> None:
    """Confidence is the winner's lead over the runner-up, as a share of all weight."""
    for s in range(len(clusters)):
        nearest, whole, against = groups[np.uint32(landmarks[0, s])], 0, 0
        for i in range(len(weights)):
            whole += weights[i, s]
            against += weights[i, s] * (groups[np.uint32(landmarks[i, s])] != nearest)
        winner, most, next_most = nearest, whole, 0
        if against:
            most = 0
            for i in range(len(weights)):
                tally[groups[landmarks[i, s]]] += weights[i, s]
            for i in range(len(weights)):
                group = groups[landmarks[i, s]]
                next_most = max(next_most, min(most, tally[group]))
                if tally[group] > most:
                    winner, most = group, tally[group]
                tally[group] = 0
        clusters[s] = winner if whole else -1
        confidence[s] = (most - next_most) / max(whole + doubt, 1)
