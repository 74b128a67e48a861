"""A graph drawn in the plane: linked nodes attract, others repel, and components lie apart."""

import math
from itertools import chain

import numpy as np
from numba import float64, int64
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.common.graph import Graph
from distlm.report.links import affinities, strongest

_LINKS = 10
"""Of each node, the strongest. Weaker ones pull all groups into one blur."""
_FAINT = 0.015
"""A link with less of its node's weight may be chance, and would tie unrelated groups together."""
_DOT = 0.4
"""A dot's radius, against that of the room it is given."""
_EPOCHS, _NUDGES = 300, 12
_PUSHES = 5
"""Random nodes that repel, for each link that attracts."""
_CORE = 0.3
"""The squared distance within which links hardly pull, so that a group keeps room for its dots."""


def graph_layout(graph: Graph, nodes: Ints, areas: Array) -> Array:
    """Places for `nodes`, shape (nodes, 2). Each component gets a disc as large as its `areas`."""
    links = _strongest_links(graph, nodes)
    count, component = connected_components(links, directed=False)
    order, sizes = np.argsort(component, kind="stable"), np.bincount(component)
    places = np.random.default_rng(0).normal(size=(len(nodes), 2))
    if links.nnz:
        ends = [links.row.astype(np.int64), links.col.astype(np.int64)]
        first = (np.cumsum(sizes) - sizes)[component]
        _settle(*ends, links.data, order, first, sizes[component], places)

    for axis in places.T:
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, component, axis)
        np.maximum.at(high, component, axis)
        axis -= ((low + high) / 2)[component]
    reach = np.full(count, 1e-9)
    np.maximum.at(reach, component, np.hypot(*places.T))
    radii = np.sqrt(np.bincount(component, areas))
    # The rim keeps the outermost dots within the disc.
    inner = radii * (1 - 0.7 / np.sqrt(sizes))
    places = _packed(radii)[component] + places * (inner / reach)[component, None]
    return _apart(places, _DOT * np.sqrt(areas))


def _apart(places: Array, radii: Array) -> Array:
    """Nudge dots off each other, so that each can be seen and pointed at. Small ones give way."""
    for _ in range(_NUDGES):
        near = KDTree(places).query_ball_point(places, 2 * radii)
        a = np.repeat(np.arange(len(near)), np.fromiter(map(len, near), np.int64))
        b = np.fromiter(chain.from_iterable(near), np.int64)
        apart = places[b] - places[a]
        gaps = np.hypot(*apart.T) + 1e-9
        push = (radii[a] + radii[b] - gaps).clip(0) / gaps / (radii[a] ** 2 + radii[b] ** 2)
        push *= (radii[a] > radii[b]) | ((radii[a] == radii[b]) & (a < b))
        for axis, along in zip(places.T, apart.T, strict=True):
            axis += np.bincount(b, 0.5 * push * along * radii[a] ** 2, len(axis))
            axis -= np.bincount(a, 0.5 * push * along * radii[b] ** 2, len(axis))
    return places


def _strongest_links(graph: Graph, nodes: Ints) -> sparse.coo_array:
    """From each node, with a weight of 1 for its strongest."""
    place = np.full(graph.size, -1)
    place[nodes] = np.arange(len(nodes))
    is_clear = graph.weights >= _FAINT * np.minimum(graph.degrees[graph.a], graph.degrees[graph.b])
    a, b, weights = strongest(place[graph.a], place[graph.b], affinities(graph) * is_clear, _LINKS)
    weights = weights / weights[np.searchsorted(a, a)]
    return sparse.coo_array((weights, (a, b)), (len(nodes),) * 2)


def _packed(radii: Array) -> Array:
    """Centres for discs that do not overlap: the largest in the middle, and the rest in rings."""
    order, centres = np.argsort(-radii, kind="stable").tolist(), np.zeros((len(radii), 2))
    ring, rim, angle = 0.0, radii[order[0]], math.inf
    for disc in order[1:]:
        radius = radii[disc]
        if not ring or angle + 2 * math.asin(radius / ring) > math.tau:
            ring, rim, angle = rim + radius, rim + 2 * radius, 0.0
        half = math.asin(radius / ring)
        centres[disc] = ring * math.cos(angle + half), ring * math.sin(angle + half)
        angle += 2 * half
    return centres


@kernel((*[reads(int64)] * 2, reads(float64), *[reads(int64)] * 3, writes(float64, 2)))
def _settle(
    a: Ints, b: Ints, weights: Array, order: Ints, first: Ints, size: Ints, places: Array
) -> None:
    """Stochastic descent, as in LargeVis. A node's component is ``order[first:first + size]``."""
    state = np.uint64(1)
    for epoch in range(_EPOCHS):
        step = 1 - epoch / _EPOCHS
        # Repulsion comes in slowly, so that groups gather before anything can come between them.
        push = 2 * step * min(1.0, (2.5 * epoch / _EPOCHS) ** 2 + 0.02)
        for link in range(len(a)):
            if int((epoch + 1) * weights[link]) == int(epoch * weights[link]):
                continue
            i, j = a[link], b[link]
            x, y = places[i, 0] - places[j, 0], places[i, 1] - places[j, 1]
            square = x * x + y * y
            pull = min(0.5, 2 * step * square / ((_CORE + square) * (1 + square)))
            places[i, 0] -= pull * x
            places[i, 1] -= pull * y
            places[j, 0] += pull * x
            places[j, 1] += pull * y
            for _ in range(_PUSHES):
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                j = order[first[i] + (np.int64(state >> np.uint64(33)) * size[i] >> 31)]
                x, y = places[i, 0] - places[j, 0], places[i, 1] - places[j, 1]
                square = x * x + y * y
                force = push / ((0.05 + square) * (1 + square))
                places[i, 0] += force * x
                places[i, 1] += force * y
