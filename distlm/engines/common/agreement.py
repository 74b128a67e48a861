"""How close two clusterings are, from the table of their overlaps."""

import numpy as np

from distlm.core.points import Array, Ints


def overlaps(truth: Ints, found: Array, weights: Array | None = None) -> Array:
    """Shape (classes, 1 + clusters). Column 0 holds the unassigned points."""
    shape = (int(truth.max(initial=0)) + 1, int(found.max(initial=0)) + 2)
    cells = truth * shape[1] + found + 1
    return np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)


def matching_error(table: Array) -> float:
    """The paper's dist(C, C'): the share of points outside the best one-to-one matching."""
    from scipy.optimize import linear_sum_assignment

    assigned = table[:, 1:]
    return float(1 - assigned[linear_sum_assignment(assigned, maximize=True)].sum() / table.sum())


def f_measure(table: Array) -> float:
    """The paper's F(C, C'), with the classes as C."""
    classes, assigned = table.sum(axis=1), table[:, 1:]
    pr = 2 * assigned / np.maximum(classes[:, None] + assigned.sum(axis=0), 1e-300)
    return float((classes * pr.max(axis=1)).sum() / table.sum())


def agreement(table: Array) -> float:
    """The share of points that a greedy one-to-one matching keeps together.

    It equals 1 - `matching_error` for clusterings that are close, and needs no SciPy.
    """
    left, kept = table[:, 1:].astype(np.float64), 0.0
    for _ in range(min(left.shape)):
        row, column = np.unravel_index(left.argmax(), left.shape)
        kept += left[row, column]
        left[row], left[:, column] = 0, 0
    return float(kept / table.sum()) if table.any() else 1.0
