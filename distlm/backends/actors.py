"""Shards as Ray actors, rebuilt on whatever nodes remain when one is lost.

Ray's own restarts stay off: a restarted actor has lost its state, and a retried call would reach
it without an error. A lost shard gets a new actor, which hears again all that the old one was told.
"""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ray
from ray import exceptions
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distlm.backends.base import Pool
from distlm.backends.worker import Worker
from distlm.core.errors import DistlmError
from distlm.shard.calls import Call
from distlm.shard.host import Host
from distlm.shard.shard import Part
from distlm.sources.base import Split

MOST_REVIVALS = 5
"""For one shard, within one call."""
_LOST = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
    exceptions.NodeDiedError,
    exceptions.WorkerCrashedError,
)
_Actor: Any = ray.remote(Worker)


class ActorPool(Pool):
    name = "ray"

    def __init__(
        self,
        say: Callable[[str], None],
        patience: float,
        reserve: bool = True,
        environment: Mapping[str, str | None] | None = None,
    ) -> None:
        """With `reserve`, the actors hold CPUs. `patience` is the seconds to wait for a place."""
        self._say, self._patience, self._reserve = say, patience, reserve
        self._environment = dict(environment or {})
        self.cpus = int(sum(_cpus_by_node().values()))
        self.actors: list[Any] = []
        self._nodes: dict[int, str] = {}
        self._history: list[Call] = []
        self._started = False

    def start(self, splits: Sequence[Split]) -> None:
        self._splits, self.size = splits, len(splits)
        free = int(ray.available_resources().get("CPU", 0)) or self.cpus or self.size
        # Whole fractions of a CPU pack onto nodes with nothing left over.
        self._share = math.floor(1e4 / math.ceil(self.size / free)) / 1e4
        for number in range(self.size):
            self.actors.append(self._spawn(number, self._reserve))

    def run(self, call: Call, changes: bool) -> list[Any]:
        answers = self._surviving(lambda number: self.actors[number].run.remote(call))
        self._history += [call] * changes
        return answers

    def condense(
        self, since: type[Part], calls: Sequence[Call], last: Sequence[Callable[..., object]] = ()
    ) -> None:
        told = [call.part if call.method == "__init__" else call.function for call in self._history]
        kept = len(told) - told[::-1].index(since)
        latest = dict(zip(told[kept:], self._history[kept:], strict=True))
        self._history[kept:] = [*calls, *(latest[it] for it in last if it in latest)]

    def exchange(self, deal: Callable[..., Any], gather: Callable[..., Any]) -> list[Any]:
        call = Call.of(deal, self.size)
        for _ in range(MOST_REVIVALS):
            self.ask(Host.unseen, ())
            runs = [actor.deal.options(num_returns=self.size + 1) for actor in self.actors]
            dealt = [run.remote(call) for run in runs]
            hands = [
                actor.gather.remote(Call.of(gather), *(parts[number] for parts in dealt))
                for number, actor in enumerate(self.actors)
            ]
            with contextlib.suppress(*_LOST):
                return [_get(hand) for hand in hands]
        raise DistlmError(f"shards were lost {MOST_REVIVALS} times in a row. Check the cluster.")

    def close(self) -> None:
        actors, self.actors = self.actors, []
        if not ray.is_initialized():
            return
        with contextlib.suppress(exceptions.RayError):
            placed = [actors[number].close.remote() for number in self._nodes if actors]
            ray.wait(placed, num_returns=len(placed), timeout=5) if placed else None
        for actor in actors:
            ray.kill(actor)

    def _surviving(self, submit: Callable[[int], Any]) -> list[Any]:
        answers: dict[int, Any] = {}
        new = [] if self._started else list(range(self.size))
        self._started = True
        waiting = list(range(self.size))
        for attempt in range(MOST_REVIVALS + 1):
            lost = self._settle(new)
            rebuilt = {number: self._rebuild(number) for number in new if number not in lost}
            pending = {number: submit(number) for number in waiting if number not in lost}
            for number, answer in pending.items():
                try:
                    if number in rebuilt:
                        _get(rebuilt[number])
                    answers[number] = _get(answer)
                except _LOST as error:
                    lost[number] = error
            if not lost:
                return [answers[number] for number in range(self.size)]
            waiting = new = sorted(lost)
            for number in new if attempt < MOST_REVIVALS else ():
                self._say(
                    f"Shard {number} was lost ({type(lost[number]).__name__}). Rebuilding it."
                )
                ray.kill(self.actors[number])
                self.actors[number] = self._spawn(number, reserve=False)
                self.revivals += 1
        number, cause = min(lost.items())
        raise DistlmError(
            f"shard {number} was lost {MOST_REVIVALS + 1} times in a row, so the run stops. "
            f"If its node ran out of memory, lower --memory. Ray said: {cause}"
        )

    def _spawn(self, number: int, reserve: bool) -> Any:
        """An actor that reserves nothing fits beside the others on a cluster that has shrunk."""
        self._nodes.pop(number, None)
        cpus = _cpus_by_node()
        if reserve or not cpus:
            options = {"num_cpus": self._share, "scheduling_strategy": "SPREAD"}
        else:
            load = Counter(self._nodes.values())
            node = self._nodes[number] = min(cpus, key=lambda at: (load[at] + 1) / cpus[at])
            strategy = NodeAffinitySchedulingStrategy(node, soft=True)
            options = {"num_cpus": 0, "scheduling_strategy": strategy}
        return _Actor.options(**options).remote(self._environment)

    def _settle(self, numbers: list[int]) -> dict[int, Exception]:
        """Wait for new actors to be placed, and return those that were lost on the way."""
        lost: dict[int, Exception] = {}
        replies = {number: self.actors[number].node.remote() for number in numbers}
        deadline = time.monotonic() + self._patience
        for number, reply in replies.items():
            try:
                self._nodes[number] = ray.get(reply, timeout=max(deadline - time.monotonic(), 0.01))
            except exceptions.GetTimeoutError:
                self._nodes.clear()
                raise DistlmError(
                    f"Ray found no place for shard {number} in {self._patience:g} s: "
                    f"{ray.available_resources().get('CPU', 0):g} of its "
                    f"{ray.cluster_resources().get('CPU', 0):g} CPUs are free. Free or add CPUs, "
                    "or give the cluster longer to grow with --placement-timeout."
                ) from None
            except _LOST as error:
                if "No module named 'distlm" in str(error):
                    raise DistlmError(
                        "distlm is not installed on the cluster's workers. Install it there, or "
                        "ship it with the job as deploy/submit.sh does."
                    ) from None
                lost[number] = error
        return lost

    def _rebuild(self, number: int) -> Any:
        shards_on_node = Counter(self._nodes.values())[self._nodes[number]]
        return self.actors[number].build.remote(
            number, self._splits[number], shards_on_node, self._history
        )


def _get(reply: Any) -> Any:
    try:
        return ray.get(reply)
    except exceptions.RayTaskError as error:
        if isinstance(error.cause, (DistlmError, *_LOST)):
            raise error.cause from None
        raise


def _cpus_by_node() -> dict[str, float]:
    cpus = {
        node["NodeID"]: node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]
    }
    return {node: count for node, count in cpus.items() if count}
