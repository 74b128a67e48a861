"""A shard's part in answering queries: see `blocks`. Each `deal_` and its `take_` are one round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.engines.families.best_hits import entries_of, grades_of, joined_entries, settle
from distlm.engines.families.blocks import Block, Sequences, Teams
from distlm.engines.families.evidence import Evidence, Grade
from distlm.sequences.hits import Hits, Queries, Search, SearchIndex, are_first
from distlm.shard import dealing
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged


@dataclass(frozen=True)
class Probes:
    """One query each by some of a batch of candidates."""

    candidates: Array
    """The ranks of the whole batch, sorted."""
    members: Ints
    """The places among them of those that ask."""
    queries: Queries
    grade: Grade
    """What a hit must reach to cover."""


@dataclass(frozen=True)
class Trial:
    """What probes found on some shards."""

    covers: Ints
    """Shape (2, pairs): a probe, and the place of a candidate that it covers."""
    counts: Ints
    """Shape (3, probes): the hits, the relatives with their copies, and the diverged ones."""
    relatives: tuple[Ints, Array]
    """The probes and ranks of each probe's first relatives, sorted."""

    @staticmethod
    def joined(parts: Sequence["Trial"]) -> "Trial":
        owners, ranks = dealing.joined([part.relatives for part in parts])
        order = np.lexsort((ranks, owners))
        order = order[are_first(owners[order])]
        covers = np.concatenate([part.covers for part in parts], axis=1)
        counts = np.sum([part.counts for part in parts], axis=0)
        return Trial(covers, counts, (owners[order], ranks[order]))


@dataclass(frozen=True)
class Aligned:
    """Relatives, each with its residues along its probe."""

    probes: Ints
    ranks: Array
    significance: Floats
    rows: list[Array]


class Searcher(Part):
    def __init__(self, shard: Shard, search: Search, evidence: Evidence, teams: Teams) -> None:
        self._search, self._evidence = search, evidence
        self._number, self._team = shard.number, teams.of(shard.number)
        # The index is built again as it is thinned, and must not use up the budget each time.
        self._workspace = replace(shard[Records].workspace)
        self._block: Block | None = None
        self._index: SearchIndex | None = None
        self._found: list[tuple[Ints, Array]] = []
        """The members and entries of each query step of the batch."""
        self._relatives = Hits.none()
        """Of the latest probes."""

    def take_sequences(self, parts: Sequence[Sequences | None]) -> None:
        if found := [part for part in parts if part]:
            self._block = Block.of(found, self._search, self._workspace)

    def deal_block(self, n_shards: int) -> list[Block | None]:
        return self._to_team([self._block] * len(self._team), n_shards)

    def take_block(self, parts: Sequence[Block | None]) -> None:
        if block := parts[self._team.start]:
            place = self._number - self._team.start, len(self._team)
            self._index = self._search.share(block.encoded, self._workspace, *place)
            self._block = block

    def deal_seeds(self, n_shards: int, probes: Probes) -> list[Any]:
        self._probes, size = probes, len(self._team)
        seeds = self._index.seeds(probes.queries, size) if self._index else [None] * size
        return self._to_team(seeds, n_shards)

    @merged(Trial.joined)
    def take_seeds(self, parts: Sequence[Any]) -> Trial:
        probes, evidence, size = self._probes, self._evidence, len(self._probes.members)
        if not (self._index and self._block):
            none = np.zeros((2, 0), np.int64), np.zeros((3, size), np.int64)
            return Trial(*none, (none[0][0], probes.candidates[:0]))
        hits = self._index.extended(probes.queries, parts[self._team.start : self._team.stop])
        own = probes.candidates[probes.members]
        hits, entries = entries_of(hits, evidence, self._block.ranks, own)
        self._found.append((probes.members, entries))

        ranks, related = self._block.ranks[hits.points], evidence.are_relatives(hits)
        rows = np.flatnonzero(ranks <= probes.candidates[-1])
        places = np.searchsorted(probes.candidates, ranks[rows])
        covers = probes.candidates[places] == ranks[rows]
        covers &= grades_of(entries)[rows] >= probes.grade
        copies = self._block.copies[hits.points] * related
        kinds = None, copies, copies * evidence.are_diverged(hits)
        counts = np.array([np.bincount(hits.queries, it, size) for it in kinds], np.int64)
        first = np.flatnonzero(related)[are_first(hits.queries[related])]
        self._relatives = hits[first]
        pairs = np.array([hits.queries[rows], places])[:, covers]
        return Trial(pairs, counts, (hits.queries[first], ranks[first]))

    def deal_relatives(self, n_shards: int, last_ranks: Array) -> list[Aligned | None]:
        """Align each of the latest probes with its relatives up to its entry of `last_ranks`."""
        dealt: list[Aligned | None] = [None] * n_shards
        if not (self._index and self._block):
            return dealt
        hits, ranks = self._relatives, self._block.ranks
        hits = hits[ranks[hits.points] <= last_ranks[hits.queries]]
        rows = self._index.aligned(self._probes.queries, hits) if len(hits) else []
        owners, ranks = hits.queries, ranks[hits.points]
        builders = owners % n_shards
        for builder in set(builders.tolist()):
            own = (builders == builder).nonzero()[0]
            columns = owners[own], ranks[own], hits.significance[own]
            dealt[builder] = Aligned(*columns, [rows[i] for i in own.tolist()])
        return dealt

    def take_relatives(self, parts: Sequence[Aligned | None]) -> list[tuple[int, Array]]:
        """Return the probes that have a next profile, each with it."""
        if not (found := [part for part in parts if part]):
            return []
        owners, ranks, bits = dealing.joined(
            [(it.probes, it.ranks, it.significance) for it in found]
        )
        order, rows = np.lexsort((ranks, owners)), [row for part in found for row in part.rows]
        rows, margins = (
            [rows[i] for i in order.tolist()],
            bits[order] - np.float32(self._evidence.chance),
        )
        return list(self._search.refined(self._probes.queries, owners[order], rows, margins))

    def deal_entries(self, n_shards: int, numbers: Ints, limits: Array) -> list[Array | None]:
        """End a batch. Each candidate has its landmark number or -1, and a limit to `settle`."""
        steps, self._found, parts = self._found, [], []
        vars(self).pop("_probes", None)
        if not self._block:
            return [None] * n_shards
        is_open = numbers >= 0
        # Only each candidate's last query counts.
        for members, entries in reversed(steps):
            entries["landmark"] = members[entries["landmark"]]
            parts.append(entries[is_open[entries["landmark"]]])
            is_open[members] = False
        entries = joined_entries(parts)
        settle(entries, self._block.ranks, limits)
        entries["landmark"] = numbers[entries["landmark"]]
        return self._block.sent_home(entries, n_shards)

    def close(self) -> None:
        if self._index:
            self._index.close()

    def _to_team(self, items: list[Any], n_shards: int) -> list[Any]:
        return [None] * self._team.start + items + [None] * (n_shards - self._team.stop)
