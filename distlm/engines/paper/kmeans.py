"""Weighted k-means for the few rows of a spectral embedding.

Importing scikit-learn's would take longer than many whole runs, and its result can vary with the
number of threads.
"""

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.paper.parameters import KMEANS_STEPS


def kmeans(rows: Array, weights: Array, k: int, seed: int, starts: int = 8) -> Ints:
    """The best of several greedy k-means++ starts. No cluster is empty, given k rows or more."""
    random = np.random.default_rng(seed)
    norms = np.einsum("ij,ij->i", rows, rows)
    tries = [
        _lloyd(rows, norms, weights, _seeds(rows, norms, weights, k, random)) for _ in range(starts)
    ]
    return min(tries, key=lambda found: found[0])[1]


def _squares(rows: Array, norms: Array, centres: Array) -> Array:
    """Shape (centres, rows)."""
    own = np.einsum("ij,ij->i", centres, centres)
    return np.maximum(own[:, None] - 2 * centres @ rows.T + norms, 0)


def _seeds(rows: Array, norms: Array, weights: Array, k: int, random: np.random.Generator) -> Array:
    nearest, chosen = np.full(len(rows), 4 * norms.max() + 1), []
    for draws in random.random((k, 2 + int(np.log(k)))):
        odds = np.cumsum(weights * nearest)
        tried = np.minimum(np.searchsorted(odds, draws * odds[-1]), len(rows) - 1)
        after = np.minimum(nearest, _squares(rows, norms, rows[tried]))
        best = np.argmin(after @ weights)
        chosen.append(tried[best])
        nearest = after[best]
    return rows[chosen]


def _lloyd(rows: Array, norms: Array, weights: Array, centres: Array) -> tuple[float, Ints]:
    k, everyone = len(centres), np.arange(len(rows))
    groups = np.full(len(rows), -1)
    for _ in range(KMEANS_STEPS):
        squares = _squares(rows, norms, centres)
        before, groups = groups, squares.argmin(axis=0)
        costs = weights * squares[groups, everyone]
        for empty in np.flatnonzero(np.bincount(groups, minlength=k) == 0):
            spare = np.bincount(groups, minlength=k)[groups] > 1
            groups[np.argmax(np.where(spare, costs, -1))] = empty
        if np.array_equal(before, groups):
            break
        members = np.zeros((k, len(rows)))
        members[groups, everyone] = weights
        centres = members @ rows / members.sum(axis=1, keepdims=True)
    return float(costs.sum()), groups
