"""Real shards whose metric looks distances up in a given matrix."""

from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distlm.backends.threads import ThreadPool
from distlm.engines.common.distances import DistanceMatrix
from distlm.engines.paper.selection import prepare_selection
from distlm.metrics.base import Index, Metric
from distlm.shard.host import Host
from distlm.shard.reading import Loader
from distlm.shard.records import Records
from distlm.sources import Batch, Split


@dataclass(frozen=True)
class Lookup(Metric):
    name = "lookup"
    kinds = ("vectors",)
    matrix: object

    def prepare(self, points, workspace):
        return _Columns(self.matrix[:, points[:, 0].astype(int)])


@dataclass
class _Columns(Index):
    columns: object

    def distances(self, queries):
        return self.columns[queries[:, 0].astype(int)].astype(np.float32)


@dataclass
class _Rows(Split):
    start: int
    stop: int

    def batches(self):
        yield Batch(np.arange(self.start, self.stop, dtype=np.float32)[:, None], str)


@contextmanager
def shards_of(matrix, cuts, seed=0):
    """Shard i holds the points from ``cuts[i]`` to ``cuts[i + 1]``."""
    with closing(ThreadPool()) as pool:
        pool.start([_Rows(a, b) for a, b in pairwise(cuts)])
        pool.build(Host, Lookup(matrix), None, None)
        pool.build(Loader, Lookup(matrix), False, 0)
        pool.build(Records, Lookup(matrix), cuts, cuts)
        prepare_selection(pool, seed)
        pool.tell(DistanceMatrix.reserve, len(matrix))
        yield pool


def random_cuts(rng, n):
    """Some of the shards are often empty."""
    return np.sort([0, n, *rng.choice([0, n, *rng.integers(n + 1, size=4)], rng.integers(6))])
