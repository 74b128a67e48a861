"""Distances among wide sparse vectors. A query visits only the points that share a column with it.

A distance is the two vectors' own sums, less what their shared columns save. All is float64 and
summed in column order.
"""

from typing import Any

import numpy as np
from numba import float32, float64, int64, uint32

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count
from distlm.metrics.base import Index
from distlm.metrics.numeric.dense_kernels import EUCLIDEAN, HALF_SQUARED, MANHATTAN

JACCARD = 3
"""A fourth form, for vectors of 0 and 1."""
_MOST_COLUMNS = 1 << 22
"""In a wider matrix, only the columns in use get a list of their points."""
_CANCELLED = 1e-6
"""A difference that is a smaller share of its terms has lost digits, and is summed directly."""


def largest_values(points: Points) -> Array:
    """The greatest magnitude in each row."""
    largest, filled = np.zeros(count(points), points.dtype), np.diff(points.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(points.data), points.indptr[:-1][filled])
    return largest


class SparseIndex(Index):
    def __init__(self, form: int, points: Points, scale: float = 1.0) -> None:
        """Values are multiplied by `scale`, or for `HALF_SQUARED` brought to unit length."""
        self._form, self._scale, self._points = form, scale, points
        columns, width, self._used = points.indices, points.shape[1], None
        if width > _MOST_COLUMNS:
            self._used, columns = np.unique(np.append(columns, width), return_inverse=True)
            columns, width = columns[:-1], len(self._used)
        values, self._sums = self._scaled(points)
        by_column = type(points)((values, columns, points.indptr), (count(points), width)).tocsc()
        self._starts = by_column.indptr.astype(np.int64)
        self._rows, self._values = by_column.indices.astype(np.uint32), by_column.data

    def distances(self, queries: Points) -> Floats:
        queries = type(self._points)(queries)
        values, sums = self._scaled(queries)
        out, saved = np.empty((len(sums), len(self._sums)), np.float32), np.empty(len(self._sums))
        for j, row in enumerate(out):
            part = slice(*queries.indptr[j : j + 2])
            columns, query = queries.indices[part].astype(np.int64), values[part]
            lists, shared = columns, query
            if self._used is not None:
                lists = np.searchsorted(self._used, columns)
                known = self._used[lists] == columns
                lists, shared = lists[known], query[known]
            _save(self._form, self._starts, self._rows, self._values, lists, shared, saved)
            close = _finish(self._form, self._sums, sums[j], saved, row)
            if len(close):
                row[close] = self._directly(self._points[close], columns, query)
        return out

    def _scaled(self, points: Any) -> tuple[Array, Array]:
        """The values, and each row's distance from 0 before any root is taken."""
        values, sums = points.data.astype(np.float64), np.empty(count(points))
        _scale(self._form, points.indptr.astype(np.int64), self._scale, values, sums)
        return values, sums

    def _directly(self, points: Any, columns: Ints, query: Array) -> Floats:
        out = np.empty(count(points), np.float32)
        starts, theirs = points.indptr.astype(np.int64), points.indices.astype(np.int64)
        _merge(self._form, starts, theirs, self._scaled(points)[0], columns, query, out)
        return out


@inline
def _term(form: int, x: float) -> float:
    return abs(x) if form >= MANHATTAN else x * x


@inline
def _distance(form: int, total: float, both: float) -> float:
    if form == EUCLIDEAN:
        return np.sqrt(total)
    if form == JACCARD:
        return 2 * total / max(both + total, 1.0)
    return total / 2 if form == HALF_SQUARED else total


@kernel((int64, reads(int64), float64, writes(float64), writes(float64)))
def _scale(form: int, starts: Ints, scale: float, values: Array, sums: Array) -> None:
    for i in range(len(sums)):
        row, factor = values[starts[i] : starts[i + 1]], scale
        if form == HALF_SQUARED:
            largest, squares = 0.0, 0.0
            for x in row:
                largest = max(largest, abs(x))
            for x in row:
                squares += (x / largest) ** 2
            factor = 1 / largest / np.sqrt(squares)
        total = 0.0
        for at in range(len(row)):
            row[at] *= factor
            total += _term(form, row[at])
        sums[i] = total


@kernel(
    (
        *(int64, reads(int64), reads(uint32), reads(float64)),
        *(reads(int64), reads(float64), writes(float64)),
    )
)
def _save(
    form: int, starts: Ints, rows: Array, values: Array, lists: Ints, query: Array, saved: Array
) -> None:
    for i in range(len(saved)):
        saved[i] = 0
    for j in range(len(lists)):
        q, first, last = query[j], np.uint64(starts[lists[j]]), np.uint64(starts[lists[j] + 1])
        if form >= MANHATTAN:
            for at in range(first, last):
                saved[rows[at]] += abs(values[at]) + abs(q) - abs(values[at] - q)
        else:
            for at in range(first, last):
                saved[rows[at]] += 2 * q * values[at]


@kernel((int64, reads(float64), float64, reads(float64), writes(float32)))
def _finish(form: int, sums: Array, own: float, saved: Array, out: Floats) -> Ints:
    """Return the points that are too close to the query for this to be right."""
    close, n_close = np.empty(len(out), np.int64), 0
    for i in range(len(out)):
        out[i] = _distance(form, max(sums[i] + own - saved[i], 0.0), sums[i] + own)
    for i in range(len(out) if form != JACCARD else 0):
        if sums[i] + own - saved[i] < _CANCELLED * (sums[i] + own):
            close[n_close] = i
            n_close += 1
    return close[:n_close]


@kernel(
    (
        *(int64, reads(int64), reads(int64), reads(float64)),
        *(reads(int64), reads(float64), writes(float32)),
    )
)
def _merge(
    form: int, starts: Ints, theirs: Ints, values: Array, columns: Ints, query: Array, out: Floats
) -> None:
    for i in range(len(out)):
        at, stop, j, total = starts[i], starts[i + 1], 0, 0.0
        while at < stop or j < len(query):
            in_point = j == len(query) or (at < stop and theirs[at] <= columns[j])
            in_query = at == stop or (j < len(query) and columns[j] <= theirs[at])
            x, q = values[at] if in_point else 0.0, query[j] if in_query else 0.0
            total += _term(form, x - q)
            at, j = at + in_point, j + in_query
        out[i] = _distance(form, total, 0.0)
