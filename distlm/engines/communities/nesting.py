"""Nested levels around a cut: communities inside its groups, and merges of them."""

from collections.abc import Iterator

import numpy as np

from distlm.core.points import Ints
from distlm.engines.communities.louvain import Louvain
from distlm.engines.communities.scales import View
from distlm.engines.communities.tree import Tree

_MOST_LEVELS = 12
_STEPS = (1.15, 1.3, 1.5, 2.0)
"""From one level's k to the next. The first that leaves few enough levels is taken."""
_LANDMARKS_PER_GROUP = 6
"""A level with fewer shows the landmarks, and not the data."""
_UNLINKED_STEP = 2
_Ladder = list[tuple[float, float]]


def levels_around(
    own: Ints, view: View, scores: list[float], tree: Tree, sizes: Ints
) -> tuple[Ints, int]:
    """Shape (levels, landmarks), the coarsest first, and the place of `own` among them.

    `scores` says how good a cut each of the view's resolutions gave. The best come in first.
    """
    ladder = list(zip(view.resolutions, scores, strict=True))
    found = [*_finer(own, view.search, ladder), *_coarser(own, view.search, ladder, tree, sizes)]
    ranked = [groups for _, groups in sorted(found, key=lambda pair: -pair[0])]
    for step in _STEPS:
        if len(kept := _spaced([own, *ranked], step)) <= _MOST_LEVELS:
            break
    levels = sorted(kept[:_MOST_LEVELS], key=np.max)
    return np.array(levels), sum(int(groups.max() < own.max()) for groups in levels)


def _finer(own: Ints, search: Louvain, ladder: _Ladder) -> Iterator[tuple[float, Ints]]:
    groups = search.divided(own, ladder[0][0])
    for resolution, score in ladder:
        if (groups := search.coarsened(groups, resolution, own)).max() <= own.max():
            return
        if _LANDMARKS_PER_GROUP * groups.max() < len(own):
            yield score, groups


def _coarser(
    groups: Ints, search: Louvain, ladder: _Ladder, tree: Tree, sizes: Ints
) -> Iterator[tuple[float, Ints]]:
    for resolution, score in ladder:
        if not (merged := search.coarsened(groups, resolution)).max():
            return
        yield score, (groups := merged)
    while (k := (int(groups.max()) + 1) // _UNLINKED_STEP) > 1:
        yield -np.inf, (groups := tree.merged(groups, sizes, k))


def _spaced(levels: list[Ints], step: float) -> list[Ints]:
    """Those whose k differs by a factor of `step` from that of all kept before them."""
    kept: dict[int, Ints] = {}
    for groups in levels:
        k = int(groups.max()) + 1
        if all(max(k, other) >= step * min(k, other) for other in kept):
            kept[k] = groups
    return list(kept.values())
