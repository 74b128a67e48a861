"""How close two clusterings are, from the table of their overlaps."""

import numpy as np

from distlm.core.points import Array, Ints


def overlaps(truth: Ints, found: Array, weights: Array | None = None) -> Array:
    """Shape (classes, 1 + clusters). Column 0 holds the unassigned points."""
    shape = (int(truth.max(initial=0)) + 1, int(found.max(initial=0)) + 2)
    cells = truth * shape[1] + found + 1
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)


def agreement(table: Array) -> float:
    """The share of points that a greedy one-to-one matching keeps together.

    For clusterings that are close it is 1 less the paper's dist(C, C'), and it needs no SciPy.
    """
    left, kept = table[:, 1:].astype(np.float64), 0.0
    for _ in range(min(left.shape)):
        row, column = np.unravel_index(left.argmax(), left.shape)
        kept += left[row, column]
        left[row], left[:, column] = 0, 0
    return float(kept / table.sum()) if table.any() else 1.0
