"""Landmark-Selection as a greedy cover: the first uncovered point becomes the next landmark.

The rule is serial, but a batch of uncovered points is queried at once. A candidate *stands* unless
an earlier one that stands covers it, and only those that stand are refined into profiles. Once all
of those are final they are the serial rule's landmarks, whatever the size of the batch.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from distlm.core.points import Array, Ints, Points, take
from distlm.engines.common.cover import Uncovered, greedy_cover
from distlm.engines.families import parameters as p
from distlm.engines.families.cover import Cover, Probes, Trial, distinct_pairs
from distlm.engines.families.evidence import Evidence, Grade
from distlm.sequences.hits import Queries, Search
from distlm.shard.calls import Shards
from distlm.shard.records import fetch


@dataclass(frozen=True)
class Limits:
    """Where selection stops even though points are left."""

    landmarks: float = np.inf
    queries: float = np.inf
    """No landmark is begun once the earlier ones have taken this many."""
    waste: float = np.inf
    """Queries by candidates that do not become landmarks. It bounds only the batches."""


@dataclass
class Landmarks:
    """What selection has done so far."""

    points: list[int] = field(default_factory=list)
    profiles: list[Array | None] = field(default_factory=list)
    spent: int = 0
    """Queries by the landmarks."""
    wasted: int = 0
    """Queries by other candidates."""


class CoverSelection:
    def __init__(self, shards: Shards, search: Search, evidence: Evidence) -> None:
        self._shards, self._search, self._evidence = shards, search, evidence
        self._size = p.FIRST_BATCH
        self.landmarks = Landmarks()

    def extend(self, grade: Grade, limits: Limits, after_batch: Callable[[int], None]) -> None:
        """Select until all points reach `grade`. `after_batch` hears how many do not yet."""
        done = self.landmarks
        while len(done.points) < limits.landmarks and done.spent < limits.queries:
            spare = max(limits.waste - done.wasted, 0)
            size = int(min(self._size, p.MOST_IN_BATCH, 1 + spare / p.MOST_ROUNDS))
            first = Uncovered.joined(self._shards.ask(Cover.candidates, grade, size))
            after_batch(first.left)
            if not first.left:
                return
            batch = _Candidates(first.ranks, self._evidence.cut(fetch(self._shards, first.points)))
            room = Limits(limits.landmarks - len(done.points), limits.queries - done.spent)
            while not batch.is_final[standing := batch.standing(room)].all():
                self._query(batch, standing[~batch.is_final[standing]], grade)
            self._shards.post(Cover.accept, batch.probes(standing), len(done.points))
            done.points += first.points[standing].tolist()
            done.profiles += [batch.profiles[i] for i in standing.tolist()]
            done.spent += int(batch.queries[standing].sum())
            done.wasted += int(batch.queries.sum() - batch.queries[standing].sum())
            self._resize(batch, len(standing))

    def _query(self, batch: "_Candidates", members: Ints, grade: Grade) -> None:
        """One more query for each of `members`, and its next profile if it has earned one."""
        probes = batch.probes(members)
        trial = Trial.joined(self._shards.ask(Cover.trial, probes, batch.ranks, grade))
        batch.set_covers(members, trial.covers)
        hits, relatives, diverged = trial.counts
        grows = (relatives > p.GROWTH * batch.relatives[members]) & (diverged > 0)
        batch.queries[members] += 1
        batch.hits[members], batch.relatives[members] = hits, relatives
        batch.is_final[members] = True
        # Beyond the first cover, landmarks are to split families, which profiles would not.
        if self._search.has_profiles and grade == Grade.COVERED:
            refined = np.flatnonzero(grows & (batch.queries[members] < p.MOST_ROUNDS))
            if len(refined):
                owners, ranks = trial.relatives
                last = ranks[np.searchsorted(owners, refined, side="right") - 1]
                self._refine(batch, members[refined], probes[refined], last)

    def _refine(self, batch: "_Candidates", members: Ints, probes: Probes, last: Array) -> None:
        parts = self._shards.ask(Cover.aligned, probes, last)
        owners = np.concatenate([part.probes for part in parts])
        order = distinct_pairs(owners, np.concatenate([part.ranks for part in parts]))
        rows = [row for part in parts for row in part.rows]
        margins = np.concatenate([part.significance for part in parts]) - self._evidence.chance
        rows = [rows[i] for i in order.tolist()]
        for i, found in self._search.refined(probes.queries, owners[order], rows, margins[order]):
            batch.profiles[members[i]], batch.is_final[members[i]] = found, False

    def _resize(self, batch: "_Candidates", n_standing: int) -> None:
        """Large batches are cheaper for each query, but waste more while families are large."""
        size = len(batch.ranks)
        wanted = 2 * size if 4 * n_standing >= 3 * size else max(p.FIRST_BATCH, n_standing * 3 // 2)
        most_hits = max(p.HITS_PER_POINT * self._evidence.n, p.FEWEST_HITS)
        self._size = max(1, min(wanted, most_hits * size // max(int(batch.hits.sum()), 1)))


class _Candidates:
    """Candidates in the order of their ranks, with what their latest queries found."""

    def __init__(self, ranks: Array, sequences: Points) -> None:
        self.ranks, self._sequences = ranks, sequences
        self.profiles: list[Array | None] = [None] * len(ranks)
        self.queries, self.hits, self.relatives = np.zeros((3, len(ranks)), np.int64)
        self.is_final = np.zeros(len(ranks), bool)
        self._covers: list[list[int]] = [[] for _ in ranks]

    def probes(self, members: Ints) -> Probes:
        """The last query of each member that is final, and the next one of each other."""
        profiles = [self.profiles[i] for i in members.tolist()]
        rounds = self.queries[members] - self.is_final[members]
        queries = Queries(take(self._sequences, members), profiles)
        return Probes(self.ranks[members], rounds, queries)

    def set_covers(self, members: Ints, pairs: Ints) -> None:
        for member in members.tolist():
            self._covers[member] = []
        for member, covered in zip(members[pairs[0]].tolist(), pairs[1].tolist(), strict=True):
            self._covers[member].append(covered)

    def standing(self, room: Limits) -> Ints:
        found = greedy_cover(len(self.ranks), self._covers.__getitem__)
        queries = (self.queries + ~self.is_final)[found]
        fits = (np.arange(len(found)) < room.landmarks) & (
            queries.cumsum() - queries < room.queries
        )
        return found[fits]
