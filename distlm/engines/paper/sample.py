"""The shard part behind the landmark graphs: the sampled points, and their nearest landmarks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distlm.core.points import Floats, Ints
from distlm.engines.common.distances import DistanceMatrix
from distlm.engines.common.graph import Links
from distlm.engines.paper.answers import Answers
from distlm.engines.paper.frontier import Frontier
from distlm.engines.paper.links import distance_histogram, links_of
from distlm.engines.paper.neighbours import Weighting
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged


@dataclass(frozen=True)
class Outline:
    """What the driver needs of the sample before it can weigh links."""

    size: int
    histograms: Ints
    """Of the distances to the nearest m landmarks, for each m asked for."""
    between: Floats
    """From all landmarks to those of these shards, in the order of their points."""

    @staticmethod
    def joined(parts: Sequence["Outline"]) -> "Outline":
        return Outline(
            sum(part.size for part in parts),
            np.sum([part.histograms for part in parts], axis=0),
            np.concatenate([part.between for part in parts], axis=1),
        )


def _sum_each(parts: list[list[Links]]) -> list[Links]:
    return [Links.summed(links) for links in zip(*parts, strict=True)]


class Sample(Part):
    """The answers of the first landmarks, for all points here and for a seeded sample of them."""

    def __init__(
        self, shard: Shard, n_landmarks: int, landmark_traits: Floats | None, below: int, m: int
    ) -> None:
        """It takes the points whose hash is `below` a limit, and finds `m` neighbours for each."""
        self._records = records = shard[Records]
        scale, distances = records.metric.scale, shard[DistanceMatrix].rows[:n_landmarks]
        traits = scale.traits(records.points) if records.n_points else None
        self.all = self._sample = Answers(scale, distances, landmark_traits, traits)
        self._sampled = np.flatnonzero(shard[Frontier].ties < np.int64(below))
        # What is derived from one set of landmarks gives its room back to the next.
        self.workspace = replace(records.workspace)
        if len(self._sampled) < records.n_points:
            self._sample = self.all.columns(self._sampled, self.workspace)
        self._near = self._sample.neighbours(m)

    @merged(Outline.joined)
    def outline(self, sizes: Sequence[int], landmarks: Ints) -> Outline:
        histograms = np.array([distance_histogram(self._near, m) for m in sizes])
        between = self.all.distances[:, self._records.local(landmarks)]
        return Outline(len(self._sampled), histograms, between)

    @merged(_sum_each)
    def links(self, weightings: Sequence[Weighting]) -> list[Links]:
        size = len(self.all.distances)
        return [links_of(self._near, weighting, size) for weighting in weightings]

    def view(self, sampled: bool) -> tuple[Floats, Ints]:
        """The distances to the sample or to all points, and those points' numbers."""
        if sampled:
            return self._sample.distances, self._records.first_point + self._sampled
        return self.all.distances, self._records.numbers()
