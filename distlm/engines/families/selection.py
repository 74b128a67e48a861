"""Landmark-Selection as a greedy cover: the first uncovered point becomes the next landmark.

The rule is serial, but a batch of uncovered points is queried at once. A candidate *stands* unless
an earlier one that stands covers it, and only those that stand are refined into profiles. Once all
of those are final they are the serial rule's landmarks, whatever the size of the batch.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from distlm.core.points import Array, Ints, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.engines.common.cover import Uncovered, greedy_cover
from distlm.engines.families import parameters as p
from distlm.engines.families.cover import Cover
from distlm.engines.families.evidence import Evidence, Grade
from distlm.engines.families.index import NO_LIMIT, Index, Thinning
from distlm.engines.families.searcher import Probes, Searcher, Trial
from distlm.sequences.hits import Queries, Search
from distlm.sequences.homology.text import gathered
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
    thinning: Thinning = field(default_factory=Thinning)


class CoverSelection:
    def __init__(self, shards: Shards, search: Search, evidence: Evidence, memory: int) -> None:
        """`memory` is the least that any machine has."""
        memory = max(memory, p.LEAST_MEMORY)
        self._shards, self._search, self._evidence = shards, search, evidence
        self._size = p.FIRST_BATCH
        self._most_residues = min(p.BATCH_RESIDUES, memory // p.MEMORY_PER_RESIDUE)
        self._most_hits = min(p.HITS_PER_SHARD * shards.size, memory // p.MEMORY_PER_HIT)
        self.index, self.landmarks = Index(shards, search, evidence, memory), Landmarks()

    def extend(
        self, grade: Grade, limits: Limits, before_batch: Callable[[Uncovered], None]
    ) -> None:
        """Select until all points reach `grade`. `before_batch` hears of those that do not yet."""
        done = self.landmarks
        while len(done.points) < limits.landmarks and done.spent < limits.queries:
            spare = max(limits.waste - done.wasted, 0)
            size = int(min(self._size, p.MOST_IN_BATCH, 1 + spare / p.MOST_ROUNDS))
            first = Uncovered.joined(self._shards.ask(Cover.candidates, grade, size))
            before_batch(first)
            if not first.left:
                return
            thins = grade == Grade.COVERED and len(done.thinning.limits) == len(done.points)
            stop = min(limits.landmarks, self._thin() if thins else np.inf)
            self.index.hold(done.thinning.before(len(done.points)) if thins else 0)
            sequences = self._evidence.cut(fetch(self._shards, first.points))
            ends = string_buffers(sequences)[0]
            size = max(int(np.searchsorted(ends, self._most_residues)) - 1, 1)
            batch = _Candidates(first.ranks[:size], sequences, grade)
            room = Limits(stop - len(done.points), limits.queries - done.spent)
            while not batch.is_final[standing := batch.standing(room)].all():
                self._query(batch, standing[~batch.is_final[standing]])
            self._accept(batch, standing, thins)
            done.points += first.points[standing].tolist()
            self._resize(batch, standing)

    def _thin(self) -> int:
        """Thin the index if that is due and worth it. Returns the landmarks at which it next is."""
        count, thinning, due = len(self.landmarks.points), self.landmarks.thinning, p.FIRST_THINNING
        while due < count:
            due *= 2
        if due == count and self.index.is_worth_thinning(thinning.before(count), count):
            thinning.thinned_at.append(count)
        return 2 * due if due == count else due

    def _query(self, batch: "_Candidates", members: Ints) -> None:
        """One more query for each of `members`, and its next profile if it has earned one."""
        shards, probes = self._shards, batch.probes(members)
        trial = Trial.joined(shards.shuffle(Searcher.deal_seeds, Searcher.take_seeds, probes))
        batch.set_covers(members, trial.covers)
        (hits, relatives, diverged), (owners, ranks) = trial.counts, trial.relatives
        grows = (relatives > p.GROWTH * batch.relatives[members]) & (diverged > 0)
        batch.queries[members] += 1
        batch.hits[members], batch.relatives[members] = hits, relatives
        batch.is_final[members], batch.limits[members] = True, NO_LIMIT
        at_limit = np.arange(len(owners)) - np.searchsorted(owners, owners) == p.UNSETTLED - 1
        batch.limits[members[owners[at_limit]]] = ranks[at_limit]
        grows &= batch.queries[members] < p.MOST_ROUNDS
        # Beyond the first cover, landmarks are to split families, which profiles would not.
        if self._search.has_profiles and probes.grade == Grade.COVERED and grows.any():
            last = np.zeros(len(members), np.uint64)
            last[grows] = ranks[np.searchsorted(owners, np.flatnonzero(grows), side="right") - 1]
            parts = shards.exchange(Searcher.deal_relatives, Searcher.take_relatives, last)
            for i, profile in chain.from_iterable(parts):
                batch.profiles[members[i]], batch.is_final[members[i]] = profile, False

    def _accept(self, batch: "_Candidates", standing: Ints, thins: bool) -> None:
        done, numbers = self.landmarks, np.full(len(batch.ranks), -1)
        numbers[standing] = len(done.points) + np.arange(len(standing))
        limits = batch.limits if thins else np.full_like(batch.limits, NO_LIMIT)
        self._shards.shuffle(Searcher.deal_entries, Cover.take_entries, numbers, limits)
        self._shards.post(Cover.mark, batch.ranks[standing], len(done.points))
        done.thinning.limits += limits[standing].tolist() * thins
        done.profiles += [batch.profiles[i] for i in standing.tolist()]
        done.spent += int(batch.queries[standing].sum())
        done.wasted += int(batch.queries.sum() - batch.queries[standing].sum())

    def _resize(self, batch: "_Candidates", standing: Ints) -> None:
        """Large batches are cheaper for each query, but waste more while families are large."""
        size, count = len(batch.ranks), len(standing)
        # The rest may have been left for want of room.
        asked = int(np.flatnonzero(batch.queries)[-1]) + 1
        is_thrifty = 4 * count >= 3 * asked
        growth = 3 if 8 * count >= 7 * asked else 1
        wanted = (
            size + growth * asked
            if is_thrifty
            else max(p.FIRST_BATCH, count * size * 3 // (2 * asked))
        )
        self._size = max(1, min(wanted, self._most_hits * asked // max(int(batch.hits.sum()), 1)))


class _Candidates:
    """Candidates in the order of their ranks, with what their latest queries found."""

    def __init__(self, ranks: Array, sequences: Points, grade: Grade) -> None:
        self.ranks, self._sequences, self._grade = ranks, sequences, grade
        self.profiles: list[Array | None] = [None] * len(ranks)
        self.queries, self.hits, self.relatives = np.zeros((3, len(ranks)), np.int64)
        self.is_final, self.limits = np.zeros(len(ranks), bool), np.zeros_like(ranks)
        self._covers = np.zeros((2, 0), np.int64)
        """Pairs of a candidate and a later one that it covers, in the order of the first."""

    def probes(self, members: Ints) -> Probes:
        profiles = [self.profiles[i] for i in members.tolist()]
        queries = Queries(gathered([self._sequences], members, Workspace()), profiles)
        return Probes(self.ranks, members, queries, self._grade)

    def set_covers(self, members: Ints, pairs: Ints) -> None:
        kept = self._covers[:, ~np.isin(self._covers[0], members)]
        new = np.array([members[pairs[0]], pairs[1]])
        covers = np.hstack([kept, new[:, new[0] < new[1]]])
        self._covers = covers[:, np.argsort(covers[0])]

    def standing(self, room: Limits) -> Ints:
        owners, covered = self._covers
        starts = np.searchsorted(owners, np.arange(len(self.ranks) + 1)).tolist()
        found = greedy_cover(len(self.ranks), lambda i: covered[starts[i] : starts[i + 1]])
        queries = (self.queries + ~self.is_final)[found]
        fits = (np.arange(len(found)) < room.landmarks) & (
            queries.cumsum() - queries < room.queries
        )
        return found[fits]
