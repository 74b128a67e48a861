"""A point's home and confidence, from the list of its nearest landmarks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numba import boolean, float32, float64, int32, int64

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Floats, Ints, Points, count
from distlm.engines.common.rules import Rule
from distlm.engines.communities.limits import limits
from distlm.engines.communities.louvain import in_threads
from distlm.engines.communities.parameters import COMPANY, FULL_SAY, HORIZON, TIED
from distlm.engines.communities.separation import Separation
from distlm.metrics import inverted
from distlm.metrics.nearest import VACANT, distances_of, fold_rows, landmarks_of
from distlm.shard.labels import Labels
from distlm.shard.queries import slices
from distlm.shard.records import Records
from distlm.shard.shard import Shard

_SLICE_CELLS, _VOTED_AT_ONCE = 1 << 23, 1 << 15
_ARRAYS = ("homes", "groups", "sizes", "firm", "limits", "parts", "centres")


@dataclass(frozen=True)
class NearestVote(Rule):
    """The nearest landmarks vote for a cluster, and those in the winner then for a home."""

    name = "nearest"

    homes: Ints
    groups: Ints
    """Each landmark's group at the finest level, and at the run's own."""
    sizes: Ints
    """The sampled points in each landmark's cell."""
    firm: Array
    """Landmarks whose cell stays in their home whatever the vote says."""
    centres: Points | None
    """Where the landmarks count as lying, if not at their own points."""
    m: int
    limit: float = np.inf
    """The remoteness that halves the confidence."""
    drops_outliers: bool = False
    """Whether points beyond the limit get -1."""
    coarse: inverted.Coarse | None = None
    """The centres by which the nearest landmarks are searched in two levels, if they are."""

    limits: Array | None = None
    """For the points nearest to each landmark. Format 2 had one `limit` for all."""
    parts: Ints | None = None
    """Only landmarks in the part of the nearest one vote."""

    def fitted(self, nearest: Ints, own: Ints, separation: Separation) -> "NearestVote":
        """With the limits that a sample gives. `own` lists the landmarks' own points in it."""
        # A group that is smaller than the company is company enough.
        is_small = (separation.places < COMPANY) & ~separation.is_stray
        sizes = np.maximum(self.sizes, COMPANY * is_small)
        rule = replace(self, sizes=sizes, parts=separation.parts)
        labels, remoteness = rule._voted(nearest)
        horizons = distances_of(nearest[:, :HORIZON][:, -1])
        leads, cells = (labels.confidence - TIED) / (1 - TIED), landmarks_of(nearest[:, 0])
        rule = replace(
            rule, limits=limits(separation, self.groups, cells, remoteness, horizons, leads)
        )
        # A home needs a landmark of its own, to have a point and a representative.
        while (
            lost := ~np.isin(self.homes, rule._voted(nearest[own])[0].clusters) & ~rule.firm
        ).any():
            rule = replace(rule, firm=rule.firm | lost)
        return rule

    def landmark_homes(self, own: Ints) -> Array:
        """From their own points' lists. A home keeps its landmarks if all are outliers."""
        found = self.labels_of(own).clusters
        return np.where(np.isin(self.homes, found), found, self.homes)

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        records = shard[Records]
        metric = records.metric
        queries = landmarks if self.centres is None else self.centres
        labels = Labels.empty(records.n_points)

        def fill(start: int, nearest: Ints) -> None:
            part, found = labels.part(start, start + len(nearest)), self.labels_of(nearest)
            part.clusters[:], part.confidence[:] = found.clusters, found.confidence

        if metric.costly:
            for start, points, distances in slices(shard, queries):
                fold_rows(distances, 0, nearest := np.full((count(points), self.m), VACANT))
                fill(start, nearest)
            return labels
        step = _SLICE_CELLS // max(queries.shape[1], 8 * self.m)
        # A slice pays for each landmark once, so it must have more points than that.
        for start in range(0, records.n_points, step := max(step, 1024, 4 * count(queries))):
            points = records.points[start : start + step]
            nearest = np.full((count(points), self.m), VACANT)
            index = inverted.prepare(metric, points, replace(records.workspace), self.coarse)
            index.fold(queries, 0, nearest)
            fill(start, nearest)
        return labels

    def labels_of(self, nearest: Ints) -> Labels:
        """A point at no finite distance from any landmark gets -1."""
        labels, remoteness = self._voted(nearest)
        if self.drops_outliers:
            outliers = remoteness > self._limits()[landmarks_of(nearest[:, 0])]
            labels.clusters[outliers], labels.confidence[outliers] = -1, 0
        return labels

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        limit = self.limit if self.limit < np.inf else None
        values = {"m": self.m, "limit": limit, "drops_outliers": self.drops_outliers}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        if self.coarse:
            arrays["coarse"], values["filings"] = self.coarse.centres, self.coarse.filings
        return values, {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        return cls(
            *(arrays["homes"], arrays["groups"], arrays["sizes"], arrays["firm"]),
            *(arrays.get("centres"), values["m"], values["limit"] or np.inf),
            drops_outliers=values["drops_outliers"],
            coarse=inverted.Coarse(arrays["coarse"], values["filings"])
            if "coarse" in arrays
            else None,
            limits=arrays.get("limits"),
            parts=arrays.get("parts"),
        )

    def _limits(self) -> Array:
        return np.full(len(self.homes), self.limit) if self.limits is None else self.limits

    def _voted(self, nearest: Ints) -> tuple[Labels, Floats]:
        labels, remoteness = Labels.empty(len(nearest)), np.full(len(nearest), np.inf, np.float32)
        parts = np.zeros_like(self.homes) if self.parts is None else self.parts
        about = self.homes, self.groups, self.sizes, self.firm, parts, self._limits()

        def vote(start: int) -> None:
            rows = slice(start, start + _VOTED_AT_ONCE)
            found = labels.clusters[rows], labels.confidence[rows], remoteness[rows]
            _vote(nearest[rows], min(self.m, nearest.shape[1]), *about, *found)

        in_threads(vote, range(0, len(nearest), _VOTED_AT_ONCE))
        return labels, remoteness


def cell_sizes(nearest: Ints, size: int) -> Ints:
    return np.bincount(landmarks_of(nearest[nearest[:, 0] < VACANT, 0]), minlength=size)


@inline
def _winner(choices: Ints, weights: Array, m: int, tally: Array) -> tuple[int, float]:
    """And its lead. A tie goes to the nearer landmark."""
    for j in range(m):
        tally[choices[j]] += weights[j]
    winner, most, next_most = choices[0], 0.0, 0.0
    for j in range(m):
        votes, tally[choices[j]] = tally[choices[j]], 0
        next_most = max(next_most, min(most, votes))
        winner, most = choices[j] if votes > most else winner, max(most, votes)
    return winner, most - next_most


@kernel(
    (
        *(reads(int64, 2), int64, reads(int64), reads(int64), reads(int64), reads(boolean)),
        *(reads(int64), reads(float64), writes(int32), writes(float32), writes(float32)),
    )
)
def _vote(
    nearest: Ints,
    most: int,
    homes: Ints,
    groups: Ints,
    sizes: Ints,
    firm: Array,
    parts: Ints,
    limits: Array,
    clusters: Array,
    confidence: Floats,
    remoteness: Floats,
) -> None:
    """Confidence is the winner's lead as a share of all weight, times the point's closeness."""
    tally, choices = np.zeros(len(homes)), np.empty(most, np.int64)
    distances, weights = np.empty(most), np.empty(most)
    for s in range(len(nearest)):
        m = company = 0
        while m < most and nearest[s, m] < VACANT:
            distances[m] = np.int32(nearest[s, m] >> 32).view(np.float32)
            if company < COMPANY:
                remoteness[s] = distances[m]
            company += sizes[np.uint32(nearest[s, m])]
            choices[m] = groups[np.uint32(nearest[s, m])]
            m += 1
        if not m:
            continue
        # A landmark counts for its own point as though it were as far as the next one.
        least, whole = FULL_SAY * (distances[0] or distances[min(1, m - 1)]), 0.0
        for j in range(m):
            ratio = least / distances[j] if distances[j] > least else 1.0
            weights[j] = (ratio * ratio) * (ratio * ratio) / (j + 1)
            weights[j] *= parts[np.uint32(nearest[s, j])] == parts[np.uint32(nearest[s, 0])]
            whole += weights[j]
        group, lead = _winner(choices, weights, m, tally)
        if firm[np.uint32(nearest[s, 0])]:
            group, lead, m = choices[0], lead * (group == choices[0]), 1
        for j in range(m):
            weights[j] *= choices[j] == group
            choices[j] = homes[np.uint32(nearest[s, j])]
        far = remoteness[s] / limits[np.uint32(nearest[s, 0])]
        for _ in range(3):
            far *= far
        clusters[s] = _winner(choices, weights, m, tally)[0]
        confidence[s] = (TIED + (1 - TIED) * lead / whole) / (1 + far)
