"""Markov clustering (van Dongen, 2000) of a sparse graph."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from distlm.core.points import Array, Ints
from distlm.engines.families import parameters as p

_PRODUCTS = 1 << 22
"""Terms of a matrix product that are computed before its rows are pruned."""


def markov_clusters(links: Any) -> Ints:
    """Group the nodes of a symmetric CSR matrix with a positive diagonal."""
    flow = _pruned(links.astype(np.float64), 1)
    for _ in range(p.MOST_STEPS):
        terms = np.cumsum(np.diff(flow.indptr)[flow.indices])[flow.indptr[1:] - 1]
        cuts = np.searchsorted(terms, np.arange(_PRODUCTS, terms[-1], _PRODUCTS))
        bounds = np.unique([0, *cuts, len(terms)])
        blocks = [_pruned(flow[a:b] @ flow, p.INFLATION) for a, b in pairwise(bounds)]
        flow = sparse.vstack(blocks, format="csr")
        # A row has settled when all its entries are equal.
        if (_greatest(flow) - flow.data).max() < p.SETTLED:
            break
    flow.data[flow.data < _greatest(flow) / 2] = 0
    flow.eliminate_zeros()
    return connected_components(flow, directed=False)[1].astype(np.int64)


def _greatest(flow: Any) -> Array:
    """For each entry, the greatest of its row."""
    return np.repeat(np.maximum.reduceat(flow.data, flow.indptr[:-1]), np.diff(flow.indptr))


def _pruned(flow: Any, power: float) -> Any:
    """Raise the entries to `power`, drop the least, and let each row add up to 1."""
    flow.data **= power
    flow.data[flow.data < p.LEAST_FLOW * _greatest(flow)] = 0
    flow.eliminate_zeros()
    flow.data /= np.repeat(np.add.reduceat(flow.data, flow.indptr[:-1]), np.diff(flow.indptr))
    return flow
