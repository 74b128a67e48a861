"""How new sequences get their families: the landmarks search them, and the hits vote."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Points
from distlm.engines.common.keys import ranks_of
from distlm.engines.common.rules import Rule
from distlm.engines.families.best_hits import LandmarkGroups
from distlm.engines.families.cover import Cover, Probes
from distlm.engines.families.evidence import Evidence, Grade
from distlm.sequences.hits import Queries
from distlm.shard.labels import Labels
from distlm.shard.records import Records
from distlm.shard.shard import Shard

_MOST_PAIRS, _FEWEST_QUERIES = 1 << 28, 256
"""Of one batch. In the worst case, all its pairs are hits."""


@dataclass(frozen=True)
class HitVote(Rule):
    name = "hits"

    ballot: LandmarkGroups
    profiles: Sequence[Array | None]
    search: dict[str, Any]
    """The constants of the metric's search."""
    n: int
    """The points of the run, which decide what a hit is worth."""
    evidence: dict[str, Any] | None = None
    """The rest of the run's `Evidence`."""

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        records, size = shard[Records], len(self.profiles)
        search = records.metric.search(0)
        assert search
        evidence = Evidence.restored(self.n, self.evidence or {})
        queries = Queries(landmarks := evidence.cut(landmarks), self.profiles)
        probes = Probes(ranks_of(landmarks, 0), np.zeros(size, np.int64), queries)
        cover = Cover(shard, search.with_constants(self.search), evidence, 0)
        step = max(_FEWEST_QUERIES, _MOST_PAIRS // max(records.n_points, 1))
        with shard.closing(cover):
            for first in range(0, size, step):
                cover.accept(probes[np.arange(first, min(first + step, size))], first)
            return cover.labels(self.ballot)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        values = {"search": self.search, "n": self.n, "least_grade": int(self.ballot.least)}
        arrays = {"groups": self.ballot.groups, "is_lone": self.ballot.is_lone}
        values["evidence"] = self.evidence
        return values, arrays | packed(self.profiles)

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        ballot = LandmarkGroups(arrays["groups"], arrays["is_lone"], Grade(values["least_grade"]))
        return cls(ballot, unpacked(arrays), values["search"], values["n"], values.get("evidence"))


def packed(profiles: Sequence[Array | None]) -> dict[str, Array]:
    """All rows in one array, and how many belong to each profile."""
    lengths = np.array([0 if profile is None else len(profile) for profile in profiles], np.int64)
    rows = [profile for profile in profiles if profile is not None]
    return {"profiles": np.concatenate(rows or [np.zeros((0, 0), np.int8)]), "lengths": lengths}


def unpacked(arrays: Mapping[str, Array]) -> list[Array | None]:
    bounds = pairwise([0, *np.cumsum(arrays["lengths"]).tolist()])
    return [arrays["profiles"][start:stop] if start < stop else None for start, stop in bounds]
