"""The quality of a grouping, and the two steps that raise it: moving nodes and merging groups.

Quality is a sum over the groups. It takes only sums, products and roots, which round alike on every
processor.
"""

from typing import NamedTuple

import numpy as np
from numba import float64, int64

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.engines.communities import parameters
from distlm.engines.communities.anchor_graph import ADJACENCY, AnchorGraph, fetch_edges

_ROUNDING = 1e-6
"""A smaller gain, or volume, is none."""
_INNER, _VOLUME, _WORTH, _PART = range(4)
"""What `_move` knows of a group, side by side in memory."""


class Worth(NamedTuple):
    """Of a group of volume v, of which a share `leak` goes to other groups. One field is 0."""

    crowding: float = 0.0
    """v (1 - leak) - crowding v^2, which is modularity. It finds groups at one scale."""
    price: float = 0.0
    """sqrt(v) (1 - price leak). It has no scale, and the root keeps strays from being a group."""

    @classmethod
    def modularity(cls, graph: AnchorGraph, resolution: float) -> "Worth":
        return cls(crowding=resolution / float(np.cumsum(graph.volumes)[-1]))


def quality(graph: AnchorGraph, groups: Ints, worth: Worth) -> float:
    parts = graph.contracted(groups)
    return _total(parts.inner, parts.volumes, *worth)


def renumbered(groups: Ints) -> Ints:
    """From 0 without gaps, in the same order."""
    return (np.cumsum(np.bincount(groups) > 0) - 1)[groups]


def moved(
    graph: AnchorGraph, groups: Ints, worth: Worth, fewest: int, within: Ints, order: Ints
) -> Ints:
    """`groups` after each node, in `order`, has gone to its best group for as long as that pays.

    At least `fewest` groups remain, and no node leaves its part of the coarser grouping `within`.
    """
    groups = groups.copy()
    _move(*graph.arrays, *worth, fewest, within, order, int(groups.max()) + 1, groups)
    return renumbered(groups)


def paired(graph: AnchorGraph, worth: Worth, most: int, within: Ints, forced: bool) -> Ints:
    """A grouping that merges up to `most` pairs of linked nodes, those that gain most first.

    Unless `forced`, only pairs that gain.
    """
    gains, partners = np.full(graph.size, -np.inf if forced else 0.0), np.full(graph.size, -1)
    _best_partners(*graph.arrays, *worth, within, gains, partners)
    groups = np.arange(graph.size)
    # A pair is there twice if each node is the other's best.
    _pair(np.argsort(-gains, kind="stable")[: 2 * most], partners, most, groups)
    return renumbered(groups)


@inline
def _worth(inner: float, volume: float, crowding: float, price: float) -> float:
    if not price:
        return inner - crowding * volume * volume
    return (volume - price * (volume - inner)) / np.sqrt(volume) if volume > _ROUNDING else 0.0


@kernel((reads(float64), reads(float64), float64, float64))
def _total(inner: Array, volumes: Array, crowding: float, price: float) -> float:
    total = 0.0
    for group in range(len(inner)):
        total += _worth(inner[group], volumes[group], crowding, price)
    return total


@kernel((*ADJACENCY, float64, float64, int64, reads(int64), reads(int64), int64, writes(int64)))
def _move(
    starts: Ints,
    ends: Array,
    weights: Floats,
    own: Array,
    volumes: Array,
    crowding: float,
    price: float,
    fewest: int,
    within: Ints,
    order: Ints,
    k: int,
    groups: Ints,
) -> None:
    state, links = np.zeros((k, 4)), np.zeros(k)
    members, linked = np.zeros(k, np.int64), np.zeros(k + 1, np.uint32)
    waiting, homes = np.zeros(len(groups), np.bool_), groups.astype(np.uint32)
    others, leaks = np.empty(len(groups), np.uint32), np.empty(len(groups), np.float32)
    for node in range(len(groups)):
        group, kept = homes[node], 0.0
        for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            kept += weights[edge] * (homes[np.uint32(ends[edge])] == group)
        state[group, _INNER] += own[node] + kept
        state[group, _VOLUME] += volumes[node]
        state[group, _PART] = within[node]
        members[group] += 1
        waiting[node] = kept < parameters.AT_HOME * (volumes[node] - own[node])
    for group in range(k):
        state[group, _WORTH] = _worth(state[group, _INNER], state[group, _VOLUME], crowding, price)
    for _ in range(parameters.SWEEPS):
        for at in range(len(order)):
            if waiting[np.uint32(order[min(at + 4, len(order) - 1)])]:
                fetch_edges(starts, ends, weights, order, at)
            node = np.uint32(order[at])  # type: ignore[assignment]
            if not waiting[node] or (k <= fewest and members[homes[node]] == 1):
                continue
            group, waiting[node], kept, leaving, count = homes[node], False, 0.0, 0, 0
            for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                other = homes[np.uint32(ends[edge])]
                others[np.uint32(leaving)], leaks[np.uint32(leaving)] = other, weights[edge]
                leaving += other != group
                kept += weights[edge] * (other == group)
            for i in range(leaving):
                other = others[i]
                linked[np.uint32(count)] = other
                count += links[other] == 0
                links[other] += leaks[i]
            taken, size = own[node] + 2 * kept, volumes[node]
            left = state[group, _INNER] - taken, state[group, _VOLUME] - size
            rest = _worth(*left, crowding, price) if members[group] > 1 else 0.0
            most, best, brought = state[group, _WORTH] + _ROUNDING - rest, group, 0.0
            for other in linked[:count]:
                added, links[other] = own[node] + 2 * links[other], 0
                joined = state[other, _INNER] + added, state[other, _VOLUME] + size
                gain = _worth(*joined, crowding, price) - state[other, _WORTH]
                if (gain > most) & (state[other, _PART] == state[group, _PART]):
                    most, best, brought = gain, other, added
            if best != group:
                joined = state[best, _INNER] + brought, state[best, _VOLUME] + size
                state[group, _INNER], state[group, _VOLUME] = left
                state[best, _INNER], state[best, _VOLUME] = joined
                state[group, _WORTH], state[best, _WORTH] = rest, _worth(*joined, crowding, price)
                members[group], members[best] = members[group] - 1, members[best] + 1
                groups[node] = homes[node] = best
                k -= members[group] == 0
                for edge in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                    waiting[np.uint32(ends[edge])] |= homes[np.uint32(ends[edge])] != best


@kernel((*ADJACENCY, float64, float64, reads(int64), writes(float64), writes(int64)))
def _best_partners(
    starts: Ints,
    ends: Array,
    weights: Floats,
    inner: Array,
    volumes: Array,
    crowding: float,
    price: float,
    within: Ints,
    gains: Array,
    partners: Ints,
) -> None:
    alone = np.empty(len(inner))
    for a in range(len(inner)):
        alone[a] = _worth(inner[a], volumes[a], crowding, price)
        for edge in range(starts[a], starts[a + 1]):
            b = ends[edge]
            if b < a and within[a] == within[b]:
                together = inner[a] + inner[b] + 2 * weights[edge]
                gain = (
                    _worth(together, volumes[a] + volumes[b], crowding, price) - alone[a] - alone[b]
                )
                if gain > gains[a]:
                    gains[a], partners[a] = gain, b
                if gain > gains[b]:
                    gains[b], partners[b] = gain, a


@kernel((reads(int64), writes(int64), int64, writes(int64)))
def _pair(order: Ints, partners: Ints, most: int, groups: Ints) -> None:
    for a in order:
        b = partners[a]
        if most and b >= 0 and partners[b] >= 0:
            groups[a], partners[a], partners[b] = b, -1, -1
            most -= 1
