"""How many landmarks to place, and how many points decide their groups."""

import math

from distlm.core import machine
from distlm.engines.common.plan import Plan
from distlm.engines.communities import parameters


def steps(plan: Plan, costly: bool, has_means: bool = False) -> list[int]:
    """Rising numbers of landmarks. A run stops at the first that is enough.

    Only a metric that `has_means` can search in two levels, and so afford a share of all points.
    """
    n, k = plan.n, plan.k or 0
    by_root = min(parameters.LANDMARKS_PER_ROOT * math.isqrt(n), parameters.MOST_FOR_SIZE)
    for_size = min(n // parameters.POINTS_PER_LANDMARK, max(parameters.USUAL_LANDMARKS, by_root))
    most = max(parameters.ALL_UP_TO, for_size, parameters.LANDMARKS_PER_CLUSTER * k)
    if plan.landmarks:
        found = [plan.landmarks]
    elif costly and k:
        found = [each * k for each in parameters.QUERIES_PER_CLUSTER]
    elif costly:
        first = parameters.QUERIES_PER_CLUSTER[1] * parameters.LEAST_UNKNOWN_K
        found = [first << i for i in range((most // first).bit_length())] + [most]
    elif k and n >= parameters.LARGE_INPUT:
        trials = (
            max(each * k, parameters.FEWEST_FOR_TRIAL) for each in parameters.TRIALS_PER_CLUSTER
        )
        found = [*(size for size in trials if 4 * size <= most), most]
    elif has_means and not k:
        grown = max(most, min(n // parameters.POINTS_WITH_NO_K, parameters.MOST_LANDMARKS))
        found = [most, grown] if n >= parameters.LARGE_INPUT else [grown]
    else:
        found = [most]
    return sorted({min(size, n) for size in found})


def is_enough_for(found_k: int, n_landmarks: int) -> bool:
    """Whether each of `found_k` clusters has as many landmarks as the paper would give it."""
    k = max(found_k, parameters.LEAST_UNKNOWN_K)
    return n_landmarks >= parameters.QUERIES_PER_CLUSTER[-1] * k


def drawn_from(n_landmarks: int, n: int) -> int:
    """The points among which a cheap metric places that many landmarks."""
    least = parameters.LEAST_PER_LANDMARK * n_landmarks
    size = max(parameters.SAMPLE, 1 << (least - 1).bit_length())
    # A sample is a copy, and one of most points would cost more memory than it saves time.
    return size if 2 * size < n else n


def stages(n_landmarks: int) -> list[int]:
    """Many landmarks begin in a small sample, since every batch costs a pass over the sample."""
    first = parameters.SAMPLE // parameters.LEAST_PER_LANDMARK
    sizes = first, parameters.STAGE * first
    return [*(size for size in sizes if size < n_landmarks), n_landmarks]


def batch(n_landmarks: int) -> int:
    """The landmarks to draw next, when there are that many."""
    if n_landmarks >= parameters.SAMPLE // parameters.LEAST_PER_LANDMARK:
        return (parameters.STAGE - 1) * n_landmarks
    return max(n_landmarks, min(3 * n_landmarks, parameters.FIRST_BATCHES), 1)


def two_levels_for(n_landmarks: int) -> int:
    """The landmarks that coarse centres are made for, in few steps. 0 if they need none."""
    return 1 << (n_landmarks - 1).bit_length() if n_landmarks > parameters.USUAL_LANDMARKS else 0


def is_large(n_landmarks: int) -> bool:
    return n_landmarks > parameters.MOST_FOR_SIZE


def list_length(n_landmarks: int) -> int:
    """Lists are shorter where landmarks are many, and a cluster has only a few of them."""
    return min(parameters.SHORT_LIST if is_large(n_landmarks) else parameters.M, n_landmarks)


def listed(n_landmarks: int, n: int) -> int:
    """The points whose lists go to the driver."""
    return min(parameters.LISTED_PER_LANDMARK * n_landmarks, drawn_from(n_landmarks, n))


def tidy(n_landmarks: int) -> None:
    """Release freed memory between a large run's steps, or their threads' peaks would add up."""
    if is_large(n_landmarks):
        machine.release_memory()
