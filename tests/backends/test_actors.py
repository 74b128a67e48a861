"""Failures on a real Ray of several nodes."""

import os
import signal
import time

import numpy as np
import pytest
import ray
from ray.cluster_utils import Cluster

import distlm
from distlm.backends import actors
from distlm.backends.actors import ActorPool
from tests.data import blobs, families, write_fasta

PHASES = {
    "read": ("Reader", "deal"),
    "select": ("Frontier", "count_further", "query"),
    "cluster": ("links", "count_below", "count_clustered"),
    "label": ("label",),
    "write": ("write",),
}


@pytest.fixture(scope="module")
def cluster():
    head = {"num_cpus": 0, "include_dashboard": False}
    nodes = Cluster(initialize_head=True, head_node_args=head)
    try:
        for _ in range(3):
            nodes.add_node(num_cpus=1)
        ray.init(nodes.address)
        yield nodes
    finally:
        ray.shutdown()
        nodes.shutdown()


@pytest.fixture(scope="module")
def proteins(tmp_path_factory):
    file = write_fasta(tmp_path_factory.mktemp("in") / "a.fa", families(900, 4, change=0.55)[0])
    return file, distlm.cluster(file, 4, backend="local").to_arrow()


def before(monkeypatch, harm, **nth_calls):
    """Do `harm` to the pool just before the n-th call of each named shard method."""
    for name, original in {"run": ActorPool.run, "exchange": ActorPool.exchange}.items():

        def harmed(pool, call, *args, real=original, **keywords):
            method = getattr(call, "function", call).__qualname__.removesuffix(".__init__")
            method = method.rpartition(".")[2]
            nth_calls[method] = nth_calls.get(method, 0) - 1
            if nth_calls[method] == 0:
                harm(pool)
            return real(pool, call, *args, **keywords)

        monkeypatch.setattr(ActorPool, name, harmed)


def on(actor, function):
    return ray.get(actor.__ray_call__.remote(lambda _: function()))


def kill_one(pool):
    os.kill(on(pool.actors[1], os.getpid), signal.SIGKILL)


def assert_no_actor_is_left():
    deadline = time.monotonic() + 20
    while any(a["State"] != "DEAD" for a in ray._private.state.actors().values()):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_an_actor_dies_in_every_phase(cluster, proteins, monkeypatch, tmp_path):
    calls = {method: 1 for methods in PHASES.values() for method in methods} | {"query": 50}
    pids = []

    def harm(pool):
        pids.append(on(pool.actors[0], os.getpid))
        kill_one(pool)

    before(monkeypatch, harm, **calls)
    run = distlm.cluster(proteins[0], 4, tmp_path / "run", shards=3, checkpoint_seconds=1e-9)
    assert run.to_arrow() == proteins[1]
    assert run.info["execution"]["rebuilt"] == len(calls)
    assert len(set(pids)) == 1
    assert_no_actor_is_left()


def test_an_actor_dies_inside_a_query(cluster, tmp_path):
    points, mark = blobs(300, spread=2)[0], tmp_path / "died"

    def plain(query, others):
        return np.abs(others - query).sum(axis=1)

    class Fatal:
        def __init__(self, others):
            self.others, self.calls = others, 0

        def __call__(self, query):
            self.calls += 1
            if self.calls == 9 and not mark.exists():
                mark.touch()
                os._exit(1)
            return plain(query, self.others)

    run = distlm.cluster(points, 4, metric=Fatal, shards=2, landmarks=30)
    assert run.info["execution"]["rebuilt"] >= 1
    wanted = distlm.cluster(points, 4, metric=plain, backend="local", landmarks=30)
    assert run.to_arrow() == wanted.to_arrow()


def test_retries_are_bounded(cluster, monkeypatch):
    monkeypatch.setattr(actors, "MOST_REVIVALS", 1)
    with pytest.raises(distlm.DistlmError, match="shard 0 was lost 2 times in a row"):
        distlm.cluster(blobs(50)[0], 2, metric=lambda query, points: os._exit(1), shards=1)
    assert_no_actor_is_left()


def test_bad_input_is_not_retried(cluster, capsys):
    points = blobs(50)[0]
    points[[30, 45], 1] = np.nan
    with pytest.raises(distlm.InputError, match=r"^the input, row 30: NaN"):
        distlm.cluster(points, 2, shards=3, quiet=False)
    assert "lost" not in capsys.readouterr().err
    assert_no_actor_is_left()


def test_no_place_is_a_message(cluster):
    holders = [ray.remote(num_cpus=1)(type("Holder", (), {})).remote() for _ in range(3)]
    ray.get([holder.__ray_ready__.remote() for holder in holders])
    with pytest.raises(distlm.DistlmError, match=r"no place for shard 0 .* of its 3 CPUs are free"):
        distlm.cluster(blobs(50)[0], 2, placement_timeout=1)
    for holder in holders:
        ray.kill(holder)
    assert_no_actor_is_left()


def test_a_path_that_workers_cannot_see(cluster, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", blobs(50)[0])
    before(monkeypatch, lambda pool: os.remove(tmp_path / "a.npy"), Host=1)
    with pytest.raises(distlm.InputError, match=r"a\.npy: the worker on .* cannot see this local"):
        distlm.cluster(tmp_path / "a.npy", 2)


def test_shards_spread_over_the_nodes_and_survive_the_loss_of_one(cluster, monkeypatch):
    points, homes = blobs(60_000, k=6, width=32, spread=0.7)[0], []

    def remove_a_node(pool):
        homes.extend(on(a, lambda: ray.get_runtime_context().get_node_id()) for a in pool.actors)
        [node] = [node for node in cluster.worker_nodes if node.node_id == homes[0]]
        cluster.remove_node(node, allow_graceful=False)

    before(monkeypatch, remove_a_node, query=5)
    run = distlm.cluster(points, 6)
    assert len(set(homes)) == len(homes) == 3
    assert run.info["execution"]["rebuilt"] >= 1
    assert run.to_arrow() == distlm.cluster(points, 6, backend="local").to_arrow()
