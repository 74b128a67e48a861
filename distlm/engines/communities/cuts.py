"""Cuts of the landmarks into k groups, by Louvain's method or by Expand-Landmarks."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Ints
from distlm.engines.common.agreement import agreement, overlaps
from distlm.engines.communities import parameters
from distlm.engines.communities.balls import BallGraph, Components, are_apart, leakage
from distlm.engines.communities.choice import Choice
from distlm.engines.communities.louvain import Louvain, in_threads, overlaid
from distlm.engines.communities.quality import Worth, quality, renumbered
from distlm.engines.communities.rule import cell_sizes
from distlm.engines.communities.scales import Scales
from distlm.engines.communities.tree import Tree

_FIRST_STREAM = 4
"""The views use those before it."""


@dataclass(frozen=True)
class Grouping:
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


def clear_cut(nearest: Ints, tree: Tree, k: int) -> Grouping | None:
    """k groups that lie apart, if Expand-Landmarks finds such."""
    for balls in BallGraph(nearest, tree.size).components(k):
        if are_apart(nearest, groups := tree.filled(balls.groups)):
            return Grouping(
                groups, 1.0, {"expand": leakage(nearest, groups)}, balls, is_by_balls=True
            )
    return None


def widest_gap(balls: BallGraph, scales: Scales, tree: Tree, dimension: float) -> Components | None:
    """Components of any number that cover next to all points, if there is a gap between them."""
    widest = max(balls.components(None, whole=True), key=lambda it: it.gap, default=None)
    # On a line, chance leaves wider gaps than in a plane.
    if not widest or widest.gap < parameters.CLEAR_GAP ** max(2 / dimension, 1):
        return None
    return widest if scales.spread(tree.filled(widest.groups)) >= parameters.REAL_SPREAD else None


def worth_for(k: int, spread: float) -> Worth:
    """A low price evens out the sizes, which keeps large groups that touch from merging.

    But if k is far more than the groups that the data shows, the others are small. A high price
    then finds them, where a low one would halve the large groups.
    """
    surplus = k * (1 - spread) if spread else 0
    share = min(
        max(
            (surplus - parameters.SURPLUSES[0])
            / (parameters.SURPLUSES[1] - parameters.SURPLUSES[0]),
            0,
        ),
        1,
    )
    return Worth(price=parameters.PRICES[0] + share * (parameters.PRICES[1] - parameters.PRICES[0]))


def into(
    k: int, choice: Choice, nearest: Ints, scales: Scales, balls: BallGraph | None, tree: Tree
) -> Grouping:
    """Communities, unless Expand-Landmarks finds much emptier borders."""
    if k in (1, tree.size):
        return Grouping(np.arange(tree.size) % k, 1.0, {})
    sizes, worth = cell_sizes(nearest, tree.size), worth_for(k, scales.spread(choice.groups))
    groups = tree.merged(_communities(scales, k, worth), sizes, k)
    # The worth evens out sizes, which a stable reading with as many groups need not do.
    groups = min([groups, *choice.stable_into(k)], key=lambda it: leakage(nearest, it))
    leakages: dict[str, float | None] = {"graph": (own := leakage(nearest, groups))}
    best, shared = None, None
    if balls:
        found = [(leakage(nearest, tree.filled(it.groups)), it) for it in balls.components(k)]
        leakages["expand"], best = min(found, key=lambda pair: pair[0], default=(None, None))
    if best and (other := leakages["expand"]) is not None:
        filled = tree.filled(best.groups)
        if k <= parameters.MOST_MATCHED:
            shared = agreement(overlaps(groups, filled, sizes))
        if best.gap >= parameters.CLEAR_GAP and other <= own:
            return Grouping(filled, 1.0, leakages, best, True, shared)
        if (
            other < parameters.LEAKAGE_MARGIN * own
            and scales.spread(filled) >= parameters.REAL_SPREAD
        ):
            return Grouping(filled, scales.stability(filled, worth), leakages, best, True, shared)
    return Grouping(groups, scales.stability(groups, worth), leakages, best, False, shared)


def _communities(scales: Scales, k: int, worth: Worth) -> Ints:
    """Several starts, and one more from the groups that all of them keep together."""
    search = scales.whole.search
    if k > parameters.MANY_CLUSTERS:
        return search.merged(search.fragments(3 * k), k, worth)

    def from_start(number: int) -> Ints:
        own = Louvain(search.graph, scales.seed, _FIRST_STREAM + number)
        return own.merged(own.fragments(3 * k) if number else scales.whole.start_for(k), k, worth)

    found = in_threads(from_start, range(parameters.STARTS))
    common = found[0]
    for groups in found[1:]:
        common = overlaid(common, groups)
    found.append(search.merged(common, k, worth))
    best = max(found, key=lambda groups: quality(search.graph, groups, worth))
    return renumbered(search.improved(best, k, worth, parameters.ROUNDS))
