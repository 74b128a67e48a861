"""The weight of the heaviest matching in a sparse bipartite graph with positive integer weights.

SciPy's sparse solver takes time in rows x columns, however few the edges are.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

from distlm.core.points import Array, Ints

_DENSE_CELLS_PER_EDGE = 16
"""Up to this, a full table takes about the memory of the edges, and its solver is faster."""


def heaviest_matching(rows: Ints, columns: Ints, weights: Ints) -> int:
    """Edge i joins `rows[i]` and `columns[i]`. No pair comes twice."""
    # An edge that outweighs the two that it could displace is in every best matching. Between
    # clusterings that resemble each other, those leave little to solve.
    sure = weights > _best_rival(rows, weights) + _best_rival(columns, weights)
    left = ~np.isin(rows, rows[sure]) & ~np.isin(columns, columns[sure])
    return int(weights[sure].sum()) + _solve(rows[left], columns[left], weights[left])


def _best_rival(ends: Ints, weights: Ints) -> Ints:
    """For each edge, the greatest weight among the other edges at the same end, or 0."""
    best, second = np.zeros((2, ends.max(initial=0) + 1), np.int64)
    np.maximum.at(best, ends, weights)
    is_best = weights == best[ends]
    np.maximum.at(second, ends[~is_best], weights[~is_best])
    is_tied = np.bincount(ends[is_best], minlength=len(best)) > 1
    return np.where(is_best & ~is_tied[ends], second[ends], best[ends])


def _solve(rows: Ints, columns: Ints, weights: Ints) -> int:
    if not len(weights):
        return 0
    rows, columns = (np.unique(ends, return_inverse=True)[1] for ends in (rows, columns))
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[0] * shape[1] > _DENSE_CELLS_PER_EDGE * len(weights):
        return _peel(rows, columns, weights, shape)
    from scipy.optimize import linear_sum_assignment

    table = np.zeros(shape)
    table[rows, columns] = weights
    return int(table[linear_sum_assignment(table, maximize=True)].sum())


def _peel(rows: Ints, columns: Ints, weights: Ints, shape: tuple[int, int]) -> int:
    """The Hungarian method on the dual: the answer is the least total of prices on the vertices
    such that each edge's two ends pay for its weight.

    Each round raises the prices of a least cover of the edges with the most left to pay, until
    another edge has as much left.
    """
    total = 0
    while len(weights):
        heaviest = weights == weights.max()
        row_pays, column_pays = _least_cover(rows[heaviest], columns[heaviest], shape)
        payers = row_pays[rows].astype(np.int8) + column_pays[columns]
        rise = weights.max() - weights[payers == 0].max(initial=0)
        total += int(rise) * int(row_pays.sum() + column_pays.sum())
        weights = weights - rise * payers
        rows, columns, weights = (part[weights > 0] for part in (rows, columns, weights))
    return total


def _least_cover(rows: Ints, columns: Ints, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Masks of the fewest rows and columns that touch every edge, by Kőnig's theorem."""
    graph = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
    partners = maximum_bipartite_matching(graph, "row")
    is_matched = np.zeros(shape[0], bool)
    is_matched[partners[partners >= 0]] = True
    # Alternating paths lead from row to row. One more row, the root, leads to the unmatched ones.
    root, goes_on, free = shape[0], partners[columns] >= 0, np.unique(rows[~is_matched[rows]])
    starts = np.append(rows[goes_on], np.full(len(free), root))
    stops = np.append(partners[columns[goes_on]], free)
    paths = sparse.csr_array((np.ones(len(starts)), (starts, stops)), (root + 1, root + 1))
    reached = np.zeros(root + 1, bool)
    reached[breadth_first_order(paths, root, return_predecessors=False)] = True
    covering = np.zeros(shape[1], bool)
    covering[columns[reached[rows]]] = True
    return is_matched & ~reached[:root], covering
