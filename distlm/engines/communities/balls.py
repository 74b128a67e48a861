"""Expand-Landmarks on the lists of a sample. A pair that is not listed counts as infinitely far."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numba import boolean, int32, int64

from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.common.keys import LOW
from distlm.engines.common.union_find import union
from distlm.engines.communities import parameters
from distlm.metrics.nearest import VACANT, distances_of, landmarks_of


@dataclass(frozen=True)
class Components:
    groups: Ints
    """Each landmark's. One whose ball is still too small has that of a point near it, or -1."""
    s_min: int
    n_prime: int
    radius: float
    gap: float
    """The factor by which the radius must grow to join two of the components."""
    curve: Array
    """Rows of a radius, and the number of components from there on."""


class BallGraph:
    def __init__(self, nearest: Ints, size: int) -> None:
        nearest = nearest[:, : parameters.BALL_LINKS]
        pairs = np.sort((nearest & ~LOW).ravel() | np.arange(nearest.size))
        pairs = pairs[: np.searchsorted(pairs, VACANT)]
        self._radii, self._n, self._size = (
            np.append(distances_of(pairs), np.inf),
            len(nearest),
            size,
        )
        self._points = landmarks_of(pairs) // np.int32(nearest.shape[1])
        self._landmarks = landmarks_of(nearest).ravel()[landmarks_of(pairs)]
        self._histories: dict[int, tuple[Array, Array]] = {}

    def components(self, k: int | None, whole: bool = False) -> Iterator[Components]:
        """For each s_min and n', the k components, or any number, that last longest as r grows.

        `whole` asks that next to all points be covered.
        """
        for s_min in sorted(
            {2 + cells * self._n // self._size for cells in parameters.S_MIN_CELLS}
        ):
            if s_min not in self._histories:
                self._histories[s_min] = self._grown(s_min, len(self._points))[:2]
            counts, covered = self._histories[s_min]
            changes = np.flatnonzero(np.diff(counts, prepend=0))
            curve, stops = np.column_stack([self._radii[changes], counts[changes]]), set()
            for n_prime in (
                int(np.ceil(share * self._n)) for share in parameters.COVERAGES[whole:]
            ):
                if (first := int(np.searchsorted(covered, n_prime))) == len(counts):
                    continue
                starts = np.append(first, changes[changes > first])
                ends = self._radii[np.append(starts[1:], len(counts))]
                with np.errstate(all="ignore"):
                    gaps = np.nan_to_num(ends / self._radii[starts], nan=1, posinf=np.inf)
                fits = counts[starts] == k if k else counts[starts] > 1
                best = np.argmax(np.where(fits, gaps, 0))
                if fits[best] and (stop := starts[best]) not in stops:
                    stops.add(stop)
                    groups, radius = (
                        self._grown(s_min, stop + 1, fills=True)[2],
                        float(self._radii[stop]),
                    )
                    yield Components(groups, s_min, n_prime, radius, float(gaps[best]), curve)

    def _grown(self, s_min: int, stop: int, fills: bool = False) -> tuple[Array, Array, Ints]:
        counts, covered = np.empty(stop, np.int32), np.empty(stop, np.int32)
        groups = np.empty(self._size, np.int64)
        _expand(self._points, self._landmarks, self._n, s_min, fills, counts, covered, groups)
        return counts, covered, np.unique(np.append(groups, -1), return_inverse=True)[1][:-1] - 1


def leakage(nearest: Ints, groups: Ints) -> float:
    """The mean share of a cluster's points that lie on its border. Less is better.

    A point counts by how nearly a landmark of another cluster is as near as its own. A third of a
    point is lost from each cluster, so that a few strays do not pass for a perfect one.
    """
    nearest, k = nearest[nearest[:, 0] < VACANT, : parameters.SHARP], int(groups.max()) + 1
    sides = groups.astype(np.int32)[landmarks_of(nearest)]
    sizes, torn = np.bincount(sides[:, 0], minlength=k), (sides != sides[:, :1]).any(axis=1)
    sides, distances = sides[torn], distances_of(nearest := nearest[torn]) + np.float64(1e-300)
    own = np.where(distances[:, 0] > 1e-300, distances[:, 0], distances[:, 1 % sides.shape[1]])
    own[np.isinf(own)] = 0
    ratios = np.where(sides != sides[:, :1], own[:, None] / distances, 0).max(axis=1)
    lost = np.bincount(sides[:, 0], np.square(np.square(ratios)), k)
    return float(np.cumsum((lost + 1 / 3) / (sizes + 1 / 3))[-1] / k)


def are_apart(nearest: Ints, groups: Ints) -> bool:
    """Whether next to no point, in all and in any group, has another group nearly as near."""
    nearest = nearest[nearest[:, 0] < VACANT, : parameters.BALL_LINKS]
    sides, distances = groups[landmarks_of(nearest)], distances_of(nearest)
    is_torn = (
        (sides != sides[:, :1]) & (distances < parameters.NEARLY_AS_NEAR * distances[:, :1])
    ).any(axis=1)
    sizes = np.bincount(sides[:, 0], minlength=groups.max() + 1)
    torn = np.bincount(sides[is_torn, 0], minlength=len(sizes))
    is_clean = (
        torn.sum() <= parameters.TORN_IN_ALL * len(nearest)
        and (torn <= parameters.TORN * sizes).all()
    )
    return bool(
        is_clean
        and parameters.FEWEST_APART
        <= sizes.min()
        <= sizes.max()
        <= parameters.LARGEST_APART * len(nearest)
    )


@kernel(
    (reads(int32), reads(int32), int64, int64, boolean, writes(int32), writes(int32), writes(int64))
)
def _expand(
    points: Array,
    landmarks: Array,
    n: int,
    s_min: int,
    fills: bool,
    counts: Array,
    covered: Array,
    groups: Ints,
) -> None:
    """The paper's loop over as many pairs as `counts` holds. `groups` serves as the union-find."""
    balls, held = np.empty((len(groups), s_min), np.int32), np.zeros(len(groups), np.int64)
    representatives, components, clustered = np.full(n, -1), 0, 0
    for landmark in range(len(groups)):
        groups[landmark] = landmark
    for pair in range(len(counts)):
        landmark = landmarks[pair]
        balls[landmark, min(held[landmark], s_min - 1)] = points[pair]
        held[landmark] += 1
        components += held[landmark] == s_min
        for i in range(0 if held[landmark] == s_min else s_min - 1, min(held[landmark], s_min)):
            point = balls[landmark, i]
            if representatives[point] < 0:
                representatives[point] = landmark
                clustered += 1
            components -= union(groups, landmark, representatives[point])
        counts[pair], covered[pair] = components, clustered
    for landmark in range(len(groups)):
        groups[landmark] = groups[groups[landmark]] if held[landmark] >= s_min else -1
    for _ in range(parameters.FILLS * fills):
        for pair in range(len(points)):
            landmark, point = landmarks[pair], points[pair]
            if groups[landmark] < 0 and representatives[point] >= 0:
                groups[landmark] = groups[representatives[point]]
            elif groups[landmark] >= 0 and representatives[point] < 0:
                representatives[point] = landmark
