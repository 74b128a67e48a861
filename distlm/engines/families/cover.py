"""A shard's own sequences, and the hits that the landmarks have on them.

Equal sequences are one entry, known to all shards by their *rank*: a seeded hash of the residues.
Selection visits the ranks in order, so its result does not depend on the order of the input either.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlm.core.filesystem import Location
from distlm.core.points import Array, Ints, Points, string_buffers
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.engines.common.cover import Uncovered, Visits
from distlm.engines.common.graph import Links
from distlm.engines.common.keys import ranks_of
from distlm.engines.families.best_hits import ENTRY, BestHits, LandmarkGroups, joined_entries
from distlm.engines.families.blocks import Sequences, Teams
from distlm.engines.families.evidence import Evidence, Grade
from distlm.sequences.homology.stretches import all_unknown
from distlm.sequences.homology.text import gathered
from distlm.shard.labels import Labels, PointLabels, Tally
from distlm.shard.records import Records
from distlm.shard.shard import SMALL, Part, Shard, brief, merged

_SAVED = np.dtype([("rank", "<u8"), *ENTRY.descr[1:]])
_CUT = 1 << 13
"""Sequences that are cut at a time."""


class Cover(Part):
    def __init__(self, shard: Shard, evidence: Evidence, seed: int) -> None:
        self._records = records = shard[Records]
        self._labels, self._evidence, self._number = shard[PointLabels], evidence, shard.number
        ranks, is_unknown = np.zeros(records.n_points, np.uint64), np.zeros(records.n_points, bool)
        for start in range(0, records.n_points, _CUT):
            some = evidence.cut(records.points[(rows := slice(start, start + _CUT))])
            ranks[rows] = ranks_of(some, seed)
            is_unknown[rows] = evidence.stretches is not None and all_unknown(some)
        self._visits = visits = Visits(ranks, first_point=records.first_point)
        self.ranks, self._firsts, self._copies = visits.ranks, visits.firsts, visits.copies
        self._unknown = visits.entries[is_unknown]
        self._best = BestHits(len(self.ranks), records.workspace)
        self._log: list[Array] = []
        """All entries that ever changed `_best`. They give it for fewer landmarks too."""
        self._last_landmark = -1

    @brief(SMALL)
    @merged(Uncovered.joined)
    def candidates(self, grade: Grade, count: int) -> Uncovered:
        return self._visits.first_of(np.flatnonzero(self._best.grades < grade), count)

    def are_searched(self, thinned_at: int) -> Array:
        """Which entries stay in the index when it is thinned after so many landmarks."""
        return ~self._best.are_settled(thinned_at)

    def count_searched(self, *thinned_at: int) -> Array:
        """For each such number, the residues of the points that stay, copies included."""
        points = self._records.points
        lengths = np.diff(string_buffers(points)[0]) if self._records.n_points else self._copies
        stay = (self.are_searched(it)[self._visits.entries] for it in thinned_at)
        return np.array([lengths[it].sum() for it in stay])

    def sequences(self, entries: Ints) -> Points:
        """As they are searched."""
        workspace = replace(self._records.workspace)
        points = gathered([self._records.points], self._firsts[entries], workspace)
        return self._evidence.cut(points, workspace)

    def deal_sequences(
        self, n_shards: int, teams: Teams, thinned_at: int
    ) -> list[Sequences | None]:
        """Send each sequence that is to be searched to the first shard of its team."""
        dealt: list[Sequences | None] = [None] * n_shards
        entries = np.flatnonzero(self.are_searched(thinned_at))
        for leader, own in teams.dealt(self.ranks[entries], entries):
            columns = self.ranks[own], self._copies[own], own.astype(np.uint32)
            dealt[leader] = Sequences(self._number, self.sequences(own), *columns)
        return dealt

    def take_entries(self, parts: Sequence[Array | None]) -> None:
        """Take in the hits of some new landmarks."""
        if found := [part for part in parts if part is not None]:
            entries = joined_entries(found)
            self._add(entries[np.argsort(entries["landmark"], kind="stable")])

    @brief(SMALL)
    def mark(self, ranks: Array, first: int) -> None:
        """Note that those sequences are the landmarks from number `first` on."""
        rows, places = self._visits.find(ranks)
        entries = np.zeros(len(rows), ENTRY)
        entries["point"], entries["landmark"] = places, first + rows
        entries["grade"] = Grade.LANDMARK
        self._add(entries)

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
        saved["rank"] = self.ranks[entries["point"]]
        return [write_file(folder, stem, saved, self._records.first_point, self._records.n_points)]

    def restore(self, folder: Location, files: Sequence[ShardFile]) -> None:
        for _, saved, here, _ in read_files(folder, files, self._records):
            rows, places = self._visits.find(saved["rank"])
            entries = saved[rows].astype(ENTRY)
            entries["point"], firsts = places, self._firsts[places]
            # A sequence with copies in several files takes the entries of only one.
            self._add(entries[(firsts >= here.start) & (firsts < here.stop)])

    def _add(self, entries: Array) -> None:
        if len(changes := self._best.add(entries)):
            self._log.append(self._records.workspace.empty(len(changes), ENTRY))
            self._log[-1][:] = changes
            self._last_landmark = max(self._last_landmark, int(changes["landmark"].max()))

    def _best_among(self, n_landmarks: int) -> BestHits:
        if self._last_landmark < n_landmarks:
            return self._best
        best = BestHits(len(self.ranks), replace(self._records.workspace))
        for part in self._log:
            best.add(part[part["landmark"] < n_landmarks])
        return best
