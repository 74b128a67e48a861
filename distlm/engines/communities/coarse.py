"""The coarse centres for a search in two levels: k-means in a small sample."""

import math

import numpy as np

from distlm.core.points import Ints
from distlm.engines.common import keys
from distlm.engines.communities import parameters
from distlm.engines.communities.cells import Cells
from distlm.engines.communities.placement import Placement, centred
from distlm.metrics.base import Metric
from distlm.metrics.inverted import Coarse
from distlm.shard.calls import Shards
from distlm.shard.records import fetch


def has_means(shards: Shards, metric: Metric) -> bool:
    return metric.coordinates(fetch(shards, np.zeros(1, np.int64))) is not None


def trained(shards: Shards, metric: Metric, n: int, n_landmarks: int, seed: int) -> Coarse:
    """For up to `n_landmarks`, and at least half as many. It replaces the shards' `Cells`."""
    size, placed = parameters.COARSE_PER_ROOT * math.isqrt(n_landmarks), Placement()
    below = keys.MAX_POINTS * min(parameters.POINTS_PER_COARSE * size, n) // n

    def query(points: Ints) -> None:
        shards.post(Cells.enter, placed.size, points, fetch(shards, points))
        placed.size += len(points)

    shards.build(Cells, seed, below, 1, True)
    placed.extend(shards, size, query)
    centres = fetch(shards, placed.landmarks)
    for step in range(parameters.LLOYD_STEPS):
        if step:
            shards.build(Cells, seed, below, 1, True)
            shards.post(Cells.enter, 0, placed.landmarks, centres)
        means = centred(shards, metric, centres)
        centres = centres if means is None else means
    drawn = keys.uniform_points(seed, 0, 0, parameters.TUNING_PROBES + n_landmarks // 2, n)
    probes = drawn[: parameters.TUNING_PROBES]
    others = np.setdiff1d(drawn[parameters.TUNING_PROBES :], probes)
    return Coarse.tuned(metric, centres, fetch(shards, probes), fetch(shards, others))
