"""Groups of any size with no k. benchmarks/groups.py tries many more draws."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import distlm
from distlm.cli.main import main
from distlm.engines.communities import budget, parameters
from distlm.store.folder import OutputFolder

Mixture = runpy.run_path(Path(__file__).parents[3] / "benchmarks/mixtures.py")["Mixture"]


def euclidean(query, others):
    return np.linalg.norm(others - query, axis=1)


def assert_finds(truth, labels):
    known = truth >= 0
    assert adjusted_rand_score(truth[known], labels[known]) >= 0.95
    assert len(set(labels[known])) == pytest.approx(truth.max() + 1, rel=0.05, abs=1)


@pytest.mark.parametrize("seed", range(1000, 1016))
def test_random_mixtures(seed):
    points, truth = Mixture.drawn(seed, most_groups=300, most_values=200_000).sample()
    assert_finds(truth, distlm.cluster(points).labels)


@pytest.mark.parametrize("width", [1, 3, 100])
def test_a_pair_beside_a_group_of_thousands(width):
    points = np.random.default_rng(0).normal(size=(3002, width))
    points[:2, 0] += 200
    assert distlm.cluster(points).labels.tolist() == [1] * 2 + [0] * 3000


@pytest.mark.parametrize("metric", ["euclidean", "cosine", euclidean])
def test_more_groups_than_the_first_landmarks(metric):
    points, truth = Mixture(groups=1200, mean_size=2, width=24).sample()
    run = distlm.cluster(points - points.mean(axis=0), metric=metric)
    assert adjusted_rand_score(truth, run.labels) == 1
    assert run.warnings == []


def test_a_costly_metric_takes_a_few_queries_for_each_group():
    points, truth = Mixture(groups=150, mean_size=30, width=8).sample()
    run = distlm.cluster(points, metric=euclidean)
    assert adjusted_rand_score(truth, run.labels) == 1
    assert run.queries <= 3 * 150


def test_groups_that_the_sample_missed(monkeypatch):
    monkeypatch.setattr(budget, "drawn_from", lambda landmarks, n: n // 4)
    points, truth = Mixture("dominant", 150, 40, 16).sample()
    assert adjusted_rand_score(truth, distlm.cluster(points, shards=3).labels) == 1


@pytest.mark.parametrize("metric", ["euclidean", euclidean])
def test_covering_resumes_to_the_same_labels(metric, tmp_path, monkeypatch):
    points, save = Mixture(groups=1100, mean_size=2, width=12).sample()[0], OutputFolder.checkpoint

    def save_and_stop(folder, state):
        if state.get("course", [0] * 3)[2]:
            save(folder, state)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(OutputFolder, "checkpoint", save_and_stop)
        distlm.cluster(points, out=tmp_path, metric=metric, checkpoint_seconds=1e-9)
    resumed, whole = (
        distlm.cluster(points, out=tmp_path, metric=metric, shards=3),
        distlm.cluster(points, metric=metric),
    )
    assert resumed.labels.tolist() == whole.labels.tolist()
    assert resumed.queries == whole.queries


def test_groups_within_topics_are_the_answer_and_topics_a_level():
    rng, truth = np.random.default_rng(0), np.arange(1200) % 40
    centres = 200 * rng.normal(size=(5, 12))[np.arange(40) % 5] + 15 * rng.normal(size=(40, 12))
    run = distlm.cluster(rng.normal(centres[truth]))
    assert adjusted_rand_score(truth, run.labels) == 1
    assert adjusted_rand_score(truth % 5, run.level(5).labels) == 1


def test_copies_change_nothing_but_sizes():
    points, truth = Mixture(groups=6, mean_size=60, width=5).sample()
    times = np.random.default_rng(0).geometric(0.3, len(points))
    times[0] = 3000
    labels = distlm.cluster(np.repeat(points, times, axis=0)).labels
    assert adjusted_rand_score(np.repeat(truth, times), labels) == 1


@pytest.mark.parametrize(
    "piles", [np.eye(9), np.random.default_rng(0).normal(size=(30, 2)), [[0], [1]]]
)
def test_piles_of_copies_are_groups(piles):
    truth = np.repeat(np.arange(len(piles)), 400 // np.arange(1, len(piles) + 1))
    points = np.vstack([np.array(piles)[truth], np.full((1, len(piles[0])), 90)])
    run = distlm.cluster(points, outliers=True)
    assert adjusted_rand_score([*truth, -1], run.labels) == 1
    assert run.labels[-1] == -1
    assert run.confidence[:-1].min() > 0.9
    assert run.assign(points[:1] + 1000.0).confidence[0] < 0.01


@pytest.mark.parametrize("width", [1, 2, 30])
@pytest.mark.parametrize("digits", [0, 5])
def test_one_gaussian_has_a_level_of_one_and_a_warning(width, digits):
    run = distlm.cluster(np.random.default_rng(0).normal(0, 3, (1500, width)).round(digits))
    assert run.levels[0] == 1
    assert any("No clear structure" in it for it in run.warnings)


def test_each_group_judges_outliers_by_its_own_scale():
    rng = np.random.default_rng(0)
    tight, wide = rng.normal(0, 1, (1500, 20)), rng.normal(100, 8, (300, 20))
    run = distlm.cluster(np.vstack([tight, wide]), outliers=True)
    assert (run.labels[1500:] < 0).mean() <= 0.05
    labels = run.assign(
        np.vstack([rng.normal(0, 4, (50, 20)), rng.normal(100, 4, (50, 20))])
    ).labels
    assert labels.tolist() == [-1] * 50 + [1] * 50


def test_the_summary_names_a_reading_that_is_nearly_as_good(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(parameters, "NEARLY_AS_GOOD", 0.2)
    rng, truth = np.random.default_rng(0), np.arange(2400) % 48
    centres = 1.2 * rng.normal(size=(6, 20))[np.arange(48) % 6] + 0.7 * rng.normal(size=(48, 20))
    np.save(tmp_path / "in.npy", rng.normal(centres[truth], 0.75))
    main(["cluster", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out")])
    run = distlm.load(tmp_path / "out")
    assert f"nearly alike: add -k {run.info['rival_k']}" in capsys.readouterr().err
    assert max(ks := (run.k, run.info["rival_k"])) >= 2 * min(ks)
