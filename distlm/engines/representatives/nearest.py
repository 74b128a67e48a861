"""A shard's side of picking representatives: each point's nearest one within the threshold.

All shards agree on the order of visits: by length for sequences, and then by *rank*, a seeded hash.
A string's rank comes from its letters, so that equal strings are one entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Points, is_strings, string_buffers
from distlm.engines.common import keys
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.engines.common.keys import ranks_of
from distlm.engines.representatives.threshold import MATCH, Threshold, no_matches
from distlm.shard.labels import ALIGNMENT, Labels, PointLabels, Tally
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged

_SAVED = np.dtype([("point", "<u4"), *((name, MATCH[name]) for name in MATCH.names or ())])


@dataclass(frozen=True)
class Candidates:
    """The first points that have no representative, in the order of visits."""

    lengths: Ints
    """All 1, unless they are visited longest first."""
    ranks: Array
    points: Ints
    most: int
    left: Ints
    """How many points have no representative, and the sum of their `lengths`."""

    @classmethod
    def merged(cls, parts: list[Self]) -> Self:
        """Of the copies of a string, the first in the input remains."""
        columns = zip(*((it.lengths, it.ranks, it.points) for it in parts), strict=True)
        lengths, ranks, points = map(np.concatenate, columns)
        most, firsts = parts[0].most, _visits(lengths, ranks)[0]
        left, firsts = np.sum([it.left for it in parts], axis=0), firsts[:most]
        return cls(lengths[firsts], ranks[firsts], points[firsts], most, left)


def _visits(lengths: Ints, ranks: Array) -> tuple[Ints, Ints]:
    """The first point of each entry in the order of visits, and each point's entry."""
    _, firsts, inverse = np.unique(ranks, return_index=True, return_inverse=True)
    order = np.argsort(-lengths[firsts], kind="stable")
    return firsts[order], np.argsort(order)[inverse]


class Nearest(Part):
    def __init__(self, shard: Shard, threshold: Threshold, seed: int) -> None:
        self._records = records = shard[Records]
        self._shard, self._threshold = shard, threshold
        lengths = np.ones(records.n_points, np.int64)
        if is_strings(records.points):
            ranks = ranks_of(records.points, seed)
            lengths = np.diff(string_buffers(records.points)[0]) if threshold.aligns else lengths
        else:
            ranks = keys.shuffled(seed, records.numbers()).astype(np.uint64)
        self._firsts, self._entries = _visits(lengths, ranks)
        self._lengths, self._ranks = lengths[self._firsts], ranks[self._firsts]
        self._copies, self._by_rank = np.bincount(self._entries), np.argsort(self._ranks)
        self._matches = no_matches(len(self._firsts))
        self._targets = None
        if records.n_points:
            self._targets = threshold.prepare(records.points, self._firsts, records.workspace)

    @merged(Candidates.merged)
    def candidates(self, most: int) -> Candidates:
        free = np.flatnonzero(self._matches["owner"] < 0)
        copies, first = self._copies[free], free[:most]
        left = np.array([copies.sum(), copies @ self._lengths[free]], np.int64)
        points = self._records.first_point + self._firsts[first]
        return Candidates(self._lengths[first], self._ranks[first], points, most, left)

    def distances(self, points: Ints, queries: Points) -> Floats:
        """From the queries to those of the sorted `points` that are here."""
        records = self._records
        if not len(places := records.local(points)):
            return np.zeros((len(points), 0), np.float32)
        index = records.metric.prepare_some(records.points, places, replace(records.workspace))
        with self._shard.closing(index):
            return index.distances(queries)

    def accept(self, representatives: Points, ranks: Array | None, first: int) -> None:
        """Take in the representatives from number `first` on. Each takes the point of its rank."""
        if self._targets is None:
            return
        if ranks is not None:
            places = np.searchsorted(self._ranks, ranks, sorter=self._by_rank)
            entries = self._by_rank[np.minimum(places, len(self._ranks) - 1)]
            own = np.flatnonzero(self._ranks[entries] == ranks)
            matches = np.zeros(len(own), MATCH)
            matches["owner"] = first + own
            self._matches[entries[own]] = matches
        self._targets.offer(representatives, first, self._matches)

    @merged(Tally.summed)
    def label(self) -> Tally:
        return self._shard[PointLabels].set(self.labels())

    def labels(self) -> Labels:
        matches, alignments = self._matches[self._entries], None
        confidence = np.maximum(self._threshold.confidence(matches["distance"]), 0)
        if self._threshold.aligns:
            alignments = np.empty(len(matches), ALIGNMENT)
            alignments["length"] = self._lengths[self._entries]
            alignments["is_reversed"] = matches["is_reversed"]
        return Labels(matches["owner"].copy(), confidence.astype(np.float32), alignments)

    def save(self, folder: Location, prefix: str, first: int) -> list[ShardFile]:
        """Write the matches with the representatives from number `first` on."""
        records = self._records
        places = np.flatnonzero((self._matches["owner"] >= first)[self._entries])
        if not len(places):
            return []
        saved = np.empty(len(places), _SAVED)
        saved["point"] = records.first_point + places
        saved[list(MATCH.names or ())] = self._matches[self._entries[places]]
        stem = f"{prefix}-matches-{first}"
        return [write_file(folder, stem, saved, records.first_point, records.n_points)]

    def restore(self, folder: Location, files: Sequence[ShardFile]) -> None:
        for _, saved, _, _ in read_files(folder, files, self._records):
            points = saved["point"].astype(np.int64)
            matches = saved[list(MATCH.names or ())][self._records.holds(points)]
            self._matches[self._entries[self._records.local(points)]] = matches

    def close(self) -> None:
        if self._targets:
            self._targets.close()
