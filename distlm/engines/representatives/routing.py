"""Send a query's words only to the shards that have indexed them.

A sieve of all shards' keys drops most words where they arise. With many shards, each also *owns* a
range of keys, and knows which shards hold each one. A word then costs one look-up at its owner,
however many shards there are.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numba import int64, uint32, uint64

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.core.simd import lowest_bit, prefetch
from distlm.core.workspace import Workspace
from distlm.engines.representatives import parameters
from distlm.engines.representatives.nearest import Nearest
from distlm.sequences.identity.coded import Coded, starts_of
from distlm.sequences.identity.search import Limits, Members
from distlm.sequences.identity.sieve import Queries, Sieve
from distlm.shard.calls import Shards
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief, merged

_GROUPS = 32
"""Bits in a mask of holders. With more shards, neighbours share a bit."""
_AHEAD = 16
"""Look-ups between a prefetch and its use."""
_NO_KEYS = np.zeros(0, np.uint32)


def prepare(shards: Shards, limits: Limits) -> tuple[Sieve, int]:
    """Build `Routes`. Return the sieve of all shards' keys, and their sequences' letters."""
    shards.build(Routes, limits)
    *counts, letters = shards.total(Routes.count).tolist()
    layout = Sieve.empty(limits.alphabet, counts, Workspace(), parameters.SIEVE_WIDTH).layout
    bits = _united(shards.ask(Routes.marks, counts))
    if _pays(shards, letters):
        shards.shuffle(Routes.deal_keys, Routes.own)
    return Sieve(layout, bits), letters


def route(shards: Shards, letters: int) -> None:
    """Find the holders of the queries' words, if that pays for so many letters."""
    if _pays(shards, letters):
        shards.shuffle(Routes.ask, Routes.look_up)
        shards.shuffle(Routes.reply, Routes.learn)


def _united(bitmaps: Sequence[Array]) -> Array:
    return reduce(np.bitwise_or, bitmaps)


class Routes(Part):
    @brief()
    def __init__(self, shard: Shard, limits: Limits) -> None:
        self._workspace = shard[Records].workspace
        targets: Any = shard[Nearest].targets
        if targets is None:
            nothing = Coded(np.zeros(0, np.uint8), np.zeros(1, np.int64))
            targets = Members(limits, nothing, self._workspace)
        self.members: Members = targets
        self._queries: Queries | None = None
        self._masks: Array | None = None

    @brief()
    def count(self) -> Ints:
        """The words of each pattern, and then the letters."""
        keys = self.members.words.keys_by_pattern()
        return np.array([*map(len, keys), len(self.members.sequences.text)])

    @merged(_united)
    def marks(self, counts: list[int]) -> Array:
        alphabet = self.members.limits.alphabet
        sieve = Sieve.empty(alphabet, counts, Workspace(), parameters.SIEVE_WIDTH)
        for pattern, keys in enumerate(self.members.words.keys_by_pattern()):
            sieve.mark(pattern, keys)
        return sieve.bits

    def deal_keys(self, n_shards: int) -> list[Array]:
        keys = np.sort(np.concatenate(self.members.words.keys_by_pattern()), kind="stable")
        keys = np.append(keys[:1], keys[1:][keys[1:] != keys[:-1]])
        edges = -(-np.arange(1, n_shards, dtype=np.int64) * (1 << 32) // n_shards)
        return np.split(keys, np.searchsorted(keys, edges.astype(np.uint32)))

    def own(self, items: Sequence[Array]) -> None:
        """Make a hash table whose slots hold a key above the mask of its holders."""
        self._table = self._workspace.empty(sum(map(len, items)) * 3 // 2 + 1, np.uint64)
        self._table[:] = 0
        for keys, group in zip(items, _groups(len(items)), strict=True):
            _enter(keys, 1 << group, len(items), self._table)

    def hold(self, queries: Queries) -> None:
        """Keep the queries of this round until `release`."""
        self._queries, self._masks = queries, None

    def ask(self, n_shards: int) -> list[Array]:
        if not self._queries:
            return [_NO_KEYS] * n_shards
        keys, edges = (
            np.empty(len(self._queries.words), np.uint32),
            np.zeros(n_shards + 1, np.int64),
        )
        _sort_by_owner(self._queries.words, edges, keys)
        return np.split(keys, edges[: n_shards - 1])

    def look_up(self, items: Sequence[Array]) -> None:
        keys = np.concatenate(items)
        _replace_by_masks(keys, len(items), self._table)
        self._replies = np.split(keys, np.cumsum(list(map(len, items)))[:-1])

    def reply(self, n_shards: int) -> list[Array]:
        replies, self._replies = self._replies, []
        return replies

    def learn(self, items: Sequence[Array]) -> None:
        """Keep only the words that have a holder, each with its mask."""
        if queries := self._queries:
            masks, cursors = (
                np.empty(len(queries.words), np.uint32),
                starts_of(np.array(list(map(len, items)))),
            )
            size = _keep_held(
                queries.words, queries.firsts, np.concatenate(items), cursors[:-1], masks
            )
            self._queries, self._masks = (
                queries._replace(words=queries.words[:size].copy()),
                masks[:size].copy(),
            )

    def release(self, n_shards: int) -> tuple[list[tuple[Ints, Queries]], list[int]]:
        """Return some choices of the queries' rows with their words, and the one for each shard."""
        queries, masks, self._queries, self._masks = self._queries, self._masks, None, None
        assert queries
        rows = np.arange(len(queries.firsts) - 1)
        counts = np.zeros((min(n_shards, _GROUPS), len(rows)), np.int64)
        if masks is not None:
            _count_by_group(masks, queries.firsts, counts)
        if masks is None or counts.sum() > parameters.MOST_HOLDERS * len(masks):
            return [(rows, queries)], [0] * n_shards
        edges = starts_of(counts.sum(axis=1))
        words, lengths, parts = np.empty(edges[-1], np.uint64), queries.sequences.lengths, []
        _copy_by_group(queries.words, masks, edges[:-1].copy(), words)
        for own, own_counts in zip(np.split(words, edges[1:-1]), counts, strict=True):
            wanted = np.flatnonzero(own_counts)
            # The shards of a node share one text, which is less than large parts of it for each.
            if lengths[wanted].sum() * len(counts) > parameters.MOST_HOLDERS * lengths.sum():
                parts.append((rows, Queries(queries.sequences, own, starts_of(own_counts))))
            else:
                sequences = queries.sequences.take(wanted)
                parts.append((wanted, Queries(sequences, own, starts_of(own_counts[wanted]))))
        return parts, _groups(n_shards)


def _pays(shards: Shards, letters: int) -> bool:
    return shards.size >= parameters.ROUTED_SHARDS and letters >= parameters.ROUTED_LETTERS


def _groups(n_shards: int) -> list[int]:
    return [shard * min(n_shards, _GROUPS) // n_shards for shard in range(n_shards)]


@inline
def _owner(word: int, n_shards: int) -> Any:
    return int64((np.uint64(word) >> np.uint64(32)) * np.uint64(n_shards) >> np.uint64(32))


@inline
def _home(key: int, n_shards: int, size: int) -> Any:
    """The first slot to try for a key, among the `size` of its owner."""
    return int64(np.uint64(int64(key) * n_shards & 0xFFFFFFFF) * np.uint64(size) >> np.uint64(32))


@inline
def _slot(key: int, n_shards: int, table: Array) -> int:
    slot = _home(key, n_shards, len(table))
    while table[slot] and table[slot] >> np.uint64(32) != key:
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot


@kernel((reads(uint32), int64, int64, writes(uint64)))
def _enter(keys: Array, mask: int, n_shards: int, table: Array) -> None:
    for key in keys:
        table[_slot(key, n_shards, table)] |= np.uint64(int64(key) << 32 | mask)


@kernel((writes(uint32), int64, reads(uint64)))
def _replace_by_masks(keys: Array, n_shards: int, table: Array) -> None:
    for i in range(len(keys)):
        prefetch(table, _home(keys[min(i + _AHEAD, len(keys) - 1)], n_shards, len(table)))
        keys[i] = table[_slot(keys[i], n_shards, table)]


@kernel((reads(uint64), writes(int64), writes(uint32)))
def _sort_by_owner(words: Array, edges: Ints, keys: Array) -> None:
    """Leave ``edges[i]`` at the end of the keys of owner i."""
    n_shards = len(edges) - 1
    for word in words:
        edges[np.uint64(_owner(word, n_shards) + 1)] += 1
    for owner in range(n_shards):
        edges[owner + 1] += edges[owner]
    for word in words:
        at = np.uint64(_owner(word, n_shards))
        keys[np.uint64(edges[at])] = word >> np.uint64(32)
        edges[at] += 1


@kernel((writes(uint64), writes(int64), reads(uint32), writes(int64), writes(uint32)))
def _keep_held(words: Array, firsts: Ints, replies: Array, cursors: Ints, masks: Array) -> int:
    size = start = 0
    for query in range(1, len(firsts)):
        for word in words[start : firsts[query]]:
            owner, at = np.uint64(_owner(word, len(cursors))), np.uint64(size)
            words[at], masks[at] = word, replies[np.uint64(cursors[owner])]
            cursors[owner] += 1
            size += masks[at] != 0
        start, firsts[query] = firsts[query], size
    return size


@kernel((reads(uint32), reads(int64), writes(int64, 2)))
def _count_by_group(masks: Array, firsts: Ints, counts: Ints) -> None:
    for query in range(len(firsts) - 1):
        for i in range(firsts[query], firsts[query + 1]):
            mask = int64(masks[i])
            while mask:
                counts[lowest_bit(mask), query] += 1
                mask &= mask - 1


@kernel((reads(uint64), reads(uint32), writes(int64), writes(uint64)))
def _copy_by_group(words: Array, masks: Array, cursors: Ints, out: Array) -> None:
    for i in range(len(words)):
        mask = int64(masks[i])
        while mask:
            out[cursors[lowest_bit(mask)]] = words[i]
            cursors[lowest_bit(mask)] += 1
            mask &= mask - 1
