"""Pick each cluster's typical and borderline members, and a sample to count words in.

Every choice follows from a record's own row, home and confidence, and so never from its shard.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.engines.common.keys import MAX_POINTS, shuffled
from distlm.shard.labels import CONFIDENCE_BINS, PointLabels, Tally
from distlm.shard.records import Names, Records
from distlm.shard.shard import SMALL, Part, Shard, brief, merged

N_TYPICAL, N_BORDERLINE = 5, 3
_TEXTS, _FEWEST_TEXTS = 30_000, 12
"""In which words are counted: about so many in all, and at least so many of each leaf."""
_SEED = 0x5A3B1E
"""Not the run's, by which the landmarks were drawn."""
_FIRST_BLOCK, _LARGEST_BLOCK = 1 << 12, 1 << 18


@dataclass(frozen=True)
class Members:
    """Some records, in input order."""

    rows: Ints
    homes: Array
    confidence: Floats
    ids: list[str]
    texts: list[str]

    @classmethod
    def joined(cls, parts: Sequence["Members"]) -> "Members":
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.homes for part in parts]),
            np.concatenate([part.confidence for part in parts]),
            [id for part in parts for id in part.ids],
            [text for part in parts for text in part.texts],
        )

    def take(self, places: Ints) -> "Members":
        chosen = places.tolist()
        ids, texts = [self.ids[i] for i in chosen], [self.texts[i] for i in chosen]
        return Members(self.rows[places], self.homes[places], self.confidence[places], ids, texts)

    def groups(self, numbers: Array) -> Array:
        """Each one's group, where home i is in the group ``numbers[i]``."""
        return np.append(numbers, -1)[self.homes]

    def typical(self, numbers: Array) -> Ints:
        """The places of each group's most confident members, by group and then best first."""
        return largest(
            self.groups(numbers), _typical(self.confidence, _draws(self.rows)), N_TYPICAL
        )

    def borderline(self, numbers: Array) -> Ints:
        """Likewise, the least confident."""
        keys = _borderline(self.confidence, _draws(self.rows))
        return largest(self.groups(numbers), keys, N_BORDERLINE)

    def extremes(self, numbers: Array) -> Ints:
        return np.union1d(self.typical(numbers), self.borderline(numbers))


@dataclass(frozen=True)
class Picked:
    """What some shards offer: the extremes of each group, and their part of the sample."""

    numbers: Array
    extremes: Members
    sample: Members

    @staticmethod
    def merged(parts: list["Picked"]) -> "Picked":
        numbers, extremes = parts[0].numbers, Members.joined([part.extremes for part in parts])
        sample = Members.joined([part.sample for part in parts])
        return Picked(numbers, extremes.take(extremes.extremes(numbers)), sample)


class Picker(Part):
    @brief()
    def __init__(self, shard: Shard) -> None:
        self._records, self._labels = shard[Records], shard[PointLabels]

    @merged(Picked.merged)
    @brief(below=SMALL)
    def pick(self, numbers: Array, sizes: Array, quota: int) -> Picked:
        """Home i is in the group ``numbers[i]``. Each gives the sample about `quota` texts."""
        return Picked(numbers, *map(self._members, self.flags(numbers, sizes, quota)))

    def flags(self, numbers: Array, sizes: Array, quota: int) -> tuple[Array, Array]:
        """For each point here, whether it is extreme in its group, and whether it is sampled."""
        records, labels = self._records, self._labels.labels
        is_extreme, is_sampled = np.zeros((2, records.n_points), bool)
        if not len(sizes):
            return is_extreme, is_sampled
        # In a small group every member is typical. Only the others have leaders.
        places = np.cumsum(sizes > N_TYPICAL, dtype=np.int32) - 1
        typical = _Leaders(_typical, N_TYPICAL, int(places[-1]) + 1)
        borderline = _Leaders(_borderline, N_BORDERLINE, int(places[-1]) + 1)
        start = 0
        while start < records.n_points:
            # Each block is as long as all before it, so few of its points beat their leaders.
            stop = min(start + min(max(start, _FIRST_BLOCK), _LARGEST_BLOCK), records.n_points)
            block, rows = labels.part(start, stop), records.records_of(np.arange(start, stop))
            groups = np.where(block.clusters < 0, -1, numbers[block.clusters])
            size, drawn = sizes[groups] * (groups >= 0), _draws(records.first_row + rows)
            is_extreme[start:stop] = (size > 0) & (size <= N_TYPICAL)
            large = np.where(size > N_TYPICAL, places[groups], -1)
            for leaders in (typical, borderline):
                leaders.offer(start, large, block.confidence, drawn)
            if records.has_text:
                rates = np.minimum(quota / np.maximum(size, 1), 1) * (size > 0)
                is_sampled[start:stop] = drawn < rates * MAX_POINTS
            start = stop
        is_extreme[typical.points] = is_extreme[borderline.points] = True
        return is_extreme, is_sampled

    def _members(self, flags: Array) -> Members:
        local, labels = np.flatnonzero(flags), self._labels.labels
        names = Names.of(self._records.name_columns(local))
        homes, confidence = labels.clusters[local], labels.confidence[local]
        return Members(names.rows, homes, confidence, names.ids, names.texts)


class _Leaders:
    """The `most` points of each group with the largest keys, of those offered so far."""

    def __init__(self, key: Callable[[Floats, Array], Ints], most: int, n_groups: int) -> None:
        self._key, self._most = key, most
        self.points = self._groups = self._keys = np.zeros(0, np.int64)
        self._to_beat = np.append(np.full(n_groups, -1), np.iinfo(np.int64).max)

    def offer(self, first: int, groups: Array, confidence: Floats, drawn: Array) -> None:
        keys = self._key(confidence, drawn)
        new = np.flatnonzero(keys > self._to_beat[groups])
        groups, keys = np.append(self._groups, groups[new]), np.append(self._keys, keys[new])
        kept = largest(groups, keys, self._most)
        self.points = np.append(self.points, first + new)[kept]
        self._groups, self._keys = groups[kept], keys[kept]
        is_last = ranks(self._groups) == self._most - 1
        self._to_beat[self._groups[is_last]] = self._keys[is_last]


def _draws(rows: Ints) -> Array:
    return shuffled(_SEED, rows)


def _typical(confidence: Floats, drawn: Array) -> Ints:
    """Within a bin the draw decides, since the very most confident points are often alike."""
    bins = np.minimum(confidence * CONFIDENCE_BINS, CONFIDENCE_BINS - 1)
    return bins.astype(np.int64) << 32 | drawn


def _borderline(confidence: Floats, drawn: Array) -> Ints:
    """A tie goes the other way, so that equally confident members are not picked twice."""
    return ((1 - confidence.clip(max=1)) * 1000).astype(np.int64) << 32 | ~drawn


def largest(groups: Array, keys: Array, most: int) -> Ints:
    """The places of each group's `most` largest keys, by group and falling key. -1 is no group."""
    order = np.lexsort((-keys, groups))
    order = order[groups[order] >= 0]
    return order[ranks(groups[order]) < most]


def ranks(groups: Array) -> Ints:
    """Each item's place within its group. `groups` is sorted, and has no negative number."""
    sizes = np.bincount(groups)
    return np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]


def leaves_of(levels: Array, tally: Tally) -> tuple[Array, Array]:
    """Each home's leaf or -1, and each leaf's size. A *leaf* is homes that no level separates."""
    leaves = levels[0]
    if len(levels) > 1:
        first = 0
        for clusters in levels:
            leaves = np.where(clusters >= 0, first + clusters, leaves)
            first += int(clusters.max(initial=-1)) + 1
        leaves = (np.unique(np.append(leaves, -1), return_inverse=True)[1][:-1] - 1).astype("i4")
    return leaves, tally.sizes(leaves, int(leaves.max(initial=-1)) + 1).astype(np.uint32)


def quota_of(sizes: Array) -> int:
    """The most texts of a leaf. What the small ones cannot fill goes to the large ones."""
    quota = _FEWEST_TEXTS
    while quota < _TEXTS and np.minimum(sizes, 2 * quota).sum() <= _TEXTS:
        quota *= 2
    return quota
