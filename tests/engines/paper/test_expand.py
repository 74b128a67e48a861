import numpy as np
import pytest

from distlm.engines.paper import ranks
from distlm.engines.paper.balls import Growths
from distlm.engines.paper.expand import expand_landmarks
from distlm.engines.paper.sample import Sample
from distlm.engines.paper.selection import LandmarkSelection
from tests.engines.paper import oracle
from tests.engines.paper.matrix import random_cuts, shards_of


def metric_values(rng, n):
    points = rng.normal(size=(n, 2)) + 6 * rng.integers(3, size=(n, 2))
    return np.linalg.norm(points[:, None] - points, axis=2)


def ties(rng, n):
    return np.round(metric_values(rng, n) / 2)


def infinities(rng, n):
    values = ties(rng, n)
    return np.where((values > 3) | (rng.random((n, n)) < 0.3), np.inf, values)


def non_metric(rng, n):
    return rng.exponential(size=(n, n)) ** 4


@pytest.mark.parametrize("make", [metric_values, ties, infinities, non_metric])
def test_stops_where_the_papers_heap_does(make, monkeypatch):
    stopped = no_cluster = empty_shards = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        # Ranks are found by counts alone, by sending all keys, or by both.
        monkeypatch.setattr(
            ranks, "_is_few", lambda keys, _, few=(0, 3, 99)[seed % 3]: keys < few**3
        )
        n = int(rng.integers(2, 30))
        matrix = make(rng, n).astype(np.float32)
        np.fill_diagonal(matrix, 0)
        landmarks = rng.permutation(n)[: rng.integers(1, 10)]
        s_mins = sorted({int(s) for s in rng.integers(1, n // 3 + 2, size=2)})
        n_primes = sorted({int(s) for s in rng.integers(1, n + 1, size=2)})
        cuts = random_cuts(rng, n)
        empty_shards += 0 in np.diff(cuts)
        with shards_of(matrix, cuts) as shards:
            LandmarkSelection(shards, n, n).adopt(landmarks)
            shards.build(Sample, len(landmarks), None, 0, 1)
            expansions = expand_landmarks(shards, n, len(landmarks), s_mins, n_primes)
        for expansion in expansions:
            for n_prime in n_primes:
                for k in (1, 2, 3):
                    found = None
                    if (stop := expansion.stop(k, n_prime)) is not None:
                        groups = expansion.components(stop)
                        parts = sorted(np.flatnonzero(groups == g).tolist() for g in range(k))
                        found = (stop.radius, stop.landmark, stop.point), parts
                    wanted = oracle.expand_landmarks(matrix[landmarks], expansion.s_min, n_prime, k)
                    assert found == wanted, seed
                    stopped += k > 1 and found is not None
                    no_cluster += found is None
    assert min(stopped, no_cluster, empty_shards) >= 15


def test_a_shards_stream_is_sorted_and_shorter_than_the_landmarks():
    matrix = metric_values(np.random.default_rng(0), 500).astype(np.float32)
    with shards_of(matrix, [0, 200, 500]) as shards:
        LandmarkSelection(shards, 500, 500).adopt(np.arange(12))
        shards.build(Sample, 12, None, 0, 1)
        shards.build(Growths, np.zeros((1, 12), np.int64), False)
        for [stream] in shards.ask(Growths.streams):
            assert 0 < len(stream) < 12
            assert stream.tolist() == sorted(stream.tolist())
