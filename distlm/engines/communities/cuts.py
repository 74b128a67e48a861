"""The run's own cut of the landmarks: into k groups, or at the scale that is most stable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distlm.core.points import Ints
from distlm.engines.common.agreement import agreement, overlaps
from distlm.engines.communities.balls import BallGraph, Components, are_apart, leakage
from distlm.engines.communities.louvain import Louvain, in_threads, overlaid
from distlm.engines.communities.quality import Worth, quality, renumbered
from distlm.engines.communities.rule import cell_sizes
from distlm.engines.communities.scales import Level, Scales
from distlm.engines.communities.tree import Tree

_SURPLUSES, _PRICES = (1.5, 3.0), (0.7, 1.3)
"""The price of a leak, by how many times k exceeds the effective number of groups in the data."""
_STARTS, _ROUNDS = 4, 2
_MANY = 1000
"""Clusters. With more, good and bad luck even out within a start, and more starts gain nothing."""
_FIRST_STREAM = 4
"""The views use those before it."""
_CLEAR_GAP = 1.3
"""Balls that must grow by this factor to touch are apart by more than chance."""
_MARGIN = 0.5
"""Expand-Landmarks must leak this much less. A few islands and one mainland leak little too."""
_CHANCE = 0.5
"""Arbitrary cuts of a region with no structure are about this stable."""
_ROOTS = 4
"""The score grows as the 16th root of the effective number of groups."""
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
        return self.is_by_balls and self.stability == 1


def score(level: Level) -> float:
    """Stability beyond chance, times how much the cut says.

    A cut into very few groups is stable whatever the data, so it is discounted. Of two finer cuts
    that are about as stable, the one with more groups wins: the other is a merge of it.
    """
    groups = 1 / (1 - level.spread)
    for _ in range(_ROOTS):
        groups = math.sqrt(groups)
    return (level.stability - _CHANCE) * level.spread * level.spread * groups


def clear_cut(nearest: Ints, tree: Tree, k: int) -> Cut | None:
    """k groups that lie apart, if Expand-Landmarks finds such."""
    for balls in BallGraph(nearest, tree.size).components(k):
        if are_apart(nearest, groups := tree.filled(balls.groups)):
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


def worth_for(k: int, best: Level | None) -> Worth:
    """A low price evens out the sizes, which keeps large groups that touch from merging.

    But if k is far more than the groups that the data shows, the others are small. A high price
    then finds them, where a low one would halve the large groups.
    """
    surplus = k * (1 - best.spread) if best else 0
    share = min(max((surplus - _SURPLUSES[0]) / (_SURPLUSES[1] - _SURPLUSES[0]), 0), 1)
    return Worth(price=_PRICES[0] + share * (_PRICES[1] - _PRICES[0]))


def into(
    k: int, worth: Worth, nearest: Ints, scales: Scales, balls: BallGraph | None, tree: Tree
) -> Cut:
    """Communities, unless Expand-Landmarks finds much emptier borders."""
    if k in (1, tree.size):
        return Cut(np.arange(tree.size) % k, 1.0, {})
    sizes = cell_sizes(nearest, tree.size)
    groups = tree.merged(_communities(scales, k, worth), sizes, k)
    for level in scales.levels:
        if level.k == k and level.stability >= _FIRM:
            groups = min(groups, level.groups, key=lambda it: leakage(nearest, it))
    leakages: dict[str, float | None] = {"graph": (own := leakage(nearest, groups))}
    best, shared = None, None
    if balls:
        found = [(leakage(nearest, tree.filled(it.groups)), it) for it in balls.components(k)]
        leakages["expand"], best = min(found, key=lambda pair: pair[0], default=(None, None))
    if best and (other := leakages["expand"]) is not None:
        filled = tree.filled(best.groups)
        if k <= _MOST_MATCHED:
            shared = agreement(overlaps(groups, filled, sizes))
        if best.gap >= _CLEAR_GAP and other <= own:
            return Cut(filled, 1.0, leakages, best, True, shared)
        if other < _MARGIN * own and scales.spread(filled) >= _REAL_SPREAD:
            return Cut(filled, scales.stability(filled, worth), leakages, best, True, shared)
    return Cut(groups, scales.stability(groups, worth), leakages, best, False, shared)


def _communities(scales: Scales, k: int, worth: Worth) -> Ints:
    """Several starts, and one more from the groups that all of them keep together."""
    search = scales.whole.search
    if k > _MANY:
        return search.merged(search.fragments(3 * k), k, worth)

    def from_start(number: int) -> Ints:
        own = Louvain(search.graph, scales.seed, _FIRST_STREAM + number)
        return own.merged(own.fragments(3 * k) if number else scales.whole.start_for(k), k, worth)

    found = in_threads(from_start, range(_STARTS))
    common = found[0]
    for groups in found[1:]:
        common = overlaid(common, groups)
    found.append(search.merged(common, k, worth))
    best = max(found, key=lambda groups: quality(search.graph, groups, worth))
    return renumbered(search.improved(best, k, worth, _ROUNDS))
