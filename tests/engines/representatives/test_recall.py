import os
import signal
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

import distlm
from distlm.api import display
from distlm.backends.actors import ActorPool
from distlm.core import simd, workspace
from distlm.engines.representatives import forecast
from distlm.engines.representatives.recall import lists, parameters
from distlm.engines.representatives.recall.checks import PairChecks
from distlm.pipeline.checkpoints import Checkpoints


def with_duplicates(n=6000, width=24, crowd=0):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(n, width))
    points[n // 2 :] = points[rng.integers(n // 2, size=n // 2)]
    points[n // 2 :] += rng.normal(size=(n // 2, width)) * rng.uniform(0, 0.3, (n // 2, 1))
    points[:crowd] = points[0] + rng.normal(size=(crowd, width)) / 20
    return points.astype(np.float32)


POINTS = with_duplicates()
ASKED = {"data": POINTS, "radius": 1.3, "recall": 0.95}


@pytest.fixture(autouse=True, scope="module")
def _small_inputs_get_an_index():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parameters, "FEWEST_POINTS", 100)
        patch.setattr(parameters, "FIRST_WAVE", 100)
        yield


@pytest.fixture(scope="module")
def wanted(_small_inputs_get_an_index):
    return distlm.cluster(**ASKED, backend="local", shards=1)


def true_recall(run, points, radius, power=1):
    """Also checks that each member is within the radius, at the confidence that it is given."""
    model, points = run._result.model, points.astype(np.float64)
    own = points[model.rows[model.representatives]][run.labels]
    distances = np.linalg.norm(points - own, axis=1)
    assert distances.max() <= radius * (1 + 1e-6)
    assert np.allclose(run.confidence, 1 - (distances / radius) ** power, atol=1e-4)
    near = NearestNeighbors(radius=radius).fit(points[model.rows]).radius_neighbors_graph()
    missed, found = np.count_nonzero(np.diff(sparse.tril(near).tocsr().indptr)), len(points) - run.k
    return found / (found + missed)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_the_recall_is_reached_and_reported(metric):
    points, radius, reach, probes = POINTS, 1.3, (1.3, 1), []
    if metric == "cosine":
        points, radius = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True), 0.04
        reach = (2 * radius) ** 0.5, 2
    for recall in (0.5, 0.9, 0.98):
        run = distlm.cluster(POINTS, radius=radius, metric=metric, recall=recall, backend="local")
        found, truth = run.info["recall"], true_recall(run, points, *reach)
        assert recall <= truth
        assert 1 - found["measured"] == pytest.approx(1 - truth, rel=0.3, abs=0.01)
        probes.append(found["probes"])
    assert probes[0] < probes[-1]


def test_one_answer_for_any_shards_waves_and_processor(wanted, monkeypatch):
    assert wanted.info["recall"]["missed"]
    for shards, wave in ((2, 10_000), (7, 3)):
        monkeypatch.setattr(parameters, "FIRST_WAVE", wave)
        run = distlm.cluster(**ASKED, backend="local", shards=shards)
        assert (run.to_arrow(), run.info["recall"]) == (wanted.to_arrow(), wanted.info["recall"])
    monkeypatch.setattr(simd, "BYTE_LIMIT", 0)
    assert distlm.cluster(**ASKED, backend="local").to_arrow() == wanted.to_arrow()


def test_little_memory_means_more_shuffles_and_a_spill(wanted, tmp_path, monkeypatch):
    monkeypatch.setattr(parameters, "MESSAGE_SHARE", 1 / 200)
    monkeypatch.setattr(workspace, "_WINDOW_BYTES", 100_000)
    np.save(tmp_path / "a.npy", POINTS)
    how = {"data": tmp_path / "a.npy", "out": tmp_path / "run", "memory": "3M"}
    run = distlm.cluster(**ASKED | how, backend="local", shards=1, scratch=str(tmp_path))
    assert np.array_equal(run._result.model.points, wanted._result.model.points)
    assert run.to_arrow() == wanted.to_arrow()
    assert run.info["execution"]["rounds"] > wanted.info["execution"]["rounds"] + 20


@pytest.mark.parametrize("wave", [100, 10_000])
def test_a_crowd_of_copies_is_one_cluster_at_a_linear_cost(monkeypatch, wave):
    points, take, sizes = with_duplicates(crowd=2500), PairChecks.take, []
    monkeypatch.setattr(parameters, "FIRST_WAVE", wave)
    monkeypatch.setattr(lists, "FEWEST_PAIRS", 10_000)

    def counting(part, items):
        sizes.append(sum(len(pairs) for _, pairs in items))
        return take(part, items)

    counting.__name__, counting.part = "take", PairChecks
    monkeypatch.setattr(PairChecks, "take", counting)
    run = distlm.cluster(points, radius=1.3, recall=0.95, backend="local", shards=1)
    assert set(run.labels[:2500]) == {0}
    assert true_recall(run, points, 1.3) >= 0.95
    assert 2500 <= sum(sizes) < 20 * len(points)


def test_rare_duplicates_and_empty_shards():
    points = np.random.default_rng(0).normal(size=(6000, 24)).astype(np.float32)
    points[-5:], points[:1500] = points[2000:2005] + 0.01, np.nan
    run = distlm.cluster(
        points, radius=0.1, recall=0.99, backend="local", shards=5, on_invalid="skip"
    )
    assert run.k == 4495
    assert not run.info["recall"]["exact"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"recall": 1}, ""),
        ({"metric": "manhattan", "radius": 5}, "only for dense euclidean and cosine"),
        ({"radius": 4.5, "recall": 0.99}, "No index reaches that recall"),
    ],
)
def test_where_no_index_serves_the_run_is_exact(changes, words, capsys):
    run = distlm.cluster(**ASKED | changes, backend="local", quiet=False)
    log = capsys.readouterr().err
    assert words in log
    assert "--recall 0.99" not in log
    assert run.info["recall"] == {"measured": 1, "exact": True}
    exact = distlm.cluster(**ASKED | changes | {"recall": None}, backend="local")
    assert run.to_arrow() == exact.to_arrow()


def test_every_stage_is_named(capsys):
    distlm.cluster(**ASKED, backend="local", quiet=False)
    log = capsys.readouterr().err
    assert "Measured recall: 0.9" in log
    assert "None" not in log
    assert {"tune", "index", "check"} <= display._TITLES.keys()


def test_a_long_run_is_forecast_however_few_its_representatives(monkeypatch):
    for pace, wanted in ((0.01, 0), (10, 1)):
        monkeypatch.setattr(forecast, "time", SimpleNamespace(monotonic=count(0, pace).__next__))
        said = []
        watch = forecast.Forecast(10**6, "", said.append)
        for batch in range(1, 4):
            watch.update(500 * batch, 10**6 - 10_000 * batch)
        assert len(said) == wanted


def test_the_forecast_of_an_exact_run_names_the_flag(capsys):
    distlm.cluster(POINTS, radius=0.1, backend="local", quiet=False)
    assert "--recall 0.99" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"radius": None}, "belongs to --radius"), ({"recall": 0}, "recall must be above 0")],
)
def test_refusals(changes, words):
    with pytest.raises(distlm.InputError, match=words):
        distlm.cluster(**ASKED | changes)


def test_a_stopped_run_continues_on_other_shards(wanted, tmp_path, monkeypatch, capsys):
    save, saves = Checkpoints.save_if_due, []

    def stop_at_the_second(checkpoints):
        saves.append(save(checkpoints))
        if len(saves) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "save_if_due", stop_at_the_second)
    how = {"out": tmp_path, "checkpoint_seconds": 1e-9, "backend": "local"}
    with pytest.raises(KeyboardInterrupt):
        distlm.cluster(**ASKED, **how, shards=3)
    run = distlm.cluster(**ASKED, **how, shards=2, quiet=False)
    assert "Continuing from a checkpoint" in capsys.readouterr().err
    assert (run.to_arrow(), run.info["recall"]) == (wanted.to_arrow(), wanted.info["recall"])
    assigned = distlm.load(tmp_path).assign(POINTS, backend="local")
    assert (assigned.confidence >= run.confidence).all()
    assert np.mean(assigned.labels == run.labels) > 0.99


def test_killed_actors_are_rebuilt(ray_cluster, wanted, tmp_path, monkeypatch):
    shuffle, calls = ActorPool.shuffle, []

    def kill_before(pool, *args):
        calls.append(args[1])
        # Once between finding pairs and checking them, after a checkpoint.
        if args[1] is PairChecks.match and calls.count(PairChecks.match) == 2:
            pid = pool.actors[0].handle.__ray_call__.remote(lambda _: os.getpid())
            os.kill(ray_cluster.get(pid), signal.SIGKILL)
        return shuffle(pool, *args)

    monkeypatch.setattr(ActorPool, "shuffle", kill_before)
    run = distlm.cluster(**ASKED, out=tmp_path, backend="ray", shards=3, checkpoint_seconds=1e-9)
    assert run.info["execution"]["rebuilt"]
    assert run.to_arrow() == wanted.to_arrow()
