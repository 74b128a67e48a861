"""Runs with so many landmarks that vectors find their nearest by way of coarse centres."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

import distlm
from distlm import metrics
from distlm.core.workspace import Workspace
from distlm.engines.communities import anchor_graph, louvain, parameters
from distlm.engines.communities.anchor_graph import AnchorGraph
from distlm.metrics import inverted
from distlm.metrics.nearest import VACANT, distances_of, landmarks_of
from distlm.store.folder import OutputFolder
from tests.data import error


@pytest.fixture(scope="module")
def groups():
    """450 groups in 30 families."""
    rng, truth = np.random.default_rng(0), np.arange(9000) % 450
    centres = 2 * rng.normal(size=(30, 20))[np.arange(450) % 30] + rng.normal(size=(450, 20))
    return rng.normal(centres[truth], 0.4).astype(np.float32), truth


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("name", ["euclidean", "cosine", "manhattan"])
def test_a_point_meets_the_first_landmarks_and_those_filed_under_its_centre(groups, name, form):
    metric, points = metrics.resolve(name), groups[0][:400]
    landmarks, coarse = groups[0][1000:2200], groups[0][-150:]

    def distances(a, b):
        return metric.prepare(a, Workspace()).distances(b).T

    filed = np.argsort(distances(landmarks, coarse), axis=1, kind="stable")[:, :16]
    meets = (filed == distances(points, coarse).argmin(axis=1)[:, None, None]).any(axis=2)
    meets[:, :256] = True
    wanted = np.where(meets, distances(points, landmarks), np.inf)
    index = inverted.prepare(metric, form(points), Workspace(), inverted.Coarse(coarse, 16))
    for cuts in ([0, 1200], [0, 100, 300, 310, 1200]):
        nearest = np.full((len(points), 16), VACANT)
        for first, stop in pairwise(cuts):
            index.fold(form(landmarks[first:stop]), first, nearest)
        assert np.array_equal(distances_of(nearest), np.sort(wanted)[:, :16])
        assert np.array_equal(landmarks_of(nearest), np.argsort(wanted, kind="stable")[:, :16])


def test_landmarks_are_filed_more_often_where_centres_say_less(groups):
    rng, metric = np.random.default_rng(0), metrics.resolve("euclidean")
    noise = rng.normal(size=(9000, 64)).astype(np.float32)
    clear, unclear = (
        inverted.Coarse.tuned(metric, it[:300], it[300:800], it[800:]) for it in (groups[0], noise)
    )
    assert clear.filings == 16 < unclear.filings
    index = metric.prepare(noise[-500:], Workspace())
    limits = np.sort(index.distances(noise[800:-500]), axis=0)[3]
    lost = []
    for filings in (16, unclear.filings):
        coarse, nearest = inverted.Coarse(noise[:300], filings), np.full((500, 1), VACANT)
        inverted.prepare(metric, noise[-500:], Workspace(), coarse).fold(
            noise[800:-500], 0, nearest
        )
        lost.append(np.mean(distances_of(nearest[:, 0]) > limits))
    assert lost[1] < 0.03 < lost[0]


def test_the_groups_are_found_and_assigned_again(groups, tmp_path):
    run = distlm.cluster(groups[0], 450, tmp_path / "run", shards=2)
    assert error(groups[1], run.labels) < 0.01
    assert distlm.load(tmp_path / "run").assign(groups[0], shards=3).to_arrow() == run.to_arrow()


def test_resuming_in_a_smaller_sample_changes_no_label(groups, tmp_path, monkeypatch):
    monkeypatch.setattr(parameters, "SAMPLE", 4096)
    save = OutputFolder.checkpoint

    def save_and_stop(folder, state):
        save(folder, state)
        if len(state.get("landmarks", ())) > 300:
            assert state["among"] == 4096
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(OutputFolder, "checkpoint", save_and_stop)
        distlm.cluster(groups[0], 450, tmp_path / "run", checkpoint_seconds=1e-9)
    resumed = distlm.cluster(groups[0], 450, tmp_path / "run", shards=3)
    assert resumed.to_arrow() == distlm.cluster(groups[0], 450, shards=1).to_arrow()


def test_few_distinct_points_with_many_landmarks_asked():
    points = np.repeat(np.eye(3), 1500, axis=0)
    assert distlm.cluster(points, 3, landmarks=4000).cluster_sizes == [1500] * 3


def test_a_sweep_of_a_large_graph_finds_groups_and_their_families():
    rng, nodes = np.random.default_rng(0), np.arange(12_000).repeat(3)[:, None]
    near, far = (nodes // it * it + rng.integers(it, size=(len(nodes), 4)) for it in (20, 400))
    graph = AnchorGraph.of(np.hstack([near, far[:, :2]]).astype(np.int32), 12_000)
    found = list(louvain.Louvain(graph, 0, 0).sweep([600, 300, 200, 30, 1]))
    assert error(np.arange(12_000) // 20, found[2]) < 0.01
    assert error(np.arange(12_000) // 400, found[-1]) == 0


@pytest.mark.parametrize(("n_groups", "n_landmarks"), [(5, 3000), (800, 5000)])
def test_landmarks_grow_only_for_groups_that_lie_between_them(n_groups, n_landmarks, monkeypatch):
    for name, value in (
        ("LARGE_INPUT", 20_000),
        ("LANDMARKS_PER_ROOT", 1),
        ("POINTS_WITH_NO_K", 4),
    ):
        monkeypatch.setattr(parameters, name, value)
    rng, truth = np.random.default_rng(0), np.arange(20_000) % n_groups
    run = distlm.cluster(rng.normal(1.5 * rng.normal(size=(n_groups, 32))[truth]))
    assert run.info["parameters"]["landmarks"] // 1000 == n_landmarks // 1000
    assert error(truth, run.labels) < 0.05


def test_a_graph_is_the_same_if_built_in_pieces(monkeypatch):
    lists = np.argsort(np.random.default_rng(0).random((900, 200)))[:, :9].astype(np.int32) - 1
    whole = AnchorGraph.of(lists, 199)
    monkeypatch.setattr(anchor_graph, "_ENTRIES", 1)
    monkeypatch.setattr(anchor_graph, "_PIECE", 50)
    assert all(map(np.array_equal, whole.arrays, AnchorGraph.of(lists, 199).arrays))
