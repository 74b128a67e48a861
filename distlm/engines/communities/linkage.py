"""Expand-Landmarks over all radii: the tree in which balls around the landmarks join.

It is the single-linkage tree of the listed pairs of a place and a landmark. A *place* is a point
together with its copies.
"""

from dataclasses import dataclass

import numpy as np
from numba import boolean, float32, float64, int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count, take
from distlm.core.workspace import Workspace
from distlm.engines.common.keys import LOW
from distlm.engines.common.union_find import find, union
from distlm.engines.communities import parameters
from distlm.engines.communities.parameters import M
from distlm.engines.communities.tree import Tree
from distlm.metrics.base import Metric
from distlm.metrics.nearest import VACANT, distances_of, landmarks_of

_ODD = 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class Linkage:
    """Nodes are the landmarks, then the other places, then the joins by rising radius."""

    parents: Ints
    """The last node is the root, and its own parent."""
    radii: Array
    """At which each node forms: its longest link, and 0 for a place."""
    weights: Array
    """The points at each place."""
    n_landmarks: int

    @classmethod
    def of(cls, nearest: Ints, among: Ints, early: list[Ints], tree: Tree) -> "Linkage":
        """`nearest` has the lists of the points, and `among` those of the landmarks."""
        size, nearest = tree.size, nearest[nearest[:, 0] < VACANT, : parameters.LINKS_OF_A_POINT]
        is_copy = distances_of(nearest[:, 0]) == 0
        firsts, places = places_of(others := nearest[~is_copy])
        copies = np.bincount(landmarks_of(nearest[is_copy, 0]), minlength=size)
        weights = np.concatenate([np.maximum(copies, 1), np.bincount(places)])
        lists = [among[:, : parameters.LINKS_OF_A_LANDMARK + 1], tree.parents[:, None]]
        lists += [*early, others[firsts]]
        starts = [np.repeat(np.arange(len(it)), it.shape[1]) for it in lists]
        starts[-1] += size
        keys = np.concatenate([it.ravel() for it in lists])
        order = landmarks_of(np.sort(keys & ~LOW | np.arange(len(keys))))
        parents, radii = np.arange(2 * len(weights) - 1), np.zeros(2 * len(weights) - 1)
        lengths = np.minimum(distances_of(keys[order]), np.float32(parameters.FARTHEST))
        _join(np.concatenate(starts)[order], landmarks_of(keys[order]), lengths, parents, radii)
        return cls(parents, radii, weights, size)

    @property
    def n_places(self) -> int:
        return len(self.weights)

    def totals(self, values: Array) -> Array:
        """For each node, the sum of `values` over its places. The last may be left out."""
        totals = np.zeros(len(self.parents))
        totals[: len(values)] = values
        _add_up(self.parents, totals)
        return totals

    def lowest(self, is_marked: Array) -> Ints:
        """For each node, the lowest marked one at or above it. The root counts as marked."""
        found = np.arange(len(self.parents))
        _hand_down(self.parents, is_marked, found)
        return found

    def curve(self) -> Array:
        """Rows of a radius, and the number of branches with two places or more from there on."""
        n = self.n_places
        changes = np.bincount(self.parents[:n], minlength=len(self.parents))[n:] - 1
        return np.column_stack([self.radii[n:], np.cumsum(changes)])[changes != 0]


def places_of(nearest: Ints) -> tuple[Ints, Ints]:
    """The first point of each place, and each point's place. Copies have equal lists."""
    hashes = nearest[:, 0] * _ODD + nearest[:, :2][:, -1]
    return np.unique(hashes, return_index=True, return_inverse=True)[1:]


def without_excess_copies(nearest: Ints) -> Ints:
    """The lists, with at most `MOST_COPIES` times as many of one place as a well-filled one has."""
    places = places_of(nearest)[1]
    weights, order = np.bincount(places), np.argsort(places, kind="stable")
    ranks = np.arange(len(order)) - (np.cumsum(weights) - weights)[places[order]]
    is_kept = ranks < parameters.MOST_COPIES * np.quantile(weights, 0.75)
    return nearest if is_kept.all() else nearest[np.sort(order[is_kept])]


def dimension(among: Ints) -> float:
    """The intrinsic dimension, as the median of each landmark's estimate (Levina and Bickel, 2004).

    A list that crosses a wide gap gives too low a value, which asks for no more than such a gap.
    """
    radii = distances_of(among[:, 1:]).astype(np.float64)
    is_known = np.isfinite(radii) & (radii > 0)
    logs, counts = np.log(np.where(is_known, radii, 1)), is_known.sum(axis=1)
    if not (is_usable := counts > 2).any():
        return 1.0
    sums = np.where(is_known, logs, -np.inf).max(axis=1)[is_usable] * counts[is_usable]
    steps = (sums - logs.sum(axis=1)[is_usable]) / (counts[is_usable] - 1)
    return float(np.clip(1 / max(np.median(steps), 1e-9), 1, parameters.MOST_DIMENSIONS))


def early_lists(metric: Metric, landmarks: Points) -> list[Ints]:
    """The lists that ever fewer of the first landmarks have of each other.

    They measure the gaps between large groups, which no list of all landmarks crosses.
    """
    found, size = [], min(count(landmarks), parameters.MOST_EARLY * parameters.EARLY_STEP)
    while (size := size // parameters.EARLY_STEP) > parameters.LINKS_OF_A_LANDMARK:
        found.append(np.full((size, min(size, M)), VACANT))
        index = metric.prepare(first := take(landmarks, np.arange(size)), Workspace())
        index.fold(first, 0, found[-1])
        index.close()
    return found


@kernel((reads(int64), reads(int32), reads(float32), writes(int64), writes(float64)))
def _join(starts: Ints, ends: Array, lengths: Floats, parents: Ints, radii: Array) -> None:
    """Kruskal's algorithm, on links of rising length."""
    node = (len(parents) + 1) // 2
    sets, tops = np.arange(node), np.arange(node)
    for link in range(len(starts)):
        a, b = find(sets, starts[link]), find(sets, int(ends[link]))
        if union(sets, a, b):
            parents[tops[a]] = parents[tops[b]] = tops[min(a, b)] = node
            radii[node] = lengths[link]
            node += 1


@kernel((reads(int64), writes(float64)))
def _add_up(parents: Ints, totals: Array) -> None:
    for node in range(len(parents) - 1):
        totals[parents[node]] += totals[node]


@kernel((reads(int64), reads(boolean), writes(int64)))
def _hand_down(parents: Ints, is_marked: Array, found: Ints) -> None:
    for node in range(len(parents) - 2, -1, -1):
        if not is_marked[node]:
            found[node] = found[parents[node]]
