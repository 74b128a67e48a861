"""Whether the data has detail that lies between its landmarks, such as many small groups.

In a smooth density, ten times the points bring a point's neighbours nearer by a factor that stays
the same or falls. It rises where the neighbours begin to come from the point's own small group.
"""

import numpy as np

from distlm.core.workspace import Workspace
from distlm.engines.common import keys
from distlm.engines.communities import parameters
from distlm.metrics.base import Metric
from distlm.metrics.nearest import VACANT, distances_of
from distlm.shard.calls import Shards
from distlm.shard.records import fetch

_FETCHED = 1 << 15


def is_finer_than(shards: Shards, metric: Metric, n: int, few: int, many: int, seed: int) -> bool:
    """Whether `many` landmarks would show what `few` do not."""
    drawn = keys.uniform_points(seed, 0, 0, parameters.DETAIL_PROBES + many, n)
    drawn = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
    probes, others = drawn[: parameters.DETAIL_PROBES], drawn[parameters.DETAIL_PROBES :]
    sizes = [len(others)]
    while sizes[0] * parameters.DETAIL_STEP > few:
        sizes.insert(0, sizes[0] // parameters.DETAIL_STEP)
    index = metric.prepare(fetch(shards, probes), Workspace())
    nearest, done, distances = np.full((len(probes), parameters.DETAIL_RANK), VACANT), 0, []
    for size in sizes:
        for first in range(done, size, _FETCHED):
            index.fold(fetch(shards, others[first : min(first + _FETCHED, size)]), first, nearest)
        done = size
        distances.append(distances_of(nearest[:, -1]))
    found = np.array(distances, np.float64)
    found = found[:, (found[-1] > 0) & np.isfinite(found[0])]
    gains = np.log(found[:-1] / found[1:]).sum(axis=1)
    return bool((gains[1:] > parameters.DETAIL_RISE * np.minimum.accumulate(gains)[:-1]).any())
