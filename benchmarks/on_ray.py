"""What Ray costs: beside threads, with many shards, and with more nodes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from inputs import Input
from measure import MIB, measure, workload
from pages import table

LARGE = Input("vectors", 2_000_000, 20)
COMPARED = LARGE, Input("vectors", 300_000), Input("proteins", 100_000)
SHARDED = Input("vectors", 500_000, 20, width=64)
WITH_IDS = Input("vectors", 8_000_000, 20, width=16, has_ids=True)
REPEATS = 3

_EMPTY_JOB = """
import ray, sys
ray.init(sys.argv[1])
ray.get(ray.remote(type("Empty", (), {})).remote().__ray_ready__.remote())
"""


@contextmanager
def one_node(work: Path) -> Iterator[str]:
    """The address of a Ray with this machine's CPUs."""
    import ray

    context = ray.init("local", include_dashboard=False, logging_level="ERROR", _temp_dir=str(work))
    try:
        yield str(context.address_info["gcs_address"])
    finally:
        ray.shutdown()


@contextmanager
def growing() -> Iterator[Callable[[int], str]]:
    """A head with no CPU, and a function that gives it so many workers and returns its address."""
    import ray
    from ray.cluster_utils import Cluster

    cluster = Cluster(True, head_node_args={"num_cpus": 0, "include_dashboard": False})

    def grow(nodes: int) -> str:
        while len(cluster.worker_nodes) < nodes:
            cluster.add_node(num_cpus=1)
        return str(cluster.address)

    try:
        ray.init(cluster.address, logging_level="ERROR")
        yield grow
    finally:
        ray.shutdown()
        cluster.shutdown()


def _in_turn(data: Input, work: Path, address: str, *ways: str) -> list[dict[str, Any]]:
    found = workload("in_turn", data.file(work), data.k, work / "run", address, REPEATS, *ways)
    if not found["same"]:
        raise SystemExit(f"{data}: the labels differ between {ways}")
    return [found[way] for way in ways]


def beside_threads(work: Path) -> str:
    def row(title: str, local: float, ray: float, rounds: int) -> list[Any]:
        return [title, f"{local:.2f}", f"{ray:.2f}", f"{ray / local:.2f}", rounds]

    rows = []
    with one_node(work) as address:
        for data in COMPARED:
            local, ray = _in_turn(data, work, address, "local:0", "ray:0")
            rows.append(row(str(data), local["seconds"], ray["seconds"], ray["rounds"]))
        runs = [
            LARGE.command(work, *flags)
            for _ in range(REPEATS)
            for flags in ((), ("--address", address))
        ]
        a, b = (median(run.measured.seconds for run in runs[i::2]) for i in (0, 1))
        rows.append(row(f"{LARGE}, the whole command", a, b, runs[1].info["execution"]["rounds"]))
        job = sys.executable, "-c", _EMPTY_JOB, address
        empty = median(measure(*job).seconds for _ in range(REPEATS))
    rows.append(["A command that only starts an empty actor", "", f"{empty:.2f}", "", ""])
    return table("Input | Threads, seconds | Ray, seconds | Ratio | Rounds", rows)


def many_shards(work: Path) -> str:
    with one_node(work) as address:
        few, many = (it["seconds"] for it in _in_turn(SHARDED, work, address, "ray:2", "ray:64"))
    row = [SHARDED, f"{few:.2f}", f"{many:.2f}", f"{many / few:.2f}"]
    return table("Input | 2 shards, seconds | 64 shards, seconds | Ratio", [row])


def driver_memory(work: Path) -> str:
    with growing() as grow:
        asked = WITH_IDS.file(work), WITH_IDS.k, work / "run", grow(4)
        few, many = (workload("driver", *asked, shards)["driver"] for shards in (8, 200))
    row = [WITH_IDS, f"{few / MIB:.0f}", f"{many / MIB:.0f}", f"{many / few:.2f}"]
    return table("Input, on 4 nodes | 8 shards, MiB | 200 shards, MiB | Ratio", [row])
