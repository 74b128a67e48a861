"""The shard: its points, its L x n_i distances and its d_min. Every backend runs this class.

The driver calls the same method on all shards at once. Valid records are *points*, numbered across
the shards in input order. A shard may hold none.
"""

import os
import shutil
import socket
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distlm.algorithm.assignment import Labels, Rule
from distlm.algorithm.balls import Balls, Growth
from distlm.algorithm.frontier import Candidates, Frontier
from distlm.algorithm.graph import Links, distance_histogram
from distlm.algorithm.neighbours import Weighting
from distlm.core import machine
from distlm.core.errors import DistlmError, InputError
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Points, count, take
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.shard import files
from distlm.shard.answers import Answers, answer
from distlm.shard.duplicates import hashes
from distlm.shard.probes import Probes
from distlm.shard.records import read_records
from distlm.sources.base import Batch, Split

CONFIDENCE_BINS = 20
_ASSIGN_CELLS = 1 << 23


@dataclass(frozen=True)
class Room:
    """What one shard may use on its machine."""

    host: str
    memory: int
    disk: int
    unseen: Location | None
    """A local path that this machine lacks."""


@dataclass(frozen=True)
class Census:
    records: int
    points: int
    has_ids: bool
    notes: Counter[str]
    survey: Any


@dataclass(frozen=True)
class Identity:
    """Who a point is."""

    row: int
    id: str
    header: str | None


class Shard:
    def __init__(self, number: int, split: Split, shards_on_node: int) -> None:
        """`shards_on_node` counts the shards on this machine, this one included."""
        self._number, self._split, self._shards_on_node = number, split, shards_on_node
        self._index: Index | None = None
        self._closed = False

    def close(self) -> None:
        self._closed = True
        if self._index:
            self._index.close()

    # Loading

    def room(self, metric: Metric, memory: int | None, scratch: str | None) -> Room:
        metric.check()
        if scratch and not os.path.isdir(scratch):
            raise InputError(f"{scratch}: no such scratch folder on {socket.gethostname()}")
        free = int(0.85 * machine.free_memory())
        share = min(memory or free, free) // self._shards_on_node
        self._metric, self._workspace = metric, Workspace(share, scratch)
        with self._workspace.spilling():
            disk = shutil.disk_usage(scratch or tempfile.gettempdir()).free // self._shards_on_node
        return Room(socket.gethostname(), share, disk, self.unseen(self._split.locations()))

    def unseen(self, locations: Sequence[Location]) -> Location | None:
        return next((at for at in locations if at.is_local and not at.fs.exists(at.path)), None)

    def load(self, skip: bool, expected_bytes: int, set_aside: int, survey: bool) -> Census:
        """`set_aside` is the memory to leave for the arrays that cannot spill."""
        self._workspace.budget -= set_aside
        self._records = records = read_records(
            self._batches(), self._metric, skip, self._workspace, expected_bytes
        )
        summary = self._metric.statistics(records.points) if survey and records.n_points else None
        return Census(
            records.size, records.n_points, records.ids is not None, records.notes, summary
        )

    def _batches(self) -> Iterator[Batch]:
        for batch in self._split.batches():
            if self._closed:
                raise DistlmError("the run was stopped")
            yield batch

    def place(self, metric: Metric, first_rows: Ints, first_points: Ints) -> None:
        self._metric, self._n = metric, int(first_points[-1])
        self._first_row, self._start = (
            int(first_rows[self._number]),
            int(first_points[self._number]),
        )

    def id_hashes(self, n_shards: int) -> list[Array]:
        """The hashes of the ids here, dealt out by their range, one part for each shard."""
        ids = self._records.ids
        found = np.zeros(0, np.uint64) if ids is None else np.sort(hashes(ids))
        edges = np.array([max(1, (i << 64) // n_shards) for i in range(n_shards)], np.uint64)
        return np.split(found, np.searchsorted(found, edges))[1:]

    def repeats(self, *parts: Array) -> tuple[int, Array]:
        """How many hashes occur more than once, and the least few of them."""
        found = np.sort(np.concatenate(parts))
        repeated = np.unique(found[1:][found[1:] == found[:-1]])
        return len(repeated), repeated[:3]

    def ids_with(self, wanted: Array) -> list[str]:
        if (ids := self._records.ids) is None:
            return []
        found = hashes(ids)
        return [ids[int(at[0])].as_py() for h in wanted if len(at := np.flatnonzero(found == h))]

    # Landmark-Selection

    def prepare(self, seed: int) -> None:
        points, size = self._records.points, self._records.n_points
        self._index = self._metric.prepare(points, self._workspace) if size else None
        self._traits = self._metric.traits(points) if size else None
        self._frontier = Frontier(self._start, size, self._n, seed)
        self._distances: Floats = np.empty((0, size), np.float32)
        self._committed = 0
        self._labels, self._ks = Labels.empty(0), (0, 0)

    def reserve(self, n_landmarks: int) -> None:
        if n_landmarks > len(before := self._distances):
            self._distances = self._workspace.empty((n_landmarks, before.shape[1]), np.float32)
            self._distances[: len(before)] = before

    def candidates(self, pick: int, start: int, stop: int) -> Candidates:
        return self._frontier.candidates(pick, start, stop)

    def count_further(self, limits: Ints) -> Ints:
        return self._frontier.count_further(limits, self._distances[self._committed :])

    def fetch(self, points: Ints) -> tuple[Points, Floats] | None:
        mine = self._mine(points)
        return (take(self._records.points, mine), self._frontier.d_min[mine]) if len(mine) else None

    def d_min_at(self, points: Ints) -> Floats:
        return self._frontier.d_min[self._mine(points)]

    def query(self, slots: Ints, points: Ints, queries: Points) -> None:
        if self._index:
            answer(self._index, self._records.points, queries, self._distances, slots)
            self._distances[slots[self._holds(points)], self._mine(points)] = 0

    def probe(self, method: str, *args: Any) -> Any:
        probes = Probes(self._records, self._index, self._first_row, self._start)
        return getattr(probes, method)(*args)

    def commit(self, n_landmarks: int) -> None:
        self._frontier.fold(self._distances[self._committed : n_landmarks])
        self._committed = n_landmarks

    def save(self, folder: Location, prefix: str, first_landmark: int) -> list[files.Piece]:
        distances = self._distances[: self._committed]
        return files.save_pieces(folder, prefix, distances, first_landmark, self._start)

    def restore(self, folder: Location, pieces: list[files.Piece], n_landmarks: int) -> None:
        files.load_pieces(folder, pieces, self._distances, self._start)
        self.commit(n_landmarks)

    def _holds(self, points: Ints) -> Array:
        return (points >= self._start) & (points < self._start + self._records.n_points)

    def _mine(self, points: Ints) -> Ints:
        return points[self._holds(points)] - self._start

    # The landmark graph and Expand-Landmarks

    def focus(self, n_landmarks: int, landmark_traits: Floats | None, below: int, m: int) -> int:
        """Work with the first landmarks, and sample the points whose hash is `below` a limit."""
        distances = self._distances[:n_landmarks]
        self._all = Answers(self._metric, distances, landmark_traits, self._traits)
        self._sampled = np.flatnonzero(self._frontier.ties < np.int64(below))
        whole = len(self._sampled) == distances.shape[1]
        # What is derived from one set of landmarks gives its room back to the next.
        self._spare, self._sample = replace(self._workspace), self._all
        if not whole:
            self._sample = self._all.columns(self._sampled, self._spare)
        self._near = self._sample.neighbours(m)
        return len(self._sampled)

    def distances_to(self, points: Ints) -> Floats:
        return self._all.distances[:, self._mine(points)]

    def distance_histograms(self, sizes: Sequence[int]) -> Ints:
        return np.array([distance_histogram(self._near, m) for m in sizes])

    def links(self, weightings: Sequence[Weighting]) -> list[Links]:
        return [
            Links.of(self._near, weighting, len(self._all.distances)) for weighting in weightings
        ]

    def sort_balls(self, most: int, sampled: bool) -> None:
        self._balls = Balls(*self._view(sampled), most, replace(self._spare))

    def count_in_balls(self, probes: Ints) -> Ints:
        return self._balls.count_below(probes)

    def grow_balls(self, activations: Ints, sampled: bool) -> list[Ints]:
        del self._balls
        self._growths = [Growth(*self._view(sampled), row) for row in activations]
        return [growth.stream() for growth in self._growths]

    def count_clustered(self, probes: Ints, stamps: Ints | None) -> Ints:
        return np.array(
            [
                growth.count_before(probes[i], None if stamps is None else stamps[i])
                for i, growth in enumerate(self._growths)
            ]
        )

    def _view(self, sampled: bool) -> tuple[Floats, Ints]:
        if sampled:
            return self._sample.distances, self._start + self._sampled
        return self._all.distances, self._start + np.arange(self._records.n_points)

    # Labels

    def label(self, rule: Rule) -> Ints:
        self._before, self._labels = self._labels.clusters, self._all.labels(rule)
        self._ks = self._ks[1], int(rule.groups.max()) + 1
        return self._tally(rule)

    def changes(self) -> Ints:
        """The overlaps of the last two labellings. Unassigned points count as a cluster."""
        rows, columns = self._ks[0] + 1, self._ks[1] + 2
        cells = (self._before + 1) * columns + self._labels.clusters + 2
        return np.bincount(cells, minlength=rows * columns).reshape(rows, columns)

    def assign(self, landmarks: Points, rule: Rule) -> Ints:
        """Label the points by another run's landmarks, a slice at a time."""
        metric, self._labels = self._metric, Labels.empty(self._records.n_points)
        traits = metric.traits(landmarks)
        for start, points, distances in self._slices(landmarks):
            found = Answers(metric, distances, traits, metric.traits(points)).labels(rule)
            part = self._labels.part(start, start + count(points))
            part.clusters[:], part.confidence[:] = found.clusters, found.confidence
        return self._tally(rule)

    def measure(self, landmarks: Points) -> Floats:
        """Shape (records, landmarks), and infinite for an invalid record."""
        out = np.full((self._records.size, count(landmarks)), np.inf, np.float32)
        for start, points, distances in self._slices(landmarks):
            out[self._records.records_of(np.arange(start, start + count(points)))] = distances.T
        return out

    def _slices(self, landmarks: Points) -> Iterator[tuple[int, Points, Floats]]:
        slots = np.arange(count(landmarks))
        step = max(1024, int(min(_ASSIGN_CELLS, self._workspace.budget / 8)) // len(slots))
        for start in range(0, self._records.n_points, step):
            points = self._records.points[start : start + step]
            distances = np.empty((len(slots), count(points)), np.float32)
            self._index = self._metric.prepare(points, replace(self._workspace))
            answer(self._index, points, landmarks, distances, slots)
            self._index.close()
            yield start, points, distances

    def _tally(self, rule: Rule) -> Ints:
        """Points by cluster, from -1 up, and by confidence."""
        bins = np.minimum(
            (self._labels.confidence * CONFIDENCE_BINS).astype(np.int32), CONFIDENCE_BINS - 1
        )
        cells = (self._labels.clusters + 1) * CONFIDENCE_BINS + bins
        size = (rule.groups.max() + 2) * CONFIDENCE_BINS
        return np.bincount(cells, minlength=size).reshape(-1, CONFIDENCE_BINS)

    def identities(self, points: Ints) -> list[Identity]:
        ids, headers, found = self._records.ids, self._records.headers, []
        for record in self._records.records_of(self._mine(points)).tolist():
            row = self._first_row + record
            name = None if ids is None else ids[record].as_py()
            header = None if headers is None else headers[record].as_py()
            found.append(Identity(row, name or str(row), header))
        return found

    def rows(self, numbers: Ints) -> files.LabelledRows:
        """The result, with cluster c renamed to ``numbers[c]``."""
        records = self._records
        clusters = np.append(numbers, -1).astype(np.int32)[self._labels.clusters]
        labels = Labels(records.spread(clusters, -1), records.spread(self._labels.confidence, 0))
        return files.LabelledRows(self._first_row, records.ids, labels)

    def write_rows(self, numbers: Ints, folder: Location) -> str | None:
        if not self._records.size:
            return None
        name = f"part-{self._number:05d}.parquet"
        self.rows(numbers).write(folder / name)
        return name
