"""A shard's part: each point's nearest representative within the threshold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Points, string_buffers
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.engines.common.cover import Uncovered, Visits
from distlm.engines.representatives.order import Order
from distlm.engines.representatives.threshold import MATCH, Threshold, no_matches
from distlm.shard.labels import ALIGNMENT, Labels, PointLabels, Tally
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged

_SAVED = np.dtype([("point", "<u4"), *((name, MATCH[name]) for name in MATCH.names or ())])


class Nearest(Part):
    def __init__(self, shard: Shard, threshold: Threshold, order: Order | None = None) -> None:
        self._records = records = shard[Records]
        self._shard, self._threshold, order = shard, threshold, order or shard[Order]
        self.visits = visits = Visits(order.ranks, order.priorities, records.first_point)
        self.matches = no_matches(len(visits.ranks))
        self.targets = None
        if records.n_points:
            self.targets = threshold.prepare(records.points, visits.firsts, records.workspace)

    @merged(Uncovered.joined)
    def candidates(self, count: int) -> Uncovered:
        return self.visits.first_of(np.flatnonzero(self.matches["owner"] < 0), count)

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
        if self.targets is None:
            return
        if ranks is not None:
            own, entries = self.visits.find(ranks)
            self.matches[entries] = 0
            self.matches["owner"][entries] = first + own
        self.targets.offer(representatives, first, self.matches)

    @merged(Tally.summed)
    def label(self) -> Tally:
        return self._shard[PointLabels].set(self.labels())

    def labels(self) -> Labels:
        matches, alignments = self.matches[self.visits.entries], None
        confidence = np.maximum(self._threshold.confidence(matches["distance"]), 0)
        if self._threshold.aligns:
            alignments = np.empty(len(matches), ALIGNMENT)
            alignments["length"] = (
                np.diff(string_buffers(self._records.points)[0]) if len(matches) else 0
            )
            alignments["is_reversed"] = matches["is_reversed"]
        return Labels(matches["owner"].copy(), confidence.astype(np.float32), alignments)

    def save(self, folder: Location, prefix: str, first: int) -> list[ShardFile]:
        """Write the matches with the representatives from number `first` on."""
        records = self._records
        places = np.flatnonzero((self.matches["owner"] >= first)[self.visits.entries])
        if not len(places):
            return []
        saved = np.empty(len(places), _SAVED)
        saved["point"] = records.first_point + places
        saved[list(MATCH.names or ())] = self.matches[self.visits.entries[places]]
        stem = f"{prefix}-matches-{first}"
        return [write_file(folder, stem, saved, records.first_point, records.n_points)]

    def restore(self, folder: Location, files: Sequence[ShardFile]) -> None:
        for _, saved, _, _ in read_files(folder, files, self._records):
            points = saved["point"].astype(np.int64)
            matches = saved[list(MATCH.names or ())][self._records.holds(points)]
            self.matches[self.visits.entries[self._records.local(points)]] = matches

    def close(self) -> None:
        if self.targets:
            self.targets.close()
