"""Shards in Ray actors, one actor for each node, rebuilt on the nodes that remain when one is lost.

Ray's own restarts stay off: a restarted actor has lost its state, and a retried call would reach
it without an error. Lost shards get new actors, which hear again all that the old one was told.
"""

import contextlib
import pickle
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray import exceptions
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distlm.backends import placement
from distlm.backends.base import Pool
from distlm.backends.journal import Entry, Journal, packed
from distlm.backends.placement import Place, Survey
from distlm.backends.worker import PEERS, Worker
from distlm.core.errors import DistlmError
from distlm.shard.calls import Call
from distlm.shard.shard import Part, Shard
from distlm.sources.base import Split

MOST_REVIVALS = 5
"""For one shard, within one call."""
FAN_IN = 32
"""The most replies that the driver, or any actor, has to merge."""
_INLINE_BYTES = 100_000
"""Ray copies a smaller argument into each request, and stores a larger one again for each."""
_LOST = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
    exceptions.NodeDiedError,
    exceptions.WorkerCrashedError,
)
_Remote: Any = ray.remote(concurrency_groups={PEERS: 1})(Worker)  # type: ignore[call-overload]


@dataclass(eq=False)
class Actor:
    place: Place
    handle: Any
    started: Any = None
    """The reply to `Worker.start`, which is called once Ray has placed the actor."""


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
        self.actors: list[Actor] = []
        """In the order of their shards."""
        self._journal = Journal()

    def obtain(self, needed: int, useful: int, processes: bool) -> int:
        shared, self._processes = not self._reserve, processes
        self._survey = placement.obtain(needed, useful, shared, self._patience, self._say)
        return sum(self._survey.usable(shared).values())

    def start(self, splits: Sequence[Split]) -> None:
        self._splits, self.size = splits, len(splits)
        free = self._survey.free if self._reserve else {}
        self._spawn(range(self.size), self._survey.usable(not self._reserve), free)

    def defer(self, call: Call) -> None:
        self._journal.post(call)

    def run(self, call: Call, changes: bool) -> list[Any]:
        return self._round("run", call, changes)

    def condense(
        self, since: type[Part], calls: Sequence[Call], last: Sequence[Callable[..., object]] = ()
    ) -> None:
        if self._journal.posted:
            self.ask(Shard.wait)
        self._journal.condense(since, calls, last)

    def exchange(self, deal: Callable[..., Any], gather: Callable[..., Any]) -> list[Any]:
        call = packed(Call.of(gather))
        for _ in range(MOST_REVIVALS):
            self._round("deal", Call.of(deal, self.size), changes=False)
            peers = ray.put({actor.place.shards: actor.handle for actor in self.actors})
            replies = [actor.handle.gather.remote(call, peers) for actor in self.actors]
            self.rounds += 1
            with contextlib.suppress(*_LOST):
                return self._unpacked(list(map(_get, replies)))
        raise DistlmError(f"shards were lost {MOST_REVIVALS} times in a row. Check the cluster.")

    def close(self) -> None:
        actors, self.actors = self.actors, []
        if not ray.is_initialized():
            return
        with contextlib.suppress(exceptions.RayError):
            if closed := [actor.handle.close.remote() for actor in actors if actor.started]:
                ray.wait(closed, num_returns=len(closed), timeout=5)
        for actor in actors:
            ray.kill(actor.handle)

    def _round(self, method: str, call: Call, changes: bool) -> list[Any]:
        """Send the posted calls and this one to every actor, replacing any that are lost."""
        entry = Entry.of(call)
        message = self._journal.message(entry)
        sent = ray.put(message) if message.size > _INLINE_BYTES else message
        self.rounds += 1
        replies: dict[Actor, Any] = {}
        for attempt in range(MOST_REVIVALS + 1):
            lost = self._start_new()
            for actor in self.actors:
                if actor not in replies and actor not in lost:
                    replies[actor] = getattr(actor.handle, method).remote(sent)
            found = self._merged(sent, replies) if call.merge and not lost else None
            found = found or self._collected(replies, lost)
            if not lost:
                self._journal.delivered(*[entry] * changes)
                return self._unpacked(found)
            if attempt < MOST_REVIVALS:
                self._replace(lost)
        actor = next(actor for actor in self.actors if actor in lost)
        raise DistlmError(
            f"shard {actor.place.shards[0]} was lost {MOST_REVIVALS + 1} times in a row, so the "
            f"run stops. If its node ran out of memory, lower --memory. Ray said: {lost[actor]}"
        )

    def _collected(self, replies: Mapping[Actor, Any], lost: dict[Actor, Exception]) -> list[bytes]:
        """Wait for each reply, and add the actors that will never give theirs to `lost`."""
        found = []
        for actor in self.actors:
            try:
                if actor not in lost:
                    _get(actor.started)
                    found.append(_get(replies[actor]))
            except _LOST as error:
                lost[actor] = error
        return found

    def _merged(self, message: Any, replies: Mapping[Actor, Any]) -> list[bytes] | None:
        """Merge many replies through a tree of actors. None if they are few, or if any fails."""
        if len(self.actors) <= FAN_IN:
            return None
        level = [(actor.handle, replies[actor]) for actor in self.actors]
        while len(level) > FAN_IN:
            groups = [level[at : at + FAN_IN] for at in range(0, len(level), FAN_IN)]
            level = [
                (group[0][0], group[0][0].merge.remote(message, *(reply for _, reply in group)))
                for group in groups
            ]
        with contextlib.suppress(exceptions.RayError):
            ray.get([actor.started for actor in self.actors])
            return list(ray.get([reply for _, reply in level]))
        return None

    def _unpacked(self, replies: list[bytes]) -> list[Any]:
        self.bytes_to_driver += sum(map(len, replies))
        return [answer for reply in replies for answer in pickle.loads(reply)]

    def _spawn(
        self, shards: Sequence[int], cpus: Mapping[str, int], free: Mapping[str, int]
    ) -> None:
        """Each actor reserves a CPU for each of its threads, as far as its node has them `free`."""
        left = Counter(free)
        for place in placement.places(shards, cpus, self._load(), self._processes):
            reserved = min(place.threads, left[place.node])
            left[place.node] -= reserved
            # Left to choose, Ray puts an actor that reserves nothing anywhere, the head included.
            here = NodeAffinitySchedulingStrategy(place.node, False, _fail_on_unavailable=True)
            remote = _Remote.options(num_cpus=reserved, scheduling_strategy=here)
            self.actors.append(Actor(place, remote.remote(self._environment, place)))
        self.actors.sort(key=lambda actor: actor.place.shards.start)

    def _start_new(self) -> dict[Actor, Exception]:
        """Give new actors their shards once they are placed, and return those that never are."""
        lost: dict[Actor, Exception] = {}
        new = {actor: actor.handle.ready.remote() for actor in self.actors if not actor.started}
        if not new:
            return lost
        deadline, load = time.monotonic() + self._patience, self._load()
        replay = ray.put(calls) if (calls := self._journal.replay()) else calls
        for actor, reply in new.items():
            try:
                ray.get(reply, timeout=max(deadline - time.monotonic(), 0.01))
            except exceptions.GetTimeoutError:
                raise placement.no_place(self._patience) from None
            except _LOST as error:
                if "No module named 'distlm" in str(error):
                    raise DistlmError(
                        "distlm is not installed on the cluster's workers. Install it there, or "
                        "ship it with the job as deploy/submit.sh does."
                    ) from None
                lost[actor] = error
            else:
                splits = [self._splits[number] for number in actor.place.shards]
                actor.started = actor.handle.start.remote(splits, load[actor.place.node], replay)
        return lost

    def _replace(self, lost: Mapping[Actor, Exception]) -> None:
        """Spread the lost shards over all nodes, since a cluster that has shrunk has none free."""
        for actor, error in lost.items():
            ray.kill(actor.handle)
            if actor.started:
                shards, cause = actor.place.shards, type(error).__name__
                self.revivals += len(shards)
                self._say(
                    f"Shards {shards[0]} to {shards[-1]} were lost ({cause}). Rebuilding them."
                    if len(shards) > 1
                    else f"Shard {shards[0]} was lost ({cause}). Rebuilding it."
                )
        numbers = sorted(number for actor in lost for number in actor.place.shards)
        survey = Survey.now()
        if not survey.total:
            survey = placement.obtain(len(numbers), len(numbers), True, self._patience, self._say)
        # An actor that was never placed may have lost a race for its CPUs, and must not again.
        reserve = self._reserve and all(actor.started for actor in lost)
        self.actors = [actor for actor in self.actors if actor not in lost]
        self._spawn(numbers, survey.total, survey.free if reserve else {})

    def _load(self) -> Counter[str]:
        return Counter(actor.place.node for actor in self.actors for _ in actor.place.shards)


def _get(reply: Any) -> Any:
    try:
        return ray.get(reply)
    except exceptions.RayTaskError as error:
        if isinstance(error.cause, (DistlmError, *_LOST)):
            raise error.cause from None
        raise
