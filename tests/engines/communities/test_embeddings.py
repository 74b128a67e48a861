"""The default for distances, on many groups that touch. benchmarks/embeddings.py has real sets."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import distlm
from distlm.engines.communities import parameters
from tests.data import blobs, error


def euclidean(query, others):
    return np.linalg.norm(others - query, axis=1)


@pytest.fixture(scope="module")
def topics():
    """150 unequal groups in 10 families, and then 200 strays."""
    rng = np.random.default_rng(0)
    centres = 2 * rng.normal(size=(10, 24))[np.arange(150) % 10] + rng.normal(size=(150, 24))
    truth = rng.choice(150, 6000, p=rng.dirichlet([8] * 150))
    points = rng.normal(centres[truth], 0.6)
    return np.vstack([points, rng.normal(0, 2, (200, 24))]).astype(np.float32), truth


@pytest.fixture(scope="module")
def open_run(topics):
    return distlm.cluster(topics[0][:6000])


@pytest.mark.parametrize("metric", ["euclidean", "cosine", euclidean])
def test_many_unequal_groups(topics, metric):
    run = distlm.cluster(topics[0][:6000], 150, metric=metric, landmarks=1500)
    assert error(topics[1], run.labels) < 0.1
    assert run.k == len(run.representatives) == 150
    assert run.info["stability"] > 0.7
    assert min(run.levels) < 150


def test_k_is_found_and_the_families_are_a_level(topics, open_run):
    levels = [open_run.level(k).labels for k in open_run.levels]
    assert 3 <= len(levels) <= 12
    for truth in (topics[1], topics[1] % 10):
        assert max(adjusted_rand_score(truth, labels) for labels in levels) > 0.9
    assert max(adjusted_rand_score(it, open_run.labels) for it in (topics[1], topics[1] % 10)) > 0.9
    for coarse, fine in pairwise(levels):
        assert len(np.unique(np.column_stack([coarse, fine]), axis=0)) == fine.max() + 1
    assert open_run.warnings == []


def test_more_than_two_thousand_clusters():
    rng, truth = np.random.default_rng(0), np.arange(9000) % 2100
    run = distlm.cluster(rng.normal(6 * rng.normal(size=(2100, 16))[truth]), 2100)
    assert run.k == 2100
    assert error(truth, run.labels) < 0.02


def test_noise_is_not_stable():
    assert distlm.cluster(np.random.default_rng(0).random((900, 12)), 6).info["stability"] < 0.5


def test_confidence_is_low_for_strays_and_between_clusters(topics):
    run = distlm.cluster(topics[0], 150)
    assert roc_auc_score(np.arange(6200) >= 6000, -run.confidence) > 0.95
    line = np.random.default_rng(0).normal(np.repeat([[-2.5], [2.5]], 1500, axis=0))
    at = distlm.cluster(line, 2)
    border = np.argsort(line[:, 0])[np.argmax(np.diff(at.labels[np.argsort(line[:, 0])]) != 0)]
    assert at.confidence[border] < 0.5 < 0.9 < np.median(at.confidence)


def test_outliers_get_no_cluster_here_and_in_new_data(topics, tmp_path):
    run = distlm.cluster(topics[0], 150, tmp_path / "run", outliers=True)
    is_out = run.labels < 0
    assert is_out[6000:].mean() > 0.9
    assert is_out[:6000].mean() < 0.05
    assert run.info["unassigned"] == is_out.sum()
    assert (run.level(run.levels[0]).labels < 0).tolist() == is_out.tolist()
    assert distlm.load(tmp_path / "run").assign(topics[0]).to_arrow() == run.to_arrow()


@pytest.mark.parametrize("method", ["auto", "expand", "paper"])
def test_predict_drops_outliers_with_any_method(method):
    points, far = blobs(400, width=2, spread=20)[0], np.full((1, 2), 500, np.float32)
    for outliers in (False, True):
        model = distlm.LandmarkClustering(4, method=method, outliers=outliers).fit(points)
        assert (model.predict(far)[0] < 0) == outliers
        assert np.array_equal(model.predict(points), model.labels_)


def test_clear_groups_stop_early_even_with_a_small_one():
    points, truth = blobs(200_000, k=6, width=16)
    points[:100] += 40
    truth[:100] = 6
    run = distlm.cluster(points, 7)
    assert error(truth, run.labels) == 0
    assert run.queries <= 256
    assert run.info["execution"]["rounds"] <= 50


def test_distinct_points_that_the_sample_missed(monkeypatch):
    monkeypatch.setattr(parameters, "SAMPLE", 64)
    points = np.zeros((5000, 2))
    points[[7, 2000, 4999]] = [[1, 0], [0, 1], [5, 5]]
    assert sorted(distlm.cluster(points, 4, landmarks=8).cluster_sizes) == [1, 1, 1, 4997]


def test_memory_follows_the_lists_and_not_the_landmarks():
    points = blobs(20_000, width=2, spread=2)[0]
    distlm.cluster(points[:500], 4, metric=euclidean)
    tracemalloc.start()
    distlm.cluster(points, 4, metric=euclidean, landmarks=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 4 * 1000 * len(points)


@pytest.mark.parametrize("metric", ["euclidean", euclidean])
def test_kept_distances_change_no_label_and_serve_every_method(metric, tmp_path):
    points, how = blobs(500, spread=3)[0], {"metric": metric, "landmarks": 80}
    kept = distlm.cluster(points, 4, tmp_path / "kept", keep_distances=True, **how)
    assert kept.to_arrow() == distlm.cluster(points, 4, **how).to_arrow()
    again = distlm.cluster(points, 3, reuse=tmp_path / "kept", metric=metric, shards=3)
    assert again.to_arrow() == distlm.cluster(points, 3, **how).to_arrow()
    balls = distlm.cluster(points, 4, reuse=tmp_path / "kept", metric=metric, method="expand")
    assert balls.info["chosen_method"] == "expand"
    has_matrix = any((tmp_path / "kept").glob("distances/*.npy"))
    assert (again.queries, balls.queries, has_matrix) == (
        (0, 0, True) if metric is euclidean else (80, 80, False)
    )
    assert error(kept.labels, balls.labels) < 0.02


def test_a_session_on_vectors_counts_the_queries_that_it_repeats():
    with distlm.Session(blobs(3000)[0]) as session:
        assert session.cluster(4, landmarks=80).queries == 80
        assert session.cluster(3).queries == 80
        assert session.cluster(4, method="expand", landmarks=50).queries == 130
        assert session.cluster(3, method="expand", landmarks=50).queries == 130
        assert session.cluster(4, landmarks=20).queries == 150
        # Only a sample keeps its lists of so few landmarks, so the labels take another pass.
        assert session.cluster(3, landmarks=20).queries == 170


@pytest.mark.parametrize("keep_distances", [False, True])
@pytest.mark.parametrize("metric", ["euclidean", euclidean])
def test_resuming_changes_no_label(metric, keep_distances, tmp_path, monkeypatch):
    from distlm.store.folder import OutputFolder

    monkeypatch.setattr(parameters, "SAMPLE", 256)
    points, save = blobs(1500, spread=1.5)[0], OutputFolder.checkpoint
    how = {"metric": metric, "landmarks": 60, "keep_distances": keep_distances}

    def save_and_stop(folder, state):
        save(folder, state)
        if len(state.get("landmarks", ())) > 10:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(OutputFolder, "checkpoint", save_and_stop)
        distlm.cluster(points, 4, tmp_path / "run", checkpoint_seconds=1e-9, **how)
    resumed = distlm.cluster(points, 4, tmp_path / "run", shards=3, **how)
    assert resumed.to_arrow() == distlm.cluster(points, 4, tmp_path / "whole", **how).to_arrow()
    assert resumed.queries == 60
