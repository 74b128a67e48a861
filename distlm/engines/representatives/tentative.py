"""A shard's side of `rounds.py`: it covers a segment, and searches for tentative representatives.

A *key* is 16 bytes that sort in the order of visits. Tentative representatives are numbered as
*queries*, in the order in which they were found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distlm.core.points import Array, Ints
from distlm.core.workspace import Workspace
from distlm.engines.representatives.identity import keep_nearest
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.routing import Routes
from distlm.sequences.identity.coded import Coded, starts_of
from distlm.sequences.identity.search import PAIR, Members
from distlm.sequences.identity.sieve import Queries, Sieve
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief, merged

KEY, LAST_KEY = np.dtype("S16"), b"\xff" * 16
STANDS, FALLEN, GONE = -1, -2, -3
"""The state of a query that is not a representative: uncovered or covered for now, or for good."""


class Candidates(NamedTuple):
    keys: Array
    points: Ints
    sequences: Coded


class Chosen(NamedTuple):
    """The greedy cover of one segment, and the letters of its sequences."""

    keys: Array
    points: Ints
    letters: int


class Share(NamedTuple):
    """The keys of a segment's cover, and those `rows` of it that concern a shard."""

    keys: Array
    rows: Ints
    queries: Queries


@dataclass(frozen=True)
class Outlook:
    """A sample of the first uncovered entries, which stand for up to `wanted` letters."""

    wanted: int
    keys: Array
    letters: Ints
    """For which each one stands."""
    left: int
    patterns: Array
    """Those of the entries that can still get a nearer representative, as flags."""
    conflicts: Ints
    """Rows of two queries, of which the first comes earlier and covers the second."""

    @staticmethod
    def joined(parts: Sequence["Outlook"]) -> "Outlook":
        columns = zip(*((it.keys, it.letters, it.conflicts) for it in parts), strict=True)
        keys, letters, conflicts = map(np.concatenate, columns)
        keys, firsts = np.unique(keys, return_index=True)
        wanted, letters = parts[0].wanted, letters[firsts]
        size = np.searchsorted(letters.cumsum(), wanted) + 1
        left, patterns = sum(it.left for it in parts), np.any([it.patterns for it in parts], 0)
        return Outlook(wanted, keys[:size], letters[:size], left, patterns, conflicts)


class Tentative(Part):
    @brief()
    def __init__(self, shard: Shard, sieve: Sieve) -> None:
        self._routes, self._sieve, nearest = shard[Routes], sieve, shard[Nearest]
        self._members, self._matches, self._visits = (
            self._routes.members,
            nearest.matches,
            nearest.visits,
        )
        self._first_point = shard[Records].first_point
        columns = (1 << 62) - self._visits.priorities, self._visits.ranks.view(np.int64)
        self._keys = np.stack(columns, 1).astype(">i8").view(KEY).ravel()
        self._lengths = self._members.sequences.lengths
        self._dealt, self._chosen = np.zeros(0, np.int64), self._keys[:0]
        self.forget()

    @brief()
    def forget(self) -> None:
        """Drop all queries that are still tentative, and number the next ones from 0."""
        self._n_queries, self._query_of = 0, np.full(len(self._keys), -1)
        self._asking = np.zeros(0, np.int64)
        """The entries here that are tentative."""
        self._pairs, self._covers = np.zeros(0, PAIR), np.zeros(0, bool)
        """Their pairs with all tentative queries, and whether the query comes earlier."""
        self._stands = np.zeros(0, bool)

    @merged(Outlook.joined)
    def outlook(self, wanted: int, spacing: int) -> Outlook:
        """Sample the uncovered entries, about one in `spacing` letters."""
        uncovered = self._uncovered()
        left, lengths = int(self._visits.copies[uncovered].sum()), self._lengths[uncovered]
        size = np.searchsorted(lengths.cumsum(), 4 * wanted) + 1
        uncovered, lengths = uncovered[:size], lengths[:size]
        is_drawn = self._visits.ranks[uncovered] % np.uint64(spacing) < lengths.view(np.uint64)
        drawn = self._keys[uncovered[is_drawn]], np.maximum(lengths[is_drawn], spacing)
        patterns = self._members.open_patterns(self._matches["distance"] == 0)
        return Outlook.joined([Outlook(wanted, *drawn, left, patterns, np.zeros((0, 2), np.int64))])

    def deal(self, n_shards: int, ends: Array, patterns: Array) -> list[Candidates | None]:
        """Send shard i the uncovered entries after the key ``ends[i - 1]``, up to ``ends[i]``."""
        uncovered, self._sieve = self._uncovered(), self._sieve.only(patterns)
        edges = np.searchsorted(uncovered, np.searchsorted(self._keys, ends, "right")).tolist()
        self._dealt = dealt = uncovered[: edges[-1]]
        keys, points = self._keys[dealt], self._first_point + self._visits.firsts[dealt]
        text, starts = self._members.sequences.take(dealt)
        items: list[Candidates | None] = [None] * n_shards
        for shard, (a, b) in enumerate(zip([0, *edges], edges, strict=False)):
            if a < b:
                own = Coded(text[starts[a] : starts[b]], starts[a : b + 1] - starts[a])
                items[shard] = Candidates(keys[a:b], points[a:b], own)
        return items

    def cover(self, items: Sequence[Candidates | None]) -> Chosen | None:
        if not (parts := [it for it in items if it]):
            return None
        keys, firsts = np.unique(np.concatenate([it.keys for it in parts]), return_index=True)
        sequences = Coded.joined([it.sequences for it in parts]).take(firsts)
        limits = self._members.limits
        chosen = Members(limits, sequences, Workspace()).cover()
        self._chosen, sequences = keys[chosen], sequences.take(chosen)
        self._routes.hold(limits.queries(sequences, self._sieve))
        points = np.concatenate([it.points for it in parts])[firsts[chosen]]
        return Chosen(self._chosen, points, len(sequences.text))

    def publish(self, n_shards: int, wanted: int, spacing: int) -> list[Share | None]:
        """Send the segment's cover to the shards. `search` answers with that `outlook`."""
        self._next, keys, self._chosen = (wanted, spacing), self._chosen, self._keys[:0]
        if not len(keys):
            return [None] * n_shards
        parts, choices = self._routes.release(n_shards)
        shares = [Share(keys, *part) for part in parts]
        return [shares[choice] for choice in choices]

    @merged(Outlook.joined)
    def search(self, items: Sequence[Share | None]) -> Outlook:
        shares, first = [it for it in items if it], self._n_queries
        keys = np.concatenate([it.keys for it in shares])
        places = np.minimum(np.searchsorted(keys, self._keys[self._dealt]), len(keys) - 1)
        is_chosen = keys[places] == self._keys[self._dealt]
        own, selves = self._dealt[is_chosen], np.full(len(keys), -1)
        selves[places[is_chosen]], self._query_of[own] = own, first + places[is_chosen]
        self._n_queries, self._asking = first + len(keys), np.append(self._asking, own)

        is_closed, found = self._matches["distance"] == 0, []
        for start, share in zip(
            starts_of(np.array([len(it.keys) for it in shares])), shares, strict=False
        ):
            rows = start + share.rows
            found.append(self._members.search(share.queries, selves[rows], is_closed))
            found[-1]["query"] = first + rows[found[-1]["query"]]
        pairs = np.concatenate(found)
        covers = keys[pairs["query"] - first] < self._keys[pairs["member"]]
        self._pairs, self._covers = np.append(self._pairs, pairs), np.append(self._covers, covers)
        self._stands = np.append(self._stands, np.ones(len(pairs), bool))

        queries = self._pairs["query"], self._query_of[self._pairs["member"]]
        is_new = self._covers & (queries[1] >= 0) & (np.maximum(*queries) >= first)
        return replace(self.outlook(*self._next), conflicts=np.stack(queries, 1)[is_new])

    def judge(self, first: int, states: Array) -> None:
        """Take in the states of the queries from `first` on. A final one's is its number."""
        own = states[self._query_of[self._asking] - first]
        chosen = self._asking[own >= 0]
        self._matches[chosen] = 0
        self._matches["owner"][chosen] = own[own >= 0]
        is_open = (own == STANDS) | (own == FALLEN)
        self._query_of[self._asking[~is_open]], self._asking = -1, self._asking[is_open]

        states = states[self._pairs["query"] - first]
        keep_nearest(self._matches, self._pairs[states >= 0], states[states >= 0])
        matched = self._pairs["member"][states >= 0]
        self._members.raise_needs(matched, self._matches["distance"][matched])
        kept = (states == STANDS) | (states == FALLEN)
        self._pairs, self._covers = self._pairs[kept], self._covers[kept]
        self._stands = states[kept] == STANDS

    def _uncovered(self) -> Ints:
        is_free = self._matches["owner"] < 0
        is_free[self._asking] = is_free[self._pairs["member"][self._covers & self._stands]] = False
        return np.flatnonzero(is_free)
