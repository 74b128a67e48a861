"""How the sequences that are searched lie on the shards.

They are dealt by rank into *blocks*, so that each is indexed once however many shards hold a copy.
A *team* of consecutive shards serves each block. Its members share the block's text, and divide its
words and its alignments. So a query is prepared once for each block, and not for each shard.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Ints, Points
from distlm.core.workspace import Workspace
from distlm.sequences.hits import Search
from distlm.sequences.homology.text import gathered
from distlm.shard import dealing


@dataclass(frozen=True)
class Teams:
    n_shards: int
    count: int

    @property
    def _edges(self) -> Ints:
        return self.n_shards * np.arange(self.count + 1) // self.count

    def of(self, shard: int) -> range:
        """The team that a shard is in."""
        edges = self._edges
        team = int(np.searchsorted(edges, shard, "right"))
        return range(edges[team - 1], edges[team])

    def dealt(self, ranks: Array, entries: Ints) -> Iterator[tuple[int, Ints]]:
        """The first shard of each team that gets some of the entries, and those entries."""
        edges = self._edges
        teams = np.searchsorted(edges, dealing.owners(ranks, self.n_shards), "right") - 1
        for leader, (own,) in zip(edges, dealing.split(teams, self.count, entries), strict=False):
            if len(own):
                yield int(leader), own


@dataclass(frozen=True)
class Sequences:
    """What one shard adds to a block."""

    shard: int
    points: Points
    ranks: Array
    copies: Ints
    entries: Array
    """Their numbers on that shard."""


@dataclass(frozen=True)
class Block:
    """Distinct sequences in the order of their ranks."""

    encoded: Any
    """See `Search.encode`."""
    ranks: Array
    copies: Ints
    starts: Ints
    shards: Array
    entries: Array
    """Sequence i is held by the shards, and under the entries, from ``starts[i]`` to the next."""

    @classmethod
    def of(cls, parts: Sequence[Sequences], search: Search, workspace: Workspace) -> Self:
        ranks, copies, entries = dealing.joined([(it.ranks, it.copies, it.entries) for it in parts])
        shards = np.repeat(
            np.array([it.shard for it in parts], np.int32), [len(it.ranks) for it in parts]
        )
        order = np.argsort(ranks, kind="stable")
        ranks, starts = np.unique(ranks[order], return_index=True)
        if len(parts) == 1:
            points = parts[0].points
        else:
            scratch = Workspace(workspace.budget / 2, workspace.folder)
            points = gathered([it.points for it in parts], order[starts], scratch)
        copies, starts = np.add.reduceat(copies[order], starts), np.append(starts, len(order))
        return cls(
            search.encode(points, workspace), ranks, copies, starts, shards[order], entries[order]
        )

    def sent_home(self, hits: Array, n_shards: int) -> list[Array | None]:
        """For each shard, those of the `ENTRY` records that concern it, with its own numbers."""
        firsts = self.starts[hits["point"]]
        counts = self.starts[hits["point"] + 1] - firsts
        holders = np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        hits = np.repeat(hits, counts)
        hits["point"] = self.entries[holders]
        dealt = dealing.split(self.shards[holders], n_shards, hits)
        return [own if len(own) else None for (own,) in dealt]
