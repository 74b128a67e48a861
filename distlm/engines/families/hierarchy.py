"""Nested groups of landmarks: subfamilies, families, and families that are remotely related.

Markov clustering finds the families, though it splits the largest. To mend those, and for the other
levels and any k, each group is merged into the larger one that takes most of its weight.
"""

from typing import Any

import numpy as np
from numba import float64, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.families import parameters as p
from distlm.engines.families.markov import markov_clusters
from distlm.shard.calls import Shards

_TRACE = 1e-9


def hierarchy(
    graph: Graph, k: int | None, outliers: bool = False, shards: Shards | None = None
) -> tuple[Levels, Ints]:
    """The levels, and each landmark's family whatever k is.

    If there are more than k unrelated groups, the smallest get -1. With `outliers`, so do those
    that are linked no more than by chance.
    """
    from scipy import sparse

    upper = sparse.csr_array((graph.weights, (graph.a, graph.b)), (graph.size, graph.size))
    links = (upper + sparse.triu(upper, 1).T).tocsr()
    markov, volumes = markov_clusters(links, shards), graph.degrees
    cells = np.arange(graph.size)
    subfamilies = _merged_while(_inside(graph, markov), volumes, cells, p.SUBFAMILY_SHARE)
    families = _merged_while(links, volumes, markov, p.LEAST_SHARE, p.PULL)
    rows = [cells, subfamilies, markov, families]
    # The levels from the finest up to this one have at least k groups.
    own = sum(row.max() + 1 >= (k or 0) for row in rows) - 1
    if k:
        is_last, own = own + 1 == len(rows), own + 1
        allowed = links if is_last else _inside(graph, rows[own])
        least_link = p.CHANCE_LINK * outliers if is_last else None
        rows.insert(own, _merged_to(allowed, volumes, rows[own - 1], k, least_link))
    for share in p.REMOTE_SHARES:
        rows.append(_merged_while(links, volumes, rows[-1], share))
    groups = np.where(rows[-1] < 0, -1, rows[::-1]).astype(np.int32)
    return Levels(groups, len(rows) - 1 - own), families


def _inside(graph: Graph, families: Ints) -> Any:
    """The links within families, and a trace from each landmark to its family's heaviest."""
    from scipy import sparse

    order = np.lexsort((-graph.degrees, families))
    heaviest = order[np.unique(families[order], return_index=True)[1]][families]
    kept = families[graph.a] == families[graph.b]
    ends = np.append(graph.a[kept], np.arange(graph.size)), np.append(graph.b[kept], heaviest)
    weights = np.append(graph.weights[kept], np.full(graph.size, _TRACE))
    upper = sparse.csr_array((weights, ends), (graph.size, graph.size))
    return (upper + upper.T).tocsr()


def _merged_while(links: Any, volumes: Array, groups: Ints, share: float, pull: float = 0) -> Ints:
    while True:
        targets, strengths, sizes = _best_links(links, volumes, groups)
        scores = (strengths - p.CHANCE_LINK) / sizes / np.maximum(share, pull / sizes[targets])
        if (best := scores.max()) < 1:
            return groups
        groups = _merged(groups, targets, np.flatnonzero(scores >= max(1, p.MERGE_STEP * best)))


def _merged_to(links: Any, volumes: Array, groups: Ints, k: int, least_link: float | None) -> Ints:
    """Merge by share over size, since a wrong merge costs all points of the smaller group.

    By share alone, two large related families would go before a tight branch of a third. A group
    with no link above `least_link` is dropped in its turn. With None, it stays.
    """
    while (excess := int(groups.max()) + 1 - k) > 0:
        targets, strengths, sizes = _best_links(links, volumes, groups)
        scores = (strengths + p.CHANCE_LINK / 2) / sizes**2
        if least_link is None:
            scores *= targets >= 0
        else:
            targets[strengths <= least_link] = -1
        # In a tie the later goes, as `_best_links` has it.
        order = np.argsort(scores, kind="stable")[::-1][:excess]
        groups = _merged(groups, targets, order[scores[order] >= p.MERGE_STEP * scores.max()])
    return groups


def _best_links(links: Any, volumes: Array, groups: Ints) -> tuple[Ints, Array, Array]:
    """For each group: the larger one that it is most linked to or -1, that link, and its volume."""
    held, size = np.flatnonzero(groups >= 0), int(groups.max()) + 1
    sizes = np.bincount(groups[held], volumes[held], size)
    # The extra place is that of no group.
    places = np.append(np.argsort(np.argsort(-sizes, kind="stable")), size)[groups]
    nodes = held[np.argsort(groups[held], kind="stable")]
    matrix = links.indptr.astype(np.int64, copy=False), links.indices.astype(np.int64, copy=False)
    targets, strengths = np.full(size, -1), np.zeros(size)
    room = np.zeros(size), np.empty(size + 1, np.int64)
    _strongest(*matrix, links.data, nodes, groups, places, *room, targets, strengths)
    return targets, strengths, sizes


def _merged(groups: Ints, targets: Ints, merging: Ints) -> Ints:
    """Merge those groups into their targets, or drop them if they have none, and renumber."""
    roots = np.append(np.arange(len(targets)), -1)
    roots[merging] = targets[merging]
    while (roots != (further := roots[roots])).any():
        roots = further
    numbers = np.cumsum(roots == np.arange(len(roots))) - 1
    return np.where(roots < 0, -1, numbers[roots])[groups]


@kernel(
    (
        *(reads(int64), reads(int64), reads(float64), reads(int64), reads(int64), reads(int64)),
        *(writes(float64), writes(int64), writes(int64), writes(float64)),
    )
)
def _strongest(
    starts: Ints,
    others: Ints,
    weights: Array,
    nodes: Ints,
    groups: Ints,
    places: Ints,
    sums: Array,
    met: Ints,
    targets: Ints,
    strengths: Array,
) -> None:
    """`nodes` are in the order of their groups. Only links to earlier `places` count."""
    count = 0
    for i in range(len(nodes)):
        node, group = nodes[i], groups[nodes[i]]
        for link in range(starts[node], starts[node + 1]):
            other = np.uint64(others[np.uint64(link)])
            if places[other] < places[node] and weights[np.uint64(link)] > 0:
                met[count], count = groups[other], count + (sums[groups[other]] == 0)
                sums[groups[other]] += weights[np.uint64(link)]
        if i + 1 == len(nodes) or groups[nodes[i + 1]] != group:
            for target in met[:count]:
                is_tie = sums[target] == strengths[group] and target < targets[group]
                if is_tie or sums[target] > strengths[group]:
                    targets[group], strengths[group] = target, sums[target]
                sums[target] = 0
            count = 0
