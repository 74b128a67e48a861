"""Which nodes of a Ray cluster can take shards, how to ask for more, and where each shard goes."""

import heapq
import math
import re
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import ray

from distlm.core.errors import DistlmError

QUIET_SECONDS = 15.0
"""Three cycles of the autoscaler. If it has launched nothing by then, it is not going to."""
_STALE_SECONDS = 1.0
"""Ray may take this long to report the CPUs of actors that have just ended as free."""
_POLL_SECONDS = 0.05
_MOST_ASKED = 2048
"""CPUs. Ray places requests one after another, so many more would hold up the whole cluster."""
_AUTOSCALED = "ray.io/node-group"
"""A label that nodes have under an autoscaler, and in any KubeRay cluster."""
_MONITOR = r"autoscaler/\w+/monitor\.py"
_HEAD = "node:__internal_head__"
"""A resource that only the head has."""

_T = TypeVar("_T")


@dataclass(frozen=True)
class Survey:
    """Whole CPUs by node, of the nodes that have any and are neither dead nor draining."""

    total: dict[str, int]
    free: dict[str, int]
    has_groups: bool
    own: dict[str, int]
    """Held by the task or actor that the driver runs in. They lie idle while it waits."""

    @staticmethod
    def now() -> "Survey":
        return _on_cluster(_survey)

    def usable(self, shared: bool) -> dict[str, int]:
        """The CPUs for shards that may share them with other work, or that may not."""
        return self.total if shared else Counter(self.free) + Counter(self.own)


@dataclass(frozen=True)
class Place:
    """Where one actor goes, and the consecutive shards that it runs."""

    node: str
    shards: range
    threads: int


def obtain(
    needed: int, useful: int, shared: bool, patience: float, say: Callable[[str], None]
) -> Survey:
    """Wait for the `needed` CPUs if the cluster can come by them, and for at least one if not.

    Up to `useful` CPUs are worth a moment's wait where they exist already.
    """
    needed, deadline = min(needed, _MOST_ASKED), time.monotonic() + patience
    survey = _settled(useful, shared)
    have = sum(survey.usable(shared).values())
    if have >= needed or (have and not (survey.has_groups and _has_autoscaler())):
        return survey
    say(f"Waiting for Ray to find {needed} CPU{'s' * (needed > 1)}. It has {have} to give.")
    while True:
        _demand(needed, deadline)
        survey = _settled(useful, shared)
        if have := sum(survey.usable(shared).values()):
            if have < needed:
                say(f"Going on with {have} of them.")
            return survey
        if time.monotonic() > deadline:
            raise no_place(patience)


def no_place(patience: float) -> DistlmError:
    survey = Survey.now()
    return DistlmError(
        f"Ray found no place for the shards in {patience:g} s: {sum(survey.free.values())} of its "
        f"{sum(survey.total.values())} CPUs are free. Free or add CPUs, or give the cluster longer "
        "to grow with --placement-timeout."
    )


def places(
    shards: Sequence[int], cpus: Mapping[str, int], load: Mapping[str, int], processes: bool
) -> list[Place]:
    """Spread ascending `shards` over nodes that hold `load` already, in proportion to their CPUs.

    A node's share goes to one actor, or with `processes` to one for each CPU.
    """
    counts: Counter[str] = Counter()
    heap = sorted(((load.get(node, 0) + 1) / size, node) for node, size in cpus.items())
    for _ in shards:
        node = heap[0][1]
        counts[node] += 1
        heapq.heapreplace(heap, ((load.get(node, 0) + counts[node] + 1) / cpus[node], node))
    found: list[Place] = []
    numbers = iter(shards)
    for node, count in counts.items():
        actors = min(count, cpus[node]) if processes else 1
        for actor in range(actors):
            own = [next(numbers) for _ in range(actor, count, actors)]
            for run in _consecutive(own):
                found.append(Place(node, run, 1 if processes else min(len(run), cpus[node])))
    return found


def _consecutive(numbers: list[int]) -> list[range]:
    present = set(numbers)
    starts = [number for number in numbers if number - 1 not in present]
    stops = [number + 1 for number in numbers if number + 1 not in present]
    return list(map(range, starts, stops))


def _settled(useful: int, shared: bool) -> Survey:
    """A survey in which enough is free, or which has stopped changing."""
    survey, since = Survey.now(), time.monotonic()
    while sum(survey.usable(shared).values()) < min(useful, sum(survey.total.values())):
        if time.monotonic() > since + _STALE_SECONDS:
            break
        time.sleep(_POLL_SECONDS)
        before, survey = survey, Survey.now()
        if sum(survey.free.values()) > sum(before.free.values()):
            since = time.monotonic()
    return survey


def _demand(cpus: int, deadline: float) -> None:
    """Ask for CPUs until all are granted, or some are and no more are coming. Then let them go.

    Each is a placement group, which the autoscaler counts, which can be granted without the
    others, and which ends with the driver. `request_resources` would outlive a killed driver.
    """
    groups = []
    try:
        for _ in range(cpus):
            groups.append(ray.util.placement_group([{"CPU": 1}]))
        granted, since = 0, time.monotonic()
        while granted < cpus and time.monotonic() < deadline:
            time.sleep(4 * _POLL_SECONDS)
            table, before = ray.util.placement_group_table(), granted
            granted = sum(table[group.id.hex()]["state"] == "CREATED" for group in groups)
            if granted != before or not granted or _on_cluster(_is_launching):
                since = time.monotonic()
            elif time.monotonic() > since + QUIET_SECONDS:
                return
    finally:
        for group in groups:
            ray.util.remove_placement_group(group)


def _survey() -> Survey:
    from ray._private.state import available_resources_per_node, state

    nodes = [node for node in ray.nodes() if node["Alive"]]
    draining, available = state.get_draining_nodes(), available_resources_per_node()
    total = {
        node["NodeID"]: cpus
        for node in nodes
        if (cpus := int(node["Resources"].get("CPU", 0))) and node["NodeID"] not in draining
    }
    free = {node: int(available.get(node, {}).get("CPU", 0)) for node in total}
    context, own = ray.get_runtime_context(), {}
    if context.worker.mode == ray.WORKER_MODE and (here := context.get_node_id()) in total:
        own[here] = math.ceil(context.get_assigned_resources().get("CPU", 0))
    return Survey(total, free, any(_AUTOSCALED in node["Labels"] for node in nodes), own)


def _has_autoscaler() -> bool:
    """A fixed cluster runs Ray's monitor with no configuration. KubeRay's autoscaler replaces it.

    The cluster's state is the same either way, so a task looks at the head's processes.
    """
    on_head = ray.remote(num_cpus=0, resources={_HEAD: 0.001})

    def has_idle_monitor() -> bool:
        import psutil

        # Ray's own processes are the children of the one that started the node.
        raylet = next(it for it in psutil.Process().parents() if it.name() == "raylet")
        for process in psutil.process_iter(["ppid", "cmdline"]):
            command = " ".join(process.info["cmdline"] or ())
            if process.info["ppid"] == raylet.ppid() and re.search(_MONITOR, command):
                return "--autoscaling-config" not in command
        return False

    try:
        return not ray.get(on_head(has_idle_monitor).remote(), timeout=QUIET_SECONDS)
    except ray.exceptions.RayError:
        return True


def _is_launching() -> bool:
    from ray.autoscaler.v2.sdk import get_cluster_status

    status = get_cluster_status(ray.get_runtime_context().gcs_address)
    return bool(status.pending_launches or status.pending_nodes)


def _on_cluster(function: Callable[[], _T]) -> _T:
    """Through Ray Client, this process cannot read the cluster's state itself."""
    if ray.util.client.ray.is_connected():
        return ray.get(ray.remote(num_cpus=0)(function).remote())
    return function()
