"""A range search by two filters on bits: a point's size, and its signature.

A *signature* is a few words in which each feature of a point flips one bit. Two signatures then
differ in no more bits than the points do in features, so a pair within the radius has an
*allowance* of differing bits. Points are sorted by size, and a query sees only a window of them.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba import int64, uint64

from distlm.core import simd
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count, take
from distlm.core.workspace import Workspace
from distlm.metrics.ranges.base import Pairs, RangeIndex

_SLICE, _RUN = 2048, 256
"""Points whose signatures stay in the cache, and whose counts are kept at once."""
_TRIED = 256
"""The most points among whose pairs the survivors of each shape are counted."""
_CHECK_COST = 1000
"""The exact distance of one pair on its own, in comparisons of words."""
_MOST_SURVIVORS = 1 / 16
"""If a greater share of a slice's pairs pass, it is faster to compute them all."""
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""Multiplying by this spreads a feature over the high bits of a hash."""


@dataclass(frozen=True)
class Shape:
    words: int
    q: int = 1
    """The length of a feature, if it is a run of letters."""


class SignatureIndex(RangeIndex):
    def __init__(
        self, metric: Any, points: Points, places: Ints, limit: np.float32, workspace: Workspace
    ) -> None:
        self._metric, self._points, self._places = metric, points, places
        self._limit, self._workspace = limit, workspace
        size = min(len(places) // 16 + 1, _TRIED)
        tried = take(points, np.random.default_rng(0).choice(places, size, replace=False))
        self._shape = min(self._shapes(points), key=lambda shape: self._cost(tried, shape))
        self._sizes = np.empty(len(places), np.int64)
        self._table = workspace.empty((len(places), self._shape.words), np.uint64)
        for start in range(0, len(places), _SLICE):
            part = slice(start, start + _SLICE)
            self._sizes[part], self._table[part] = self._signed(
                take(points, places[part]), self._shape
            )
        self._by_size = np.argsort(self._sizes, kind="stable")

    def pairs(self, queries: Points, among: Ints) -> Iterator[Pairs]:
        sizes, signatures = self._signed(queries, self._shape)
        windows, own = self._window(sizes), self._allowances(sizes, self._shape)[0]
        is_among = np.zeros(len(self._places), bool)
        is_among[among] = True
        among = self._by_size[is_among[self._by_size]]
        out = np.empty((int(_MOST_SURVIVORS * len(sizes) * _SLICE) + _RUN, 2), np.int64)
        for start in range(0, len(among), _SLICE):
            rows = among[start : start + _SLICE]
            theirs, table = self._sizes[rows], np.ascontiguousarray(self._table[rows].T)
            spans = (
                np.searchsorted(theirs, windows[0]),
                np.searchsorted(theirs, windows[1], "right"),
            )
            allowances = self._allowances(theirs, self._shape)[1]
            if (found := _screen(signatures, own, *spans, table, allowances, out)) < 0:
                yield self._all_pairs(queries, rows)
            elif found:
                asking, rows = out[:found, 0], rows[out[:found, 1]]
                distances = self._distances(queries, asking, self._places[rows])
                yield Pairs(asking, rows, distances).within(self._limit)

    def _all_pairs(self, queries: Points, rows: Ints) -> Pairs:
        index = self._metric.prepare(
            take(self._points, self._places[rows]), replace(self._workspace)
        )
        distances = index.distances(queries)
        asking, places = np.nonzero(distances <= self._limit)
        return Pairs(asking, rows[places], distances[asking, places])

    def _cost(self, tried: Points, shape: Shape) -> float:
        sizes, signatures = self._signed(tried, shape)
        own, theirs = self._allowances(sizes, shape)
        spans = np.zeros_like(sizes), np.arange(len(sizes))
        out = np.empty((count(tried) ** 2 + _RUN, 2), np.int64)
        found = _screen(signatures, own, *spans, np.ascontiguousarray(signatures.T), theirs, out)
        return shape.words + _CHECK_COST * (2 * found + 1 / shape.words) / len(sizes) ** 2

    @abstractmethod
    def _shapes(self, points: Points) -> list[Shape]:
        """Return the signatures that are worth trying."""

    @abstractmethod
    def _signed(self, points: Points, shape: Shape) -> tuple[Ints, Array]:
        """Return each point's size and signature."""

    @abstractmethod
    def _window(self, sizes: Ints) -> tuple[Array, Array]:
        """Return the least and the greatest size of a point that is within the radius of each."""

    @abstractmethod
    def _allowances(self, sizes: Ints, shape: Shape) -> tuple[Ints, Ints]:
        """Return each one's part of a pair's allowance, if it is the query and if it is not."""

    @abstractmethod
    def _distances(self, queries: Points, asking: Ints, places: Ints) -> Floats:
        """Return those from each query ``asking[i]`` to the point at ``places[i]``."""


@kernel(
    (
        *(reads(uint64, 2), reads(int64), reads(int64), reads(int64)),
        *(reads(uint64, 2), reads(int64), writes(int64, 2)),
    )
)
def _screen(
    signatures: Array,
    own: Ints,
    starts: Ints,
    stops: Ints,
    table: Array,
    allowances: Ints,
    out: Ints,
) -> int:
    """Return how many pairs pass, or -1 if `out` is too short. `table` has a row for each word."""
    found, spare = 0, np.empty(_RUN, np.int64)
    for query in range(len(signatures)):
        for start in range(starts[query], stops[query], _RUN):
            stop = min(start + _RUN, stops[query])
            theirs, column, word = (
                allowances[start:stop],
                table[0, start:stop],
                signatures[query, 0],
            )
            for i in range(len(column)):
                spare[i] = theirs[i] + own[query] - np.int64(simd.count_bits(column[i] ^ word))
            for j in range(1, len(table)):
                column, word = table[j, start:stop], signatures[query, j]
                for i in range(len(column)):
                    spare[i] -= np.int64(simd.count_bits(column[i] ^ word))
            signs = -1
            for i in range(len(column)):
                signs &= spare[i]
            if signs < 0:
                continue
            if found + _RUN > len(out):
                return -1
            for i in range(len(column)):
                if spare[i] >= 0:
                    out[found, 0], out[found, 1] = query, start + i
                    found += 1
    return found
