"""The new records on their shards, and the *trial*: some of them, mixed with old landmarks."""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distlm.core.points import Array, Ints, Points, concat, count, is_sparse, take
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.layers import Layer
from distlm.engines.common.rules import Rule
from distlm.shard.files import Writer
from distlm.shard.labels import Labels, PointLabels, Tally
from distlm.shard.reading import Loader
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief, merged


@dataclass(frozen=True)
class Crossing:
    """How the trial's homes meet the old ones. -1 is no home."""

    homes: Ints
    old_homes: Ints
    counts: Ints
    """The new records that have each such pair of homes."""
    landmark_homes: Ints
    """The trial's home of each old landmark in it."""

    @classmethod
    def merged(cls, parts: list[Self]) -> Self:
        homes, old, counts, landmarks = map(
            np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)
        )
        pairs, order = np.unique([homes, old], axis=1, return_inverse=True)
        return cls(pairs[0], pairs[1], np.bincount(order.ravel(), counts).astype(int), landmarks)

    def with_records(self, flags: Array, old_homes: Ints) -> "Crossing":
        """With the flagged landmarks counted among the new records instead."""
        homes = self.landmark_homes
        moved = Crossing(homes[flags], old_homes[flags], np.ones(flags.sum(), int), homes[:0])
        return Crossing.merged([replace(self, landmark_homes=homes[~flags]), moved])


def in_form_of(model: Points, points: Points) -> Points:
    """Return `points` as sparse or dense vectors, whichever `model` is."""
    if is_sparse(model) == is_sparse(points):
        return points
    from scipy import sparse

    return sparse.csr_array(points) if is_sparse(model) else points.toarray()


class Additions(Part):
    """It lies outside every scope, and carries labels from the trial's to that of the result."""

    @brief()
    def __init__(self, shard: Shard) -> None:
        self._shard, self._loader, self._records = shard, shard[Loader], shard[Records]
        self._old = self._found = Labels.empty(self._records.n_points)
        self._origins = np.zeros(0, np.int64)
        """For each point of the trial here, its place among the new points, or -1 - j for old
        landmark j."""
        self._trial = self._loader

    @merged(Tally.summed)
    def label(self, rule: Rule, landmarks: Points) -> Tally:
        """By the old rule."""
        self._old = rule.label(self._shard, landmarks)
        return Tally.of(self._old)

    def choose(self, only_homeless: bool, landmarks: Points | None) -> tuple[int, int]:
        """Put the trial together, and return its records and points here."""
        records, read = self._records, self._loader.contents
        origins = np.flatnonzero((self._old.clusters < 0) | (not only_homeless))
        points = read.points if len(origins) else None
        if 0 < len(origins) < records.n_points:
            points = take(points, origins)
        read = replace(read, points=points, positions=records.records_of(origins))
        if landmarks is not None and points is not None:
            # Each goes before a new point, at even steps, so that all shards share the work.
            before = np.arange(count(landmarks)) * records.n // count(landmarks)
            own, places = np.flatnonzero(records.holds(before)), records.local(before)
            order = np.insert(origins, places, len(origins) + np.arange(len(own)))
            points = take(concat([points, in_form_of(points, take(landmarks, own))]), order)
            origins = np.insert(origins, places, -1 - own)
            bare = dict.fromkeys(("positions", "ids", "headers", "texts"))
            read = replace(read, size=len(origins), points=points, **bare)  # type: ignore[arg-type]
        self._origins, self._trial = origins, copy.copy(self._loader)
        self._trial.contents = read
        return read.size, len(origins)

    @brief()
    def enter_trial(self, scope: str) -> None:
        self._shard.enter(scope)
        self._shard.place(Loader, self._trial)

    @merged(Crossing.merged)
    def take_labels(self) -> Crossing:
        """Keep the labels that an engine gave the trial."""
        found, is_new = self._shard[PointLabels].labels, self._origins >= 0
        places, size = self._origins[is_new], self._records.n_points
        self._found = Labels.empty(size)
        if found.alignments is not None:
            self._found = replace(self._found, alignments=np.zeros(size, found.alignments.dtype))
        for name, values in vars(self._found).items():
            if values is not None:
                values[places] = getattr(found, name)[is_new]
        homes, old = self._found.clusters[places], self._old.clusters[places]
        return Crossing.merged(
            [Crossing(homes, old, np.ones(len(old), int), found.clusters[~is_new])]
        )

    @brief()
    def origins(self, points: Ints) -> tuple[Ints, Ints]:
        """For the sorted `points` of the trial that are here: the origin, and the old rule's home.

        An origin is a number among all new points, or -1 - j for old landmark j.
        """
        origins = self._origins[self._shard[Records].local(points)]
        homes = np.append(self._old.clusters, -1)[np.maximum(origins, -1)]
        return np.where(origins < 0, origins, origins + self._records.first_point), homes

    @merged(Tally.summed)
    def combine(self, layer: Layer | None) -> Tally:
        labels = layer.over(self._old, self._found) if layer else self._old
        return self._shard[PointLabels].set(labels)


@dataclass(frozen=True, kw_only=True)
class Trial(Dataset):
    """To an engine it is an input like any other."""

    records_per_shard: Ints

    @classmethod
    def of(cls, data: Dataset, only_homeless: bool, landmarks: Points | None) -> "Trial":
        records, points = np.array(data.pool.tell(Additions.choose, only_homeless, landmarks)).T
        sizes = {"n_records": int(records.sum()), "points_per_shard": points, "warnings": []}
        return cls(**vars(data) | sizes, records_per_shard=records)

    def open_scope(self, name: str) -> None:
        self.pool.post(Additions.enter_trial, name)
        firsts = (np.cumsum([0, *it]) for it in (self.records_per_shard, self.points_per_shard))
        self.pool.build(Records, self.metric, next(firsts), next(firsts))
        self.pool.build(PointLabels)
        self.pool.build(Writer)
