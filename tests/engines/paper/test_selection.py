import numpy as np
import pytest
from scipy import stats

import distlm
from distlm.engines.paper.selection import LandmarkSelection
from distlm.metrics.numeric.vectors import Euclidean
from tests.data import blobs
from tests.engines.paper.matrix import random_cuts, shards_of


def selected(matrix, cuts, q, count, seed):
    with shards_of(matrix, cuts, seed) as shards:
        selection = LandmarkSelection(shards, len(matrix), q)
        selection.extend(count)
        return selection.landmarks


def distances(n, seed=0):
    points = np.random.default_rng(seed).normal(size=(n, 3))
    return np.linalg.norm(points[:, None] - points, axis=2).astype(np.float32)


def test_picks_are_uniform_over_the_q_furthest():
    matrix, q, firsts, ranks = distances(40), 8, [], []
    for seed in range(600):
        landmarks = selected(matrix, [0, 40] if seed % 8 else [0, 9, 9, 40], q, 4, seed)
        firsts.append(landmarks[0])
        for t in range(1, 4):
            d_min = matrix[landmarks[:t]].min(axis=0)
            ranks.append(np.sum(d_min > d_min[landmarks[t]]))
    assert max(ranks) == q - 1
    assert stats.chisquare(np.bincount(ranks)).pvalue > 0.01
    assert stats.chisquare(np.bincount(firsts, minlength=40)).pvalue > 0.01


def test_ties_at_infinity_favour_no_part_of_the_file():
    matrix = np.where(np.eye(20), 0, np.inf)
    seconds = [selected(matrix, [0, 20], 2, 2, seed)[1] for seed in range(500)]
    assert stats.chisquare(np.bincount(seconds, minlength=20)).pvalue > 0.01


def test_any_sharding_gives_the_same_landmarks():
    matrix, rng = np.round(distances(50)), np.random.default_rng(0)
    wanted = selected(matrix, [0, 50], 10, 12, seed=3)
    for _ in range(10):
        assert selected(matrix, random_cuts(rng, 50), 10, 12, seed=3) == wanted


def test_stops_when_no_distinct_point_is_left():
    values = np.arange(30) % 4
    landmarks = selected(np.abs(values[:, None] - values), [0, 11, 30], 30, 10, seed=0)
    assert sorted(values[landmarks]) == [0, 1, 2, 3]


@pytest.mark.parametrize("q", [None, 1, 40, 6000])
def test_guessing_ahead_keeps_the_serial_landmarks(monkeypatch, q):
    points = blobs(6000)[0]
    guessing = distlm.LandmarkClustering(4, n_landmarks=100, q=q, method="graph").fit(points)
    monkeypatch.setattr(Euclidean, "lookahead", 1)
    serial = distlm.LandmarkClustering(4, n_landmarks=100, q=q, method="graph").fit(points)
    assert serial.landmark_indices_.tolist() == guessing.landmark_indices_.tolist()
    assert serial.n_queries_ == 100 <= guessing.n_queries_


@pytest.mark.parametrize(("method", "most"), [("auto", 30), ("expand", 50)])
def test_vectors_take_few_rounds(method, most):
    points = blobs(20_000, k=20, width=32)[0].astype(np.float32)
    run = distlm.cluster(points, 20, method=method, landmarks=120, backend="local")
    assert run.info["execution"]["rounds"] <= most
