"""How many landmarks to place, and how many points decide their groups."""

import math

from distlm.engines.common.plan import Plan

M, _SHORT_LIST = 24, 16
"""Landmarks in each point's list."""
_ALL_UP_TO = 1000
"""Points. Thin shapes need every one as a landmark."""
_POINTS_PER_LANDMARK = 3
_USUAL, _MOST_FOR_SIZE, _PER_ROOT = 3000, 8192, 16
_PER_CLUSTER = 8
_POINTS_WITH_NO_K, _MOST = 12, 1_000_000
"""For each landmark. With `_PER_CLUSTER` of those, a group of a hundred points can show."""
_LARGE = 200_000
"""From here on, it pays to see whether a few landmarks already give a clear answer."""
_TRIALS_PER_CLUSTER, _FEWEST_FOR_TRIAL = (6, 12), 128
_QUERIES_PER_CLUSTER = (10, 20, 40)
"""Where a costly metric stops to see whether the answer is clear. The last is the paper's."""
_NOMINAL_K = 8
"""The least that an unknown k counts as. Few landmarks would miss groups, and not know it."""
_SAMPLE, _LEAST_PER_LANDMARK = 1 << 17, 8
_LISTED_PER_LANDMARK = 64
_FIRST_BATCHES = 48
"""Batches up to this size quadruple the landmarks, and later ones double them."""
_STAGE = 8
"""Once the first sample is used up, a batch and the sample both grow by this factor."""


def steps(plan: Plan, costly: bool, has_means: bool = False) -> list[int]:
    """Rising numbers of landmarks. A run stops at the first that is enough.

    Only a metric that `has_means` can search in two levels, and so afford a share of all points.
    """
    n, k = plan.n, plan.k or 0
    for_size = max(_USUAL, min(_PER_ROOT * math.isqrt(n), _MOST_FOR_SIZE))
    most = max(_ALL_UP_TO, min(n // _POINTS_PER_LANDMARK, for_size), _PER_CLUSTER * k)
    if plan.landmarks:
        found = [plan.landmarks]
    elif costly and k:
        found = [each * k for each in _QUERIES_PER_CLUSTER]
    elif costly:
        first = _QUERIES_PER_CLUSTER[1] * _NOMINAL_K
        found = [first << i for i in range((most // first).bit_length())] + [most]
    elif k and n >= _LARGE:
        trials = (max(each * k, _FEWEST_FOR_TRIAL) for each in _TRIALS_PER_CLUSTER)
        found = [*(size for size in trials if 4 * size <= most), most]
    elif has_means and not k:
        grown = max(most, min(n // _POINTS_WITH_NO_K, _MOST))
        found = [most, grown] if n >= _LARGE else [grown]
    else:
        found = [most]
    return sorted({min(size, n) for size in found})


def is_enough_for(found_k: int, n_landmarks: int) -> bool:
    """Whether each of `found_k` clusters has as many landmarks as the paper would give it."""
    return n_landmarks >= _QUERIES_PER_CLUSTER[-1] * max(found_k, _NOMINAL_K)


def drawn_from(n_landmarks: int, n: int) -> int:
    """The points among which a cheap metric places that many landmarks."""
    size = max(_SAMPLE, 1 << (_LEAST_PER_LANDMARK * n_landmarks - 1).bit_length())
    # A sample is a copy, and one of most points would cost more memory than it saves time.
    return size if 2 * size < n else n


def stages(n_landmarks: int) -> list[int]:
    """Many landmarks begin in a small sample, since every batch costs a pass over the sample."""
    first = _SAMPLE // _LEAST_PER_LANDMARK
    sizes = first, _STAGE * first
    return [*(size for size in sizes if size < n_landmarks), n_landmarks]


def batch(n_landmarks: int) -> int:
    """The landmarks to draw next, when there are that many."""
    if n_landmarks >= _SAMPLE // _LEAST_PER_LANDMARK:
        return (_STAGE - 1) * n_landmarks
    return max(n_landmarks, min(3 * n_landmarks, _FIRST_BATCHES), 1)


def two_levels_for(n_landmarks: int) -> int:
    """The landmarks that coarse centres are made for, in few steps. 0 if they need none."""
    return 1 << (n_landmarks - 1).bit_length() if n_landmarks > _USUAL else 0


def list_length(n_landmarks: int) -> int:
    """Lists are shorter where landmarks are many, and a cluster has only a few of them."""
    return min(M if n_landmarks <= _MOST_FOR_SIZE else _SHORT_LIST, n_landmarks)


def listed(n_landmarks: int, n: int) -> int:
    """The points whose lists go to the driver."""
    return min(_LISTED_PER_LANDMARK * n_landmarks, drawn_from(n_landmarks, n))
