"""Markov clustering (van Dongen, 2000) of a sparse graph."""

from itertools import pairwise
from typing import Any

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.families import parameters as p
from distlm.shard.calls import Shards
from distlm.shard.shard import Part, Shard

_PRODUCTS = 1 << 22
"""Terms of a matrix product that are computed before its rows are pruned."""


def markov_clusters(links: Any, shards: Shards | None = None) -> Ints:
    """Group the nodes of a symmetric CSR matrix with a positive diagonal.

    No flow leaves a connected component, so the shards take some of those each.
    """
    # SciPy takes 30 MB, which the index has made room for by now.
    from scipy.sparse.csgraph import connected_components

    components = connected_components(_pruned(links.astype(np.float64), 1), directed=False)[1]
    sizes = np.bincount(components)
    step = max(p.BUNDLE, len(components) // p.MOST_BUNDLES)
    bundles = np.unique((np.cumsum(sizes) - sizes) // step, return_inverse=True)[1][components]
    if shards:
        shards.build(Flow)
        firsts = shards.total(Flow.firsts, shards.size, links, bundles)
    else:
        firsts = _firsts(links, bundles, range(bundles.max() + 1))
    return np.unique(firsts, return_inverse=True)[1].astype(np.int64)


class Flow(Part):
    def __init__(self, shard: Shard) -> None:
        self._number = shard.number

    def firsts(self, n_shards: int, links: Any, bundles: Ints) -> Ints:
        return _firsts(links, bundles, range(self._number, bundles.max() + 1, n_shards))


def _firsts(links: Any, bundles: Ints, own: range) -> Ints:
    """For each node of those bundles the first node of its cluster, and 0 for the others."""
    firsts = np.zeros(len(bundles), np.int64)
    for bundle in own:
        nodes = np.flatnonzero(bundles == bundle)
        clusters = _clusters(links[nodes][:, nodes])
        firsts[nodes] = nodes[np.unique(clusters, return_index=True)[1][clusters]]
    return firsts


def _clusters(links: Any) -> Ints:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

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
