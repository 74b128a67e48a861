"""How new sequences get their families: the landmarks search them, and the hits vote."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Points
from distlm.engines.common.keys import ranks_of
from distlm.engines.common.rules import Rule
from distlm.engines.families.best_hits import LandmarkGroups, entries_of, settle
from distlm.engines.families.cover import Cover
from distlm.engines.families.evidence import Evidence, Grade
from distlm.engines.families.index import NO_LIMIT, Thinning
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
    thinning: Thinning | None = None
    seed: int = 0
    """Of the ranks that the thinning refers to."""

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        records, size, thinning = shard[Records], len(self.profiles), self.thinning or Thinning()
        evidence = Evidence.restored(self.n, self.evidence or {})
        cover, search = Cover(shard, evidence, self.seed), records.metric.search(0)
        assert search
        if not records.n_points:
            return cover.labels(self.ballot)
        queries = Queries(evidence.cut(landmarks), self.profiles)
        own, limits = ranks_of(queries.sequences, self.seed), np.full(size, NO_LIMIT, np.uint64)
        limits[: len(thinning.limits)] = thinning.limits
        step = max(_FEWEST_QUERIES, _MOST_PAIRS // records.n_points)
        edges = sorted({0, *thinning.thinned_at, len(thinning.limits), size})
        for start, stop in pairwise(edges):
            thinned_at = thinning.before(start) if start < len(thinning.limits) else 0
            searched = np.flatnonzero(cover.are_searched(thinned_at))
            if not len(searched):
                cover.mark(own[start:stop], start)
                continue
            sequences, ranks = cover.sequences(searched), cover.ranks[searched]
            index = search.with_constants(self.search).prepare(
                sequences, replace(records.workspace)
            )
            with shard.closing(index):
                for first in range(start, stop, step):
                    some = np.arange(first, min(first + step, stop))
                    entries = entries_of(index.hits(queries[some]), evidence, ranks, own[some])[1]
                    settle(entries, ranks, limits[some])
                    entries["point"], entries["landmark"] = (
                        searched[entries["point"]],
                        some[entries["landmark"]],
                    )
                    cover.take_entries([entries])
                    cover.mark(own[some], first)
            del index, sequences
        return cover.labels(self.ballot)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        values = {"search": self.search, "n": self.n, "least_grade": int(self.ballot.least)}
        arrays = {"groups": self.ballot.groups, "is_lone": self.ballot.is_lone}
        values["evidence"] = self.evidence
        if self.thinning:
            values |= {"thinned_at": self.thinning.thinned_at, "rank_seed": self.seed}
            arrays["rank_limits"] = np.array(self.thinning.limits, np.uint64)
        return values, arrays | packed(self.profiles)

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        ballot = LandmarkGroups(arrays["groups"], arrays["is_lone"], Grade(values["least_grade"]))
        rule = cls(ballot, unpacked(arrays), values["search"], values["n"], values.get("evidence"))
        if "thinned_at" not in values:
            return rule
        thinning = Thinning(arrays["rank_limits"].tolist(), values["thinned_at"])
        return replace(rule, thinning=thinning, seed=values["rank_seed"])


def packed(profiles: Sequence[Array | None]) -> dict[str, Array]:
    """All rows in one array, and how many belong to each profile."""
    lengths = np.array([0 if profile is None else len(profile) for profile in profiles], np.int64)
    rows = [profile for profile in profiles if profile is not None]
    return {"profiles": np.concatenate(rows or [np.zeros((0, 0), np.int8)]), "lengths": lengths}


def unpacked(arrays: Mapping[str, Array]) -> list[Array | None]:
    bounds = pairwise([0, *np.cumsum(arrays["lengths"]).tolist()])
    return [arrays["profiles"][start:stop] if start < stop else None for start, stop in bounds]
