"""The run's own cut of the landmarks: into k groups, or at the scale that is most stable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlm.algorithm import scores
from distlm.algorithm.communities.balls import BallGraph, Components, leakage
from distlm.algorithm.communities.quality import Worth, quality, renumbered
from distlm.algorithm.communities.rule import cell_sizes
from distlm.algorithm.communities.scales import Level, Scales
from distlm.algorithm.communities.search import overlaid
from distlm.algorithm.communities.tree import Tree
from distlm.core.points import Ints

EVEN = Worth(price=0.75)
_STARTS, _ROUNDS = 2, 2
_CLEAR_GAP = 1.3
"""Balls that must grow by this factor to touch are apart by more than chance."""
_MARGIN = 0.5
"""Expand-Landmarks must leak this much less. A few islands and one mainland leak little too."""
_CHANCE = 0.5
"""Arbitrary cuts of a region with no structure are about this stable."""
_FIRM = 0.85
"""The stability that it takes to divide groups which lie clearly apart."""
_REAL_SPREAD = 0.2
"""A cut that separates fewer pairs of points only sets strays aside."""
_MOST_MATCHED = 500
"""Clusters, for a table of overlaps with a row and a column for each."""


@dataclass(frozen=True)
class Cut:
    groups: Ints
    stability: float
    leakages: dict[str, float | None]
    """By method."""
    balls: Components | None = None
    """The best that Expand-Landmarks found."""
    is_by_balls: bool = False
    agreement: float | None = None

    @property
    def k(self) -> int:
        return int(self.groups.max()) + 1

    @property
    def is_clear(self) -> bool:
        return bool(self.is_by_balls and self.balls and self.balls.gap >= _CLEAR_GAP)


def score(level: Level) -> float:
    """Stability beyond chance. Coarse cuts are stable and say little, so they are discounted."""
    return (level.stability - _CHANCE) * level.spread * level.spread


def clear_cut(nearest: Ints, tree: Tree, k: int) -> Cut | None:
    """k groups with gaps between them, if Expand-Landmarks finds such."""
    for balls in BallGraph(nearest, tree.size).components(k, whole=True):
        if balls.gap >= _CLEAR_GAP:
            groups = tree.filled(balls.groups)
            return Cut(groups, 1.0, {"expand": leakage(nearest, groups)}, balls, is_by_balls=True)
    return None


def candidates(scales: Scales, balls: BallGraph | None, tree: Tree) -> list[Level]:
    """For a run with no k: the best level for each number of clusters, the best first."""
    levels = [level for level in scales.levels if level.k > 1]
    found = balls.components(None, whole=True) if balls else ()
    if (widest := max(found, key=lambda it: it.gap, default=None)) and widest.gap >= _CLEAR_GAP:
        groups = tree.filled(widest.groups)
        apart = Level(groups, 1.0, scales.spread(groups), widest)
        if apart.spread >= _REAL_SPREAD:
            levels = [apart, *(it for it in levels if it.k <= apart.k or it.stability >= _FIRM)]
    best = {level.k: level for level in sorted(levels, key=score)}
    return sorted(best.values(), key=lambda level: -score(level))


def most_stable(nearest: Ints, levels: Sequence[Level], size: int) -> Cut:
    if not levels:
        return Cut(np.zeros(size, np.int64), 1.0, {})
    best = levels[0]
    leakages: dict[str, float | None] = {
        "expand" if best.balls else "graph": leakage(nearest, best.groups)
    }
    return Cut(best.groups, best.stability, leakages, best.balls, bool(best.balls))


def into(k: int, nearest: Ints, scales: Scales, balls: BallGraph | None, tree: Tree) -> Cut:
    """Communities, unless Expand-Landmarks finds much emptier borders."""
    if k in (1, tree.size):
        return Cut(np.arange(tree.size) % k, 1.0, {})
    sizes = cell_sizes(nearest, tree.size)
    groups = tree.merged(_communities(scales, k), sizes, k)
    for level in scales.levels:
        if level.k == k and level.stability >= _FIRM:
            groups = min(groups, level.groups, key=lambda it: leakage(nearest, it))
    leakages: dict[str, float | None] = {"graph": (own := leakage(nearest, groups))}
    best, agreement = None, None
    if balls:
        found = [(leakage(nearest, tree.filled(it.groups)), it) for it in balls.components(k)]
        leakages["expand"], best = min(found, key=lambda pair: pair[0], default=(None, None))
    if best and (other := leakages["expand"]) is not None:
        filled = tree.filled(best.groups)
        if k <= _MOST_MATCHED:
            agreement = scores.agreement(scores.overlaps(groups, filled, sizes))
        if best.gap >= _CLEAR_GAP and other <= own:
            return Cut(filled, 1.0, leakages, best, True, agreement)
        if other < _MARGIN * own and scales.spread(filled) >= _REAL_SPREAD:
            return Cut(filled, scales.stability(filled, EVEN), leakages, best, True, agreement)
    return Cut(groups, scales.stability(groups, EVEN), leakages, best, False, agreement)


def _communities(scales: Scales, k: int) -> Ints:
    """Several starts, and one more from the groups that all of them keep together."""
    search = scales.whole.search
    starts = [scales.whole.start_for(k), *(search.fragments(3 * k) for _ in range(_STARTS))]
    found = [search.merged(start, k, EVEN) for start in starts]
    common = found[0]
    for groups in found[1:]:
        common = overlaid(common, groups)
    found.append(search.merged(common, k, EVEN))
    best = max(found, key=lambda groups: quality(search.network, groups, EVEN))
    return renumbered(search.improved(best, k, EVEN, _ROUNDS))
