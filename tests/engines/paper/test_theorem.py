"""Theorem 1, on instances with the structure that its proof derives. The critical distance is 1."""

import math

import numpy as np
import pytest

import distlm
from tests.data import error

ALPHA, EPSILON, DELTA = 17 / 3, 0.005, 0.1
SIZES = (3070, 400, 270, 260)
K, N, B = len(SIZES), sum(SIZES), 80
UNDETECTABLE = 19
QUERIES = math.ceil(4 * K + 16 * math.log(1 / DELTA))
CENTRES = 9.5 * np.eye(K, K + B // 2)
"""19 apart by the Manhattan distance. The spare axes let a point leave all of them at once."""


def decoy(rng):
    """One tight far group of all the bad points, which looks like a cluster."""
    points = np.tile(CENTRES[0], (B, 1))
    points[:, K] = 60 + rng.random(B) / 10
    return points, np.zeros(B, int)


def outliers(rng):
    """Each is far from all other points, and there are more of them than queries."""
    classes = rng.integers(K, size=B)
    points = CENTRES[classes]
    points[:, K:] = np.vstack([np.eye(B // 2), -np.eye(B // 2)]) * rng.uniform(50, 500, (B, 1))
    return points, classes


def bridge(rng):
    """A chain joins the two smallest cores, and each of its points is nearer to the wrong one."""
    points, classes = outliers(rng)
    along = np.linspace(0.07, 0.93, UNDETECTABLE)[:, None]
    points[:UNDETECTABLE] = (1 - along) * CENTRES[2] + along * CENTRES[3]
    classes[:UNDETECTABLE] = np.where(along[:, 0] < 0.5, 3, 2)
    return points, classes


def planted(bad_points, seed):
    rng = np.random.default_rng(seed)
    bad, bad_classes = bad_points(rng)
    classes = np.repeat(range(K), SIZES - np.bincount(bad_classes, minlength=K))
    good = CENTRES[classes]
    good[:, :K] += rng.uniform(-0.24, 0.24, (len(good), K))
    points, classes = np.vstack([good, bad]), np.concatenate([classes, bad_classes])
    order = np.argsort(classes, kind="stable")
    return points[order], classes[order]


@pytest.mark.parametrize("bad_points", [decoy, outliers, bridge])
def test_the_instances_are_as_hard_as_the_proof_allows(bad_points):
    points, classes = planted(bad_points, 0)
    w, w_2 = np.sort(np.abs(points[:, None] - CENTRES).sum(axis=2), axis=1)[:, :2].T
    assert np.sum((w >= 1) | (w_2 - w < 17)) == B == round((1 + 17 / ALPHA) * EPSILON * N)
    assert np.sum(w_2 - w < 17) < EPSILON * N
    assert np.bincount(classes).min() == round((4 + 51 / ALPHA) * EPSILON * N)


@pytest.mark.parametrize("bad_points", [decoy, outliers, bridge])
def test_close_to_the_target_at_exactly_the_stated_queries(bad_points):
    calls, close, runs = [], 0, 20

    def manhattan(query, points):
        calls.append(len(points))
        return np.abs(points - query).sum(axis=1)

    for seed in range(runs):
        points, classes = planted(bad_points, seed)
        theory = {"method": "paper", "alpha": ALPHA, "epsilon": EPSILON, "delta": DELTA}
        calls.clear()
        try:
            run = distlm.cluster(
                points, K, metric=manhattan, seed=seed, shards=1 + seed % 3, **theory
            )
        except distlm.NoClusterError:
            pass
        else:
            close += error(classes, run.labels) < EPSILON
            used = [run.info["parameters"][name] for name in ("q", "s_min", "n_prime")]
            assert (run.queries, used) == (QUERIES, [2 * B, B + 1, N - B])
        assert sum(calls) == QUERIES * N
    assert close >= (1 - DELTA) * runs


def misled(bad_points, **change):
    points, classes = planted(bad_points, 0)
    options = {"q": 2 * B, "s_min": B + 1, "n_prime": N - B, "landmarks": QUERIES} | change
    run = distlm.cluster(points, K, metric="manhattan", method="paper", **options)
    return error(classes, run.labels)


def test_the_bad_points_mislead_other_parameters():
    assert max(map(misled, (decoy, outliers, bridge))) < EPSILON
    assert misled(decoy, s_min=B // 2) > EPSILON
    with pytest.raises(distlm.NoClusterError):
        misled(outliers, q=1)
    with pytest.raises(distlm.NoClusterError):
        misled(bridge, s_min=2, n_prime=N - 60)
