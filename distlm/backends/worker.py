"""The body of a Ray actor: consecutive shards on threads, and the calls that reach them."""

import math
import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import ray
from ray import exceptions
from threadpoolctl import threadpool_limits

from distlm.backends.connection import set_environment
from distlm.backends.journal import Message, Packed, Reply
from distlm.backends.placement import Place
from distlm.backends.threads import ThreadPool
from distlm.core import machine
from distlm.sources.base import Split

PEERS = "peers"
"""The concurrency group that serves other actors while this one waits for them."""
LOST = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
    exceptions.NodeDiedError,
    exceptions.WorkerCrashedError,
)


class Worker:
    """Answers leave as a list: one for each shard, or one for all if they are merged."""

    def __init__(self, environment: Mapping[str, str | None], place: Place) -> None:
        set_environment(environment)
        if place.threads > 1:
            # Ray offers each library all of the actor's CPUs, which the shards use already.
            os.environ["OMP_NUM_THREADS"] = "1"
            threadpool_limits(1)
        self._place, self._pool = place, ThreadPool(place.threads)
        self._peers: Mapping[range, Any] = {}
        self._dealt: tuple[int, list[Sequence[Any]] | None] = 0, None
        """The latest round that is past its dealing, and what each shard here dealt in it."""
        self._has_dealt = threading.Condition()

    def ready(self) -> None:
        """Returns once Ray has found the actor a place."""

    def start(self, splits: Sequence[Split], shards_on_node: int) -> None:
        """Begin with empty shards, whatever was here before."""
        self._pool.close()
        self._pool, self._serial = ThreadPool(self._place.threads), -math.inf
        self._pool.start(splits, self._place.shards.start, shards_on_node)

    def meet(self, peers: Mapping[range, Any]) -> None:
        """Learn the actor of each range of shards, in their order."""
        self._peers = peers

    def run(self, message: Message, number: int) -> Reply:
        """`number` grows from round to round."""
        start, dealt, received = machine.cpu_seconds(), None, 0
        self._dealt = self._dealt[0], None
        try:
            for serial, posted in message.posted.items():
                if serial > self._serial:
                    self._pool.answers(posted.unpacked())
                    self._serial = serial
            call = message.call.unpacked()
            answers = self._pool.answers(call)
            dealt = answers if call.take else None
        finally:
            with self._has_dealt:
                self._dealt = number, dealt
                self._has_dealt.notify_all()
        if call.take:
            if not (fetched := self._fetched(number)):
                return Reply(None, machine.cpu_seconds() - start)
            answers, received = self._pool.taken(call.take, fetched[0]), fetched[1]
        found = Packed.of([] if message.is_replay else answers)
        return Reply(found, machine.cpu_seconds() - start, received)

    def merge(self, message: Message, *replies: Reply) -> Reply:
        """Merge the replies of consecutive actors to `message`."""
        start = machine.cpu_seconds()
        parts = [reply.answers for reply in replies if reply.answers]
        answers = [answer for part in parts for answer in part.unpacked()]
        return Reply(
            Packed.of([message.call.unpacked().merge(answers)]),
            sum(reply.seconds for reply in replies) + machine.cpu_seconds() - start,
            sum(reply.bytes_from_peers for reply in replies) + sum(it.size for it in parts[1:]),
        )

    @ray.method(concurrency_group=PEERS)
    def hand(self, shards: range, number: int) -> Packed | None:
        """What was dealt here to `shards` in that round, or None if the dealing failed."""
        with self._has_dealt:
            self._has_dealt.wait_for(lambda: self._dealt[0] >= number)
        latest, dealt = self._dealt
        return Packed.of(_meant_for(shards, dealt)) if dealt and latest == number else None

    def close(self) -> None:
        self._pool.close()

    def _fetched(self, number: int) -> tuple[list[Sequence[Any]], int] | None:
        """Every shard's items for the shards here, and the bytes that came from other actors."""
        own = self._place.shards
        asked = {at: peer.hand.remote(own, number) for at, peer in self._peers.items() if at != own}
        items: list[Sequence[Any]] = []
        size = 0
        for at in self._peers:
            if at == own:
                items += _meant_for(own, self._dealt[1] or [])
                continue
            try:
                data = ray.get(asked.pop(at))
            except LOST:
                return None
            if data is None:
                return None
            items += data.unpacked()
            size += data.size
        return items, size


def _meant_for(shards: range, dealt: list[Sequence[Any]]) -> list[Sequence[Any]]:
    return [items[shards.start : shards.stop] for items in dealt]
