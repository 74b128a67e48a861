"""Nested levels around a cut: communities inside its groups, and merges of them."""

from collections.abc import Iterator

import numpy as np

from distlm.algorithm.communities.search import Search
from distlm.algorithm.communities.tree import Tree
from distlm.core.points import Ints

_MOST_LEVELS = 12
_MOST_FINER = 6
_LEAST_STEP = 1.15
"""From one level's k to the next."""
_LANDMARKS_PER_GROUP = 6
"""A level with fewer shows the landmarks, and not the data."""
_UNLINKED_STEP = 2


def levels_around(
    own: Ints, search: Search, resolutions: list[float], tree: Tree, sizes: Ints
) -> tuple[Ints, int]:
    """Shape (levels, landmarks), the coarsest first, and the place of `own` among them."""
    finer = _spaced(own, list(_finer(own, search, resolutions))[::-1])[:_MOST_FINER]
    coarser = _spaced(own, list(_coarser(own, search, resolutions, tree, sizes)))
    coarser = coarser[:: -(-len(coarser) // (_MOST_LEVELS - 1 - len(finer))) or 1]
    return np.array([*coarser[::-1], own, *finer]), len(coarser)


def _finer(own: Ints, search: Search, resolutions: list[float]) -> Iterator[Ints]:
    groups = search.divided(own, resolutions[0])
    for resolution in resolutions:
        if (groups := search.coarsened(groups, resolution, own)).max() <= own.max():
            return
        if _LANDMARKS_PER_GROUP * groups.max() < len(own):
            yield groups


def _coarser(
    groups: Ints, search: Search, resolutions: list[float], tree: Tree, sizes: Ints
) -> Iterator[Ints]:
    for resolution in resolutions:
        if not (merged := search.coarsened(groups, resolution)).max():
            return
        yield (groups := merged)
    while (k := (int(groups.max()) + 1) // _UNLINKED_STEP) > 1:
        yield (groups := tree.merged(groups, sizes, k))


def _spaced(own: Ints, levels: list[Ints]) -> list[Ints]:
    """Those that differ enough from the one before, going outward from `own`."""
    kept = [own]
    for groups in levels:
        low, high = sorted((groups.max() + 1, kept[-1].max() + 1))
        if high >= _LEAST_STEP * low:
            kept.append(groups)
    return kept[1:]
