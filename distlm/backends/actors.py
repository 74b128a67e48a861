"""Shards in Ray actors, one actor for each node, rebuilt on the nodes that remain when one is lost.

Ray's own restarts stay off: a restarted actor has lost its state, and a retried call would reach
it without an error. Lost shards get new actors, which hear again all that the old one was told.
After a shuffle that includes what the other shards sent, so all of them start again together.
"""

import contextlib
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
from distlm.backends.journal import Entry, Journal, Message, Packed, Reply
from distlm.backends.placement import Place, Survey
from distlm.backends.worker import LOST, PEERS, Worker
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
_Remote: Any = ray.remote(concurrency_groups={PEERS: 1})(Worker)  # type: ignore[call-overload]


@dataclass(eq=False)
class Actor:
    place: Place
    handle: Any
    is_placed: bool = False
    started: Any = None
    """The reply to `Worker.start`, until it has come."""
    is_current: bool = False
    """Whether it has heard all of the journal."""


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
        self._sent = 0
        """Messages so far, those of failed rounds and of replays included."""
        self._have_met = False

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
        """Send the posted calls and this one to every actor, replacing any that are lost."""
        entry = Entry.of(call)
        message = self._journal.message(entry)
        self.rounds += 1
        asked: dict[Actor, Any] = {}
        for attempt in range(MOST_REVIVALS + 1):
            lost = self._placed()
            if not lost and self._replayed(lost):
                sent = self._send(message, self.actors, asked, entry.is_exchange)
                replies = self._merged(sent, asked) if call.merge else None
                if answers := self._answers(replies or self._collected(asked, lost), lost):
                    self._journal.delivered(*[entry] * changes)
                    return [answer for part in answers for answer in part.unpacked()]
            if attempt == MOST_REVIVALS:
                break
            self._replace(lost)
            if self._journal.has_shuffle or (entry.is_exchange and changes):
                for actor in self.actors:
                    actor.is_current = False
            asked = {
                actor: reply
                for actor, reply in asked.items()
                if actor.is_current and actor not in lost and not entry.is_exchange
            }
        actor = next((actor for actor in self.actors if actor in lost), self.actors[0])
        raise DistlmError(
            f"shard {actor.place.shards[0]} was lost {MOST_REVIVALS + 1} times in a row, so the "
            "run stops. If its node ran out of memory, lower --memory. "
            + (f"Ray said: {lost[actor]}" if lost else "Check that the nodes reach one another.")
        )

    def condense(
        self, since: type[Part], calls: Sequence[Call], last: Sequence[Callable[..., object]] = ()
    ) -> None:
        if self._journal.posted:
            self.ask(Shard.wait)
        self._journal.condense(since, calls, last)

    def close(self) -> None:
        actors, self.actors = self.actors, []
        if not ray.is_initialized():
            return
        with contextlib.suppress(exceptions.RayError):
            if closed := [actor.handle.close.remote() for actor in actors if actor.is_placed]:
                ray.wait(closed, num_returns=len(closed), timeout=5)
        for actor in actors:
            ray.kill(actor.handle)

    def _send(
        self, message: Message, actors: Sequence[Actor], asked: dict[Actor, Any], with_peers: bool
    ) -> Any:
        """Send it to those not yet `asked`, and add their replies. Returns it as it was sent."""
        if with_peers and not self._have_met:
            peers = ray.put({actor.place.shards: actor.handle for actor in self.actors})
            for actor in self.actors:
                actor.handle.meet.remote(peers)
            self._have_met = True
        sent = ray.put(message) if message.size > _INLINE_BYTES else message
        self._sent += 1
        for actor in actors:
            if actor not in asked:
                asked[actor] = actor.handle.run.remote(sent, self._sent)
                self.bytes_to_shards += message.size
        return sent

    def _replayed(self, lost: dict[Actor, Exception]) -> bool:
        """Bring new actors up to date, and return whether all of them got there."""
        if not (new := [actor for actor in self.actors if not actor.is_current]):
            return True
        load = self._load()
        for actor in new:
            splits = [self._splits[number] for number in actor.place.shards]
            actor.started = actor.handle.start.remote(splits, load[actor.place.node])
        with_peers = self._journal.has_shuffle
        for message in self._journal.replay():
            asked: dict[Actor, Any] = {}
            self._send(message, new, asked, with_peers)
            if not self._answers(self._collected(asked, lost), lost):
                return False
        for actor in new:
            actor.is_current = True
        return True

    def _collected(self, asked: Mapping[Actor, Any], lost: dict[Actor, Exception]) -> list[Reply]:
        """Wait for each reply, and add the actors that will never give theirs to `lost`."""
        found = []
        for actor in filter(asked.__contains__, self.actors):
            try:
                if actor.started:
                    actor.started = _get(actor.started)
                found.append(_get(asked[actor]))
            except LOST as error:
                lost[actor] = error
        return found

    def _merged(self, message: Any, asked: Mapping[Actor, Any]) -> list[Reply] | None:
        """Merge many replies through a tree of actors. None if they are few, or if any fails."""
        if len(self.actors) <= FAN_IN:
            return None
        level = [(actor.handle, asked[actor]) for actor in self.actors]
        while len(level) > FAN_IN:
            groups = [level[at : at + FAN_IN] for at in range(0, len(level), FAN_IN)]
            level = [
                (group[0][0], group[0][0].merge.remote(message, *(reply for _, reply in group)))
                for group in groups
            ]
        with contextlib.suppress(exceptions.RayError):
            return list(ray.get([reply for _, reply in level]))
        return None

    def _answers(
        self, replies: list[Reply], lost: Mapping[Actor, Exception]
    ) -> list[Packed] | None:
        """Those of a round that went well, whose cost is then counted."""
        answers = [reply.answers for reply in replies if reply.answers]
        if lost or len(answers) < len(replies):
            return None
        self.shard_seconds += sum(reply.seconds for reply in replies)
        self.bytes_between_shards += sum(reply.bytes_from_peers for reply in replies)
        self.bytes_to_driver += sum(it.size for it in answers)
        return answers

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

    def _placed(self) -> dict[Actor, Exception]:
        """Wait until Ray has placed the new actors, and return those that it never will."""
        lost: dict[Actor, Exception] = {}
        new = {actor: actor.handle.ready.remote() for actor in self.actors if not actor.is_placed}
        deadline = time.monotonic() + self._patience
        for actor, reply in new.items():
            try:
                ray.get(reply, timeout=max(deadline - time.monotonic(), 0.01))
            except exceptions.GetTimeoutError:
                raise placement.no_place(self._patience) from None
            except LOST as error:
                if "No module named 'distlm" in str(error):
                    raise DistlmError(
                        "distlm is not installed on the cluster's workers. Install it there, or "
                        "ship it with the job as deploy/submit.sh does."
                    ) from None
                lost[actor] = error
            else:
                actor.is_placed = True
        return lost

    def _replace(self, lost: Mapping[Actor, Exception]) -> None:
        """Spread the lost shards over all nodes, since a cluster that has shrunk has none free."""
        for actor, error in lost.items():
            ray.kill(actor.handle)
            if actor.is_placed:
                shards, cause = actor.place.shards, type(error).__name__
                self.revivals += len(shards)
                self._say(
                    f"Shards {shards[0]} to {shards[-1]} were lost ({cause}). Rebuilding them."
                    if len(shards) > 1
                    else f"Shard {shards[0]} was lost ({cause}). Rebuilding it."
                )
        if not lost:
            return
        self._have_met = False
        numbers = sorted(number for actor in lost for number in actor.place.shards)
        survey = Survey.now()
        if not survey.total:
            survey = placement.obtain(len(numbers), len(numbers), True, self._patience, self._say)
        # An actor that was never placed may have lost a race for its CPUs, and must not again.
        reserve = self._reserve and all(actor.is_placed for actor in lost)
        self.actors = [actor for actor in self.actors if actor not in lost]
        self._spawn(numbers, survey.total, survey.free if reserve else {})

    def _load(self) -> Counter[str]:
        return Counter(actor.place.node for actor in self.actors for _ in actor.place.shards)


def _get(reply: Any) -> Any:
    try:
        return ray.get(reply)
    except exceptions.RayTaskError as error:
        if isinstance(error.cause, (DistlmError, *LOST)):
            raise error.cause from None
        raise
