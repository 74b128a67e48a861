"""Nested levels around a cut: communities inside its groups, and merges of them."""

from collections.abc import Iterator

import numpy as np

from distlm.core.points import Ints
from distlm.engines.communities import parameters
from distlm.engines.communities.louvain import Louvain, overlaid
from distlm.engines.communities.scales import View
from distlm.engines.communities.tree import Tree

_Ladder = list[tuple[float, float]]


def levels_around(
    own: Ints, unions: list[Ints], view: View, scores: list[float], tree: Tree, sizes: Ints
) -> tuple[Ints, int]:
    """Shape (levels, landmarks), the coarsest first, and the place of `own` among them.

    `scores` says how good a cut each of the view's resolutions gave. The best come in first,
    after those of the `unions`, which get coarser, that hold whole groups of `own`.
    """
    ladder = list(zip(view.resolutions, scores, strict=True))
    found = [
        *_finer(own, view.search, ladder),
        *_coarser(own, unions, view.search, ladder, tree, sizes),
    ]
    ranked = [groups for _, groups in sorted(found, key=lambda pair: -pair[0])]
    for step in parameters.LEVEL_STEPS:
        if len(kept := _spaced([own, *ranked], step)) <= parameters.MOST_LEVELS:
            break
    levels = sorted(kept[: parameters.MOST_LEVELS], key=np.max)
    return np.array(levels), sum(int(groups.max() < own.max()) for groups in levels)


def _finer(own: Ints, search: Louvain, ladder: _Ladder) -> Iterator[tuple[float, Ints]]:
    groups = search.divided(own, ladder[0][0])
    for resolution, score in ladder:
        if (groups := search.coarsened(groups, resolution, own)).max() <= own.max():
            return
        if parameters.LANDMARKS_PER_SLICE * groups.max() < len(own):
            yield score, groups


def _coarser(
    groups: Ints, unions: list[Ints], search: Louvain, ladder: _Ladder, tree: Tree, sizes: Ints
) -> Iterator[tuple[float, Ints]]:
    """Up to each union in turn, by Louvain's method. What no list links, Ward's merges last."""
    for union in unions:
        if 0 < union.max() < groups.max() == overlaid(groups, union).max():
            yield from _merges(groups, union, search, ladder)
            yield np.inf, (groups := union)
    yield from (merges := list(_merges(groups, np.zeros_like(groups), search, ladder)))
    groups = merges[-1][1] if merges else groups
    while (k := (int(groups.max()) + 1) // 2) > 1:
        yield -np.inf, (groups := tree.merged(groups, sizes, k))
    if unions and not unions[-1].any():
        yield np.inf, unions[-1]


def _merges(
    groups: Ints, within: Ints, search: Louvain, ladder: _Ladder
) -> Iterator[tuple[float, Ints]]:
    for resolution, score in ladder:
        if (groups := search.coarsened(groups, resolution, within)).max() <= within.max():
            return
        yield score, groups


def _spaced(levels: list[Ints], step: float) -> list[Ints]:
    """Those whose k differs by a factor of `step` from that of all kept before them."""
    kept: dict[int, Ints] = {}
    for groups in levels:
        k = int(groups.max()) + 1
        if all(max(k, other) >= step * min(k, other) for other in kept):
            kept[k] = groups
    return list(kept.values())
