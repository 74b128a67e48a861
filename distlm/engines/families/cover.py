"""A shard's side of selection by cover: it answers queries, and keeps the hits of the landmarks.

Equal sequences are one entry, known to all shards by their *rank*: a seeded hash of the residues.
Selection visits the ranks in order, so its result does not depend on the order of the input either.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, concat, take
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.engines.common.cover import Uncovered, Visits
from distlm.engines.common.graph import Links
from distlm.engines.common.keys import ranks_of
from distlm.engines.families.best_hits import ENTRY, BestHits, LandmarkGroups
from distlm.engines.families.evidence import Evidence, Grade
from distlm.sequences.hits import Hits, Queries, Search, are_first
from distlm.sequences.homology.stretches import all_unknown
from distlm.shard.labels import Labels, PointLabels, Tally
from distlm.shard.records import Records
from distlm.shard.shard import SMALL, Part, Shard, brief, merged

_SAVED = np.dtype([("rank", "<u8"), *ENTRY.descr[1:]])
_COPIED = 1 << 13
"""Sequences at a time, since `take` needs 16 bytes for each residue."""


@dataclass(frozen=True)
class Probes:
    """Queries by candidates for a landmark. A rank and a round name one query."""

    ranks: Array
    rounds: Ints
    queries: Queries

    def __getitem__(self, rows: Ints) -> "Probes":
        return Probes(self.ranks[rows], self.rounds[rows], self.queries[rows])


@dataclass(frozen=True)
class Trial:
    """What probes found on some shards."""

    covers: Ints
    """Shape (2, pairs): a probe, and the place of a candidate that it covers."""
    counts: Ints
    """Shape (3, probes): the hits, the relatives, and the diverged ones among those."""
    relatives: tuple[Ints, Array]
    """The probes and ranks of each probe's first relatives, sorted."""

    @staticmethod
    def joined(parts: Sequence["Trial"]) -> "Trial":
        owners, ranks = map(np.concatenate, zip(*(part.relatives for part in parts), strict=True))
        order = distinct_pairs(owners, ranks)
        order = order[are_first(owners[order])]
        covers = np.concatenate([part.covers for part in parts], axis=1)
        counts = np.sum([part.counts for part in parts], axis=0)
        return Trial(covers, counts, (owners[order], ranks[order]))


def distinct_pairs(owners: Ints, ranks: Array) -> Ints:
    """The places of the distinct pairs, in their order. Several shards may hold one sequence."""
    order = np.lexsort((ranks, owners))
    owners, ranks, is_new = owners[order], ranks[order], np.ones(len(order), bool)
    is_new[1:] = (owners[1:] != owners[:-1]) | (ranks[1:] != ranks[:-1])
    return order[is_new]


@dataclass(frozen=True)
class Aligned:
    """Relatives, each with its residues along its probe."""

    probes: Ints
    ranks: Array
    significance: Floats
    rows: list[Array]


class Cover(Part):
    def __init__(self, shard: Shard, search: Search, evidence: Evidence, seed: int) -> None:
        self._records = records = shard[Records]
        self._labels, self._evidence = shard[PointLabels], evidence
        points = evidence.cut(records.points) if records.n_points else None
        ranks = ranks_of(points, seed) if records.n_points else np.zeros(0, np.uint64)
        self._visits = visits = Visits(ranks, first_point=records.first_point)
        self._ranks, self._firsts, self._copies = visits.ranks, visits.firsts, visits.copies
        self._best = BestHits(len(self._ranks), records.workspace)
        self._log: list[Array] = []
        """All entries that ever changed `_best`. They give it for fewer landmarks too."""
        self._answers: dict[tuple[int, int], Hits] = {}
        """Of the probes since the last `accept`. Only a cache, so a rebuilt shard can lack it."""
        self._index, self._unknown = None, np.zeros(0, np.int64)
        if records.n_points and evidence.stretches is not None:
            self._unknown = visits.entries[all_unknown(points)]
        if records.n_points:
            parts = np.split(self._firsts, range(_COPIED, len(self._firsts), _COPIED))
            distinct = concat([take(points, part) for part in parts])
            self._index = search.prepare(distinct, records.workspace)

    @brief(SMALL)
    @merged(Uncovered.joined)
    def candidates(self, grade: Grade, count: int) -> Uncovered:
        return self._visits.first_of(np.flatnonzero(self._best.grades < grade), count)

    @merged(Trial.joined)
    def trial(self, probes: Probes, candidates: Array, grade: Grade) -> Trial:
        """Query, and say which of the `candidates`, which are sorted ranks, would reach `grade`."""
        hits, evidence = self._hits(probes), self._evidence
        ranks = self._ranks[hits.points]
        places = np.minimum(np.searchsorted(candidates, ranks), len(candidates) - 1)
        covers = (candidates[places] == ranks) & (evidence.grades(hits) >= grade)
        related = evidence.are_relatives(hits)
        kinds = True, related, related & evidence.are_diverged(hits)
        copies, size = self._copies[hits.points], len(probes.ranks)
        counts = np.array([np.bincount(hits.queries, copies * k, size) for k in kinds], np.int64)
        owners = hits.queries[related]
        first = are_first(owners)
        pairs = np.array([hits.queries[covers], places[covers]])
        return Trial(pairs, counts, (owners[first], ranks[related][first]))

    def aligned(self, probes: Probes, last_ranks: Array) -> Aligned:
        """Align each probe with its relatives up to its entry of `last_ranks`."""
        hits = self._hits(probes)
        is_early = self._ranks[hits.points] <= last_ranks[hits.queries]
        hits = hits[is_early & self._evidence.are_relatives(hits)]
        rows = self._index.aligned(probes.queries, hits) if self._index and len(hits) else []
        return Aligned(hits.queries, self._ranks[hits.points], hits.significance, rows)

    def accept(self, probes: Probes, first: int) -> None:
        """Make `probes` the landmarks from number `first` on."""
        hits = self._hits(probes)
        self._answers.clear()
        own, places = self._visits.find(probes.ranks)
        entries = np.zeros(len(hits) + len(own), ENTRY)
        entries["point"] = np.concatenate([hits.points, places])
        entries["landmark"] = first + np.concatenate([hits.queries, own])
        entries["weight"][: len(hits)] = self._evidence.weights(hits)
        entries["grade"] = np.append(self._evidence.grades(hits), [Grade.LANDMARK] * len(own))
        self._add(entries[np.argsort(entries["landmark"], kind="stable")])

    @merged(Links.summed)
    def links(self, n_landmarks: int) -> Links:
        none = Links(*np.zeros((2, 0), np.int64))
        return Links.summed([none, *self._best_among(n_landmarks).links(self._copies, n_landmarks)])

    @merged(Tally.summed)
    def label(self, choices: LandmarkGroups) -> Tally:
        return self._labels.set(self.labels(choices))

    def labels(self, choices: LandmarkGroups) -> Labels:
        found = self._best_among(len(choices.groups)).labels(choices)
        found.clusters[self._unknown], found.confidence[self._unknown] = -1, 0
        return Labels(found.clusters[self._visits.entries], found.confidence[self._visits.entries])

    def count_uncovered(self, n_landmarks: int) -> Array:
        return self._copies[self._best_among(n_landmarks).grades < Grade.COVERED].sum()

    def count_related(self, n_landmarks: int) -> Array:
        """For each landmark, the points that kept a clear hit of it, and its own copies."""
        counts = np.zeros(n_landmarks, np.int64)
        for part in self._log:
            clear = part[(part["grade"] >= Grade.RELATED) & (part["landmark"] < n_landmarks)]
            np.add.at(counts, clear["landmark"], self._copies[clear["point"]])
        return counts

    def save(self, folder: Location, prefix: str, first_landmark: int) -> list[ShardFile]:
        """Write the entries of the landmarks from that one on."""
        parts = [part[part["landmark"] >= first_landmark] for part in self._log]
        if not len(entries := np.concatenate([np.zeros(0, ENTRY), *parts])):
            return []
        saved, stem = entries.astype(_SAVED), f"{prefix}-hits-{first_landmark}"
        saved["rank"] = self._ranks[entries["point"]]
        return [write_file(folder, stem, saved, self._records.first_point, self._records.n_points)]

    def restore(self, folder: Location, files: Sequence[ShardFile]) -> None:
        for _, saved, here, _ in read_files(folder, files, self._records):
            rows, places = self._visits.find(saved["rank"])
            entries = saved[rows].astype(ENTRY)
            entries["point"], firsts = places, self._firsts[places]
            # A sequence with copies in several files takes the entries of only one.
            self._add(entries[(firsts >= here.start) & (firsts < here.stop)])

    def close(self) -> None:
        if self._index:
            self._index.close()

    def _hits(self, probes: Probes) -> Hits:
        """Those that weigh anything, without each probe's hit on itself."""
        names = list(zip(probes.ranks.tolist(), probes.rounds.tolist(), strict=True))
        new = np.flatnonzero([name not in self._answers for name in names])
        if len(new):
            found = self._index.hits(probes.queries[new]) if self._index else Hits.none()
            is_other = self._ranks[found.points] != probes.ranks[new][found.queries]
            found = found[is_other & (self._evidence.weights(found) > 0)]
            starts = np.searchsorted(found.queries, np.arange(len(new) + 1)).tolist()
            for j, probe in enumerate(new.tolist()):
                rank, round = names[probe]
                self._answers.pop((rank, round - 1), None)
                self._answers[rank, round] = found[starts[j] : starts[j + 1]]
        parts = [self._answers[name] for name in names]
        owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return replace(Hits.joined(parts), queries=owners)

    def _add(self, entries: Array) -> None:
        if len(changes := self._best.add(entries)):
            self._log.append(self._records.workspace.empty(len(changes), ENTRY))
            self._log[-1][:] = changes

    def _best_among(self, n_landmarks: int) -> BestHits:
        if all(part["landmark"][-1] < n_landmarks for part in self._log):
            return self._best
        best = BestHits(len(self._ranks), replace(self._records.workspace))
        for part in self._log:
            best.add(part[part["landmark"] < n_landmarks])
        return best
