"""Placement, traffic and failures on a real Ray of several nodes."""

import operator
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache

import numpy as np
import pyarrow as pa
import pytest
import ray
from ray.autoscaler.v2.sdk import get_cluster_resource_state
from ray.cluster_utils import Cluster
from ray.core.generated.autoscaler_pb2 import DRAIN_NODE_REASON_PREEMPTION

import distlm
from distlm.backends import actors, placement
from distlm.backends.actors import ActorPool
from distlm.engines.paper.frontier import Frontier
from distlm.pipeline import reading
from distlm.shard.duplicates import duplicate_ids
from distlm.shard.host import Host
from distlm.shard.records import Records
from distlm.shard.shard import Part
from tests.data import blobs, families, write_fasta
from tests.engines.families.test_index import SEQUENCES, thin_early
from tests.processes import wait_until

PHASES = {
    "read": ("Loader", "deal"),
    "select": ("Frontier", "count_further", "query"),
    "cluster": ("links", "within", "streams"),
    "label": ("label",),
    "write": ("write",),
}


@pytest.fixture(scope="module")
def head():
    # A killed node is otherwise taken for alive for a quarter of a minute.
    checks = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 200}
    head = {"num_cpus": 0, "include_dashboard": False, "_system_config": checks}
    # As under KubeRay's autoscaler.
    head["no_monitor"] = True
    nodes = Cluster(initialize_head=True, head_node_args=head)
    try:
        ray.init(nodes.address)
        yield nodes
    finally:
        ray.shutdown()
        nodes.shutdown()


@pytest.fixture
def cluster(head):
    """Three workers of one CPU. Those that earlier tests removed are replaced."""
    while len(head.worker_nodes) < 3:
        head.add_node(num_cpus=1)
    return head


@pytest.fixture(scope="module")
def proteins(tmp_path_factory):
    file = write_fasta(tmp_path_factory.mktemp("in") / "a.fa", families(900, 4, change=0.55)[0])
    return file, distlm.cluster(file, 4, backend="local").to_arrow()


def before(monkeypatch, harm, **nth_calls):
    """Do `harm` to the pool just before the n-th call of each named shard method or part."""
    for name in ("run", "defer"):
        original = getattr(ActorPool, name)

        def harmed(pool, call, *args, real=original, **keywords):
            method = call.function.__qualname__.removesuffix(".__init__")
            method = method.rpartition(".")[2]
            nth_calls[method] = nth_calls.get(method, 0) - 1
            if nth_calls[method] == 0:
                harm(pool)
            return real(pool, call, *args, **keywords)

        monkeypatch.setattr(ActorPool, name, harmed)


def on(actor, function):
    return ray.get(actor.handle.__ray_call__.remote(lambda _: function()))


def home(actor):
    return on(actor, lambda: ray.get_runtime_context().get_node_id())


def kill_one(pool):
    os.kill(on(pool.actors[1], os.getpid), signal.SIGKILL)


def remove(cluster, node_id):
    [node] = [node for node in cluster.worker_nodes if node.node_id == node_id]
    cluster.remove_node(node, allow_graceful=False)


def live_actors():
    return [a for a in ray._private.state.actors().values() if a["State"] != "DEAD"]


def assert_no_actor_is_left():
    wait_until(lambda: not live_actors(), seconds=20)


def unmet_demand():
    """In CPUs, read where the autoscaler reads it."""
    state = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client)
    singles = state.pending_resource_requests
    bundles = [one for gang in state.pending_gang_resource_requests for one in gang.requests]
    return sum(it.count * it.request.resources_bundle["CPU"] for it in singles) + sum(
        one.resources_bundle["CPU"] for one in bundles
    )


def test_a_cluster_with_no_workers_is_asked_for_what_the_input_needs(head, monkeypatch):
    for node in list(head.worker_nodes):
        head.remove_node(node)
    points = blobs(30_000, width=64)[0].astype(np.float32)
    monkeypatch.setattr(reading, "_BYTES_PER_CPU", {False: points.nbytes // 3})
    monkeypatch.setattr(placement, "QUIET_SECONDS", 90)
    with ThreadPoolExecutor(1) as driver:
        run = driver.submit(distlm.cluster, points, 4, landmarks=20, placement_timeout=90)
        for missing in (3, 2, 1):
            wait_until(lambda missing=missing: unmet_demand() == missing, seconds=20)
            head.add_node(num_cpus=1)
        assert run.result().info["execution"]["shards"] == 3
    assert unmet_demand() == 0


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
    with pytest.raises(
        distlm.DistlmError, match=r"no place for the shards .* of its 3 CPUs are free"
    ):
        distlm.cluster(blobs(50)[0], 2, placement_timeout=1)
    for holder in holders:
        ray.kill(holder)
    assert_no_actor_is_left()


def test_a_run_inside_a_task_has_the_tasks_cpu(cluster):
    holders = [ray.remote(num_cpus=1)(type("Holder", (), {})).remote() for _ in range(2)]
    ray.get([holder.__ray_ready__.remote() for holder in holders])

    @ray.remote(num_cpus=1)
    def task(points):
        return distlm.cluster(points, 2, method="graph", placement_timeout=30).info["execution"]

    try:
        assert ray.get(task.remote(blobs(50)[0]))["backend"] == "ray"
    finally:
        for holder in holders:
            ray.kill(holder)


def test_a_path_that_workers_cannot_see(cluster, tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", blobs(50)[0])
    before(monkeypatch, lambda pool: os.remove(tmp_path / "a.npy"), Host=1)
    with pytest.raises(distlm.InputError, match=r"a\.npy: the worker on .* cannot see this local"):
        distlm.cluster(tmp_path / "a.npy", 2)


def test_the_object_store_is_not_free_memory(cluster, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text("0::/\n")
    (tmp_path / "memory.max").write_text(f"{1 << 30}\n")
    (tmp_path / "memory.stat").write_text(f"anon 0\nfile {1 << 30}\nshmem {(1 << 30) - 1000}\n")

    def contain():
        from distlm.core import machine

        machine._CGROUPS, machine._MEMBERSHIP = tmp_path, tmp_path / "cgroup"

    before(monkeypatch, lambda pool: on(pool.actors[0], contain), Host=1)
    with pytest.raises(distlm.InputError, match=r"not enough memory: .* its share is 850 B"):
        distlm.cluster(blobs(50)[0], 2)


class TestManyShardsOnEachNode:
    POINTS = blobs(6000, k=5)[0]
    TABLE = pa.table({"id": [f"r{i % 5998}" for i in range(6000)], "vector": list(POINTS)})

    @pytest.fixture(scope="class")
    @classmethod
    def sessions(cls):
        with ExitStack() as stack:
            yield cache(lambda: stack.enter_context(distlm.Session(cls.TABLE, shards=12)))

    @pytest.fixture
    def session(self, cluster, sessions):
        return sessions()

    def test_one_actor_for_each_node_merges_its_answers(self, session, monkeypatch):
        pool = session._data.pool
        assert len({home(actor) for actor in pool.actors}) == len(live_actors()) == 3
        run = session.cluster(5, method="expand", landmarks=40)
        local = distlm.cluster(self.TABLE, 5, method="expand", landmarks=40, backend="local")
        assert run.to_arrow() == local.to_arrow()
        assert run.info["execution"]["bytes_to_driver"] == pool.bytes_to_driver > 6000 * 8

        def sent_for_a_total():
            start, rounds = pool.bytes_to_driver, pool.rounds
            counts = pool.total(Frontier.count_further, np.full((1, 1000), -1))
            assert (counts == 6000).all()
            assert pool.rounds == rounds + 1
            return (pool.bytes_to_driver - start) // counts.nbytes

        assert sent_for_a_total() == 3
        monkeypatch.setattr(actors, "FAN_IN", 2)
        assert sent_for_a_total() == 2
        kill_one(pool)
        sent_for_a_total()
        assert pool.revivals == 4

    @pytest.mark.parametrize("size", [10, 200_000])
    def test_arguments_are_serialised_once(self, session, size):
        copies = []

        class NoPaths:
            def __reduce__(self):
                copies.append(size)
                return operator.mul, (bytes(size), 0)

        assert session._data.pool.ask(Host.unseen, NoPaths()) == [None] * 12
        assert len(copies) == 1

    def test_ids_are_exchanged_past_the_driver(self, session, monkeypatch):
        pool, get, held = session._data.pool, ray.get, []
        core = ray._private.worker.global_worker.core_worker

        def counting(*args, **keywords):
            held.append(len(core.get_all_reference_counts()))
            return get(*args, **keywords)

        start = len(core.get_all_reference_counts())
        monkeypatch.setattr(ray, "get", counting)
        sent = pool.bytes_to_driver
        assert duplicate_ids(pool) == (2, ["r0", "r1"])
        assert max(held) - start < 12
        assert pool.bytes_to_driver - sent < 6000

    @pytest.mark.parametrize("fatal", ["deal", "take", "held"])
    def test_shuffles_are_repeated_for_an_actor_that_dies(self, session, tmp_path, fatal):
        mark = tmp_path / "died"

        class Ring(Part):
            def __init__(self, shard):
                self.number, self.value = shard.number, np.full(20_000, shard.number)

            def die_once(self, step):
                if (step, self.number) == (fatal, 5) and self.value[0] > 12 and not mark.exists():
                    mark.touch()
                    os._exit(1)

            def deal(self, n_shards, factor):
                self.die_once("deal")
                self.value = self.value * factor
                return [self.value * (to == (self.number + 1) % 12) for to in range(n_shards)]

            def take(self, items):
                self.die_once("take")
                self.value = self.value + sum(items)

            def held(self):
                self.die_once("held")
                return int(self.value[-1])

        pool, wanted = session._data.pool, np.arange(12)
        revivals, moved = pool.revivals, pool.bytes_between_shards
        pool.build(Ring)
        for factor in (2, 3, 5):
            pool.shuffle(Ring.deal, Ring.take, factor)
            wanted = factor * (wanted + np.roll(wanted, 1))
        assert pool.ask(Ring.held) == wanted.tolist()
        assert pool.revivals > revivals
        assert pool.bytes_between_shards - moved > 3 * 12 * 6 * 160_000
        pool.condense(Ring, [])

    def test_an_error_in_dealing_leaves_no_peer_waiting(self, session):
        class Faulty(Part):
            def __init__(self, shard):
                self.number = shard.number

            def deal(self, n_shards):
                if self.number == 11:
                    raise distlm.InputError("cannot deal")
                return [None] * n_shards

            def take(self, items):
                return len(items)

        pool = session._data.pool
        pool.build(Faulty)
        with pytest.raises(distlm.InputError, match="cannot deal"):
            pool.exchange(Faulty.deal, Faulty.take)
        assert duplicate_ids(pool) == (2, ["r0", "r1"])

    def test_a_posted_call_takes_no_round_and_its_failure_is_never_passed_over(self, session):
        pool = session._data.pool
        rounds = pool.rounds
        pool.build(Host, session._data.metric, None, "/no/such/folder")
        assert pool.rounds == rounds
        for _ in range(2):
            with pytest.raises(distlm.InputError, match="no such scratch folder"):
                pool.ask(Records.point_rows)


def test_a_draining_node_and_the_head_get_no_shard(cluster, monkeypatch, capsys):
    """The cluster here is one that could grow, and does not."""
    points, homes = blobs(600)[0], []
    node = cluster.add_node(num_cpus=1, labels={"ray.io/node-group": "spot"})
    monkeypatch.setattr(placement, "QUIET_SECONDS", 0.5)

    def drain(pool):
        client = ray._private.worker.global_worker.gcs_client
        assert client.drain_node(node.node_id, DRAIN_NODE_REASON_PREEMPTION, "", 1 << 62)[0]
        wait_until(ray._private.state.state.get_draining_nodes)
        for actor in pool.actors:
            # One that stays keeps the node from ending.
            if home(actor) != node.node_id:
                ray.kill(actor.handle)

    before(monkeypatch, drain, Records=1)
    before(monkeypatch, lambda pool: homes.extend(map(home, pool.actors)), rows=1)
    try:
        run = distlm.cluster(points, 4, shards=6, landmarks=20, quiet=False)
    finally:
        cluster.remove_node(node, allow_graceful=False)
    assert cluster.head_node.node_id not in homes
    assert homes.count(node.node_id) == 1
    assert run.to_arrow() == distlm.cluster(points, 4, landmarks=20, backend="local").to_arrow()
    log = capsys.readouterr().err
    assert "Waiting for Ray to find 6 CPUs" in log
    assert "Going on with 4" in log


def test_an_actor_dies_while_the_index_of_protein_families_is_thinned(
    cluster, monkeypatch, tmp_path
):
    thin_early(monkeypatch)
    before(monkeypatch, kill_one, deal_block=3, deal_entries=6)
    run = distlm.cluster(SEQUENCES, out=tmp_path, shards=3, checkpoint_seconds=1e-9)
    assert run.info["execution"]["rebuilt"] == 2
    assert run.to_arrow() == distlm.cluster(SEQUENCES, backend="local").to_arrow()


def sequences(folder):
    return write_fasta(folder / "a.fa", families(600, 30, change=0.45)[0])


def embeddings(folder):
    np.save(folder / "a.npy", blobs(1500, k=12, width=32, spread=1.5)[0].astype(np.float32))
    return folder / "a.npy"


@pytest.mark.parametrize(
    ("make", "calls"),
    [
        (sequences, {"deal_seeds": 4, "links": 1, "write": 1}),
        (embeddings, {"draw": 4, "sample": 1, "write": 1}),
    ],
    ids=["proteins", "embeddings"],
)
def test_a_node_dies_during_selection_grouping_and_writing(
    cluster, make, calls, monkeypatch, tmp_path
):
    """It starts on four nodes, and one is left."""
    cluster.add_node(num_cpus=1)
    data, nodes = make(tmp_path), []

    def remove_a_node(pool):
        nodes.append(len(set(map(home, pool.actors))))
        remove(cluster, home(pool.actors[-1]))

    before(monkeypatch, remove_a_node, **calls)
    run = distlm.cluster(data, out=tmp_path / "run", shards=4)
    assert nodes == [4, 3, 2]
    assert run.info["execution"]["rebuilt"] >= 3
    wanted = distlm.cluster(data, backend="local", shards=1)
    assert run.levels == wanted.levels
    assert run.k > 1
    assert run.to_arrow() == wanted.to_arrow()
