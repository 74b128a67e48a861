"""Each point's best hits: the sparse stand-in for its distances to all landmarks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba import boolean, float32, int32, int64, uint8

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Floats, Ints
from distlm.core.workspace import Workspace
from distlm.engines.common.graph import ONE, Graph, Links
from distlm.engines.families.evidence import Evidence, Grade
from distlm.engines.families.parameters import DOUBT, KEPT_HITS, OWN_LEAD
from distlm.sequences.hits import Hits
from distlm.shard.labels import Labels

ENTRY = np.dtype([("point", "<u4"), ("landmark", "<i4"), ("weight", "<i4"), ("grade", "u1")])
"""One hit. A landmark's own point has an entry of the grade `LANDMARK`."""
_SETTLES = 0x80
"""A bit beside the grade: see `index.Thinning`."""
_WHOLE = 1 << 15
"""A point's shares add up to this. Its square times 2^32 points still fits in 63 bits."""
_LANDMARK = int(Grade.LANDMARK)
_BLOCK = 1 << 16
"""Points that are linked at a time."""


@dataclass(frozen=True)
class LandmarkGroups:
    """The groups among which each point's hits vote."""

    groups: Ints
    """Each landmark's group."""
    is_lone: Array
    """Whether a landmark stands for no other point. Being one then adds no confidence."""
    least: Grade
    """A point below this grade gets -1."""


def entries_of(hits: Hits, evidence: Evidence, ranks: Array, own: Array) -> tuple[Hits, Array]:
    """The hits that weigh anything and are not of a query on itself, and their entries.

    `ranks` are those of the points, and `own` those of the queries.
    """
    weights = evidence.weights(hits)
    rows = np.flatnonzero((ranks[hits.points] != own[hits.queries]) & (weights > 0))
    hits, entries = hits[rows], np.empty(len(rows), ENTRY)
    entries["point"], entries["landmark"] = hits.points, hits.queries
    entries["weight"] = weights[rows]
    entries["grade"] = evidence.grades(hits) | evidence.are_close(hits) * np.uint8(_SETTLES)
    return hits, entries


def grades_of(entries: Array) -> Array:
    return entries["grade"] & ~np.uint8(_SETTLES)


def joined_entries(parts: Sequence[Array]) -> Array:
    """`concatenate` would compare the fields of each part."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(ENTRY)


def settle(entries: Array, ranks: Array, limits: Array) -> None:
    """Let only those close hits settle their points whose ranks pass their landmarks' limits."""
    stays = ranks[entries["point"]] <= limits[entries["landmark"]]
    entries["grade"] &= ~(stays * np.uint8(_SETTLES))


class BestHits:
    """Row p holds point p's landmarks by falling weight, the earlier first in a tie."""

    def __init__(self, n_points: int, workspace: Workspace) -> None:
        self._landmarks = workspace.empty((n_points, KEPT_HITS), np.int32)
        self._weights = workspace.empty((n_points, KEPT_HITS), np.int32)
        self._landmarks[:], self._weights[:] = 0, 0
        self._own = np.full(n_points, -1, np.int32)
        self._settled_by = np.full(n_points, np.iinfo(np.int32).max, np.int32)
        self.grades = np.zeros(n_points, np.uint8)

    def add(self, entries: Array) -> Array:
        """Take in entries in the order of their landmarks. Returns those that changed anything."""
        columns = (np.ascontiguousarray(entries[name], np.int32) for name in ENTRY.names or ())
        changed = np.zeros(len(entries), bool)
        state = self._landmarks, self._weights, self._own, self._settled_by, self.grades
        _admit(*columns, *state, changed)
        return entries[changed]

    def are_settled(self, n_landmarks: int) -> Array:
        """By so many first landmarks. Those themselves never are."""
        return (self._settled_by < n_landmarks) & ((self._own < 0) | (self._own >= n_landmarks))

    def links(self, copies: Ints, size: int) -> Iterator[Links]:
        """Parts of Z'Z among `size` landmarks, with point p counted ``copies[p]`` times."""
        from scipy import sparse

        for rows, landmarks, weights in self._blocks(np.zeros(size, bool)):
            shares = weights * np.int64(_WHOLE) // (weights.sum(axis=1, keepdims=True) + DOUBT)
            points, held = np.nonzero(shares)[0], shares > 0
            z = sparse.csr_array((shares[held], (points, landmarks[held])), (len(shares), size))
            product = sparse.triu(z.T @ (z * copies[rows, None]).tocsr()).tocoo()
            yield Links(product.row * np.int64(size) + product.col, product.data)

    def labels(self, choices: LandmarkGroups) -> Labels:
        """A point's home is itself, if a landmark, or its best one in its heaviest group."""
        labels, groups = Labels.empty(len(self.grades)), choices.groups
        for rows, landmarks, weights in self._blocks(choices.is_lone):
            weights[self.grades[rows] < choices.least] = 0
            _vote(landmarks, weights, groups, labels.clusters[rows], labels.confidence[rows])
        return labels

    def _blocks(self, is_lone: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Rows of landmarks and weights, with a first column for the point's own landmark."""
        for start in range(0, len(self.grades), _BLOCK):
            rows = slice(start, start + _BLOCK)
            own, weights = self._own[rows], self._weights[rows]
            leads = np.where(is_lone[own], 1, OWN_LEAD).astype(np.int32)
            own_weights = (own >= 0) * (weights[:, 0] + leads)
            landmarks = np.column_stack([np.maximum(own, 0), self._landmarks[rows]])
            yield rows, landmarks, np.column_stack([own_weights, weights])


def graph_of(parts: Sequence[Links], size: int) -> Graph:
    """The sum of all shards' `BestHits.links`."""
    graph = Graph.summed(parts, size)
    return replace(graph, weights=graph.weights * (ONE / _WHOLE) ** 2)


@kernel(
    (
        *(reads(int32),) * 4,
        *(writes(int32, 2), writes(int32, 2), writes(int32), writes(int32), writes(uint8)),
        writes(boolean),
    )
)
def _admit(
    points: Array,
    landmarks: Array,
    weights: Array,
    grades: Array,
    best: Array,
    best_weights: Array,
    own: Array,
    settled_by: Array,
    best_grades: Array,
    changed: Array,
) -> None:
    for e in range(len(points)):
        p, at = np.uint32(points[e]), KEPT_HITS - 1
        if grades[e] & ~_SETTLES > best_grades[p]:
            best_grades[p], changed[e] = grades[e] & ~_SETTLES, True
        if grades[e] & _SETTLES and landmarks[e] < settled_by[p]:
            settled_by[p], changed[e] = landmarks[e], True
        if grades[e] == _LANDMARK:
            own[p] = landmarks[e]
        elif weights[e] > best_weights[p, at]:
            while at and weights[e] > best_weights[p, at - 1]:
                best[p, at], best_weights[p, at] = best[p, at - 1], best_weights[p, at - 1]
                at -= 1
            best[p, at], best_weights[p, at], changed[e] = landmarks[e], weights[e], True


@kernel((reads(int32, 2), reads(int32, 2), reads(int64), writes(int32), writes(float32)))
def _vote(landmarks: Array, weights: Array, groups: Ints, homes: Array, confidence: Floats) -> None:
    """Confidence is the lead of the home's group over the next, as a share of all weight."""
    for p in range(len(homes)):
        most = next_most = whole = 0
        for i in range(KEPT_HITS + 1):
            if not weights[p, i]:
                continue
            group, total, is_first = groups[landmarks[p, i]], 0, True
            for j in range(KEPT_HITS + 1):
                if weights[p, j] and groups[landmarks[p, j]] == group:
                    total, is_first = total + weights[p, j], is_first & (j >= i)
            whole += weights[p, i]
            if is_first and total > most and (i == 0 or not weights[p, 0]):
                homes[p], most, next_most = landmarks[p, i], total, most
            elif is_first:
                next_most = max(next_most, total)
        confidence[p] = max(most - next_most, 0) / (whole + DOUBT)
