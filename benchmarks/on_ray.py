"""What Ray costs: beside threads, with many shards, and with more nodes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import simulated
from inputs import Input
from measure import MIB, measure, workload
from pages import table

LARGE = Input("vectors", 2_000_000, 20)
COMPARED = LARGE, Input("vectors", 300_000), Input("proteins", 100_000)
SHARDED = Input("vectors", 500_000, 20, width=64)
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
def local_cluster() -> Iterator[Any]:
    """A Ray of this machine with no workers yet, whose head has no CPU."""
    import ray
    from ray.cluster_utils import Cluster

    cluster = Cluster(True, head_node_args={"num_cpus": 0, "include_dashboard": False})
    try:
        ray.init(cluster.address, logging_level="ERROR")
        yield cluster
    finally:
        ray.shutdown()
        cluster.shutdown()


@contextmanager
def growing() -> Iterator[Callable[[int], str]]:
    """A function that gives a `local_cluster` so many workers, and returns its address."""

    def grow(nodes: int) -> str:
        while len(cluster.worker_nodes) < nodes:
            cluster.add_node(num_cpus=1)
        return str(cluster.address)

    with local_cluster() as cluster:
        yield grow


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
    """Of a run at a threshold, in which nearly every record is a representative."""
    peaks, sizes = [], (50_000, 500_000)
    with growing() as grow:
        for n in sizes:
            simulated.write_proteins(file := work / f"unique-{n}.fa", n)
            peaks.append(workload("driver", file, work / "run", grow(3))["driver"])
    row = [*(f"{peak / MIB:.0f}" for peak in peaks), f"{np.diff(peaks)[0] / np.diff(sizes)[0]:.0f}"]
    return table("50,000 sequences, MiB | 500,000, MiB | Bytes for each added one", [row])
