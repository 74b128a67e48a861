"""The driver's side of the shards' index: which sequences it holds, and how it is built."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field, replace

from distlm.engines.families import parameters as p
from distlm.engines.families.blocks import Teams
from distlm.engines.families.cover import Cover
from distlm.engines.families.evidence import Evidence
from distlm.engines.families.searcher import Searcher
from distlm.sequences.hits import Search
from distlm.shard.calls import Call, Shards
from distlm.shard.shard import Shard

NO_LIMIT = 2**64 - 1


@dataclass
class Thinning:
    """A sequence is *settled* once a landmark with many relatives has a close hit on it.

    Settled sequences leave the index from time to time, so later queries cost less. Landmarks that
    are selected once all is covered are to split families, and search the whole index again.
    """

    limits: list[int] = field(default_factory=list)
    """For each landmark of the first cover, the rank up to which it settles no sequence."""
    thinned_at: list[int] = field(default_factory=list)
    """The numbers of landmarks after which the settled sequences left."""

    def of_first(self, count: int) -> "Thinning":
        return Thinning(self.limits[:count], [it for it in self.thinned_at if it < count])

    def before(self, landmark: int) -> int:
        """A landmark of the first cover searches what so many earlier ones left unsettled."""
        steps = bisect_right(self.thinned_at, landmark)
        return self.thinned_at[steps - 1] if steps else 0


class Index:
    def __init__(self, shards: Shards, search: Search, evidence: Evidence, memory: int) -> None:
        """`memory` is the least that any machine has."""
        self._shards, self._search, self._evidence = shards, search, evidence
        self._block = min(p.BLOCK_RESIDUES, memory // p.MEMORY_PER_BLOCK)
        self._thinned_at: int | None = None
        self.calls: list[Call] = []
        """What built it, from the shards' `Cover`."""

    def is_worth_thinning(self, before: int, n_landmarks: int) -> bool:
        """It depends on the input and its landmarks alone, since it changes what is found."""
        old, new = self._shards.total(Cover.count_searched, before, n_landmarks).tolist()
        share = max(p.LEAST_THINNING, p.THINNING_COST / n_landmarks)
        return bool(old - new >= max(share * old, p.FEWEST_THINNED))

    def release(self) -> None:
        self._shards.post(Shard.drop, Searcher)
        self._thinned_at, self.calls = None, []

    def hold(self, thinned_at: int) -> None:
        """Index what so many landmarks left unsettled, unless that is done."""
        if thinned_at == self._thinned_at:
            return
        shards, size = self._shards, self._shards.size
        blocks = shards.total(Cover.count_searched, thinned_at)[0] / self._block
        teams = Teams(size, min(size, math.ceil(max(blocks, size / self._search.largest_team))))
        to_leaders = Call.of(Cover.deal_sequences, size, teams, thinned_at)
        self._thinned_at, self.calls = (
            None,
            [
                Call.building(Searcher, self._search, self._evidence, teams),
                replace(to_leaders, take=Call.of(Searcher.take_sequences, ())),
                replace(Call.of(Searcher.deal_block, size), take=Call.of(Searcher.take_block, ())),
            ],
        )
        shards.defer(self.calls[0])
        for call in self.calls[1:]:
            shards.run(call, changes=True)
        self._thinned_at = thinned_at
