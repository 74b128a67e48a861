"""The body of a Ray actor: consecutive shards on threads, and the calls that reach them."""

import os
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from distlm.backends.connection import set_environment
from distlm.backends.journal import Message, packed
from distlm.backends.placement import Place
from distlm.backends.threads import ThreadPool
from distlm.sources.base import Split

PEERS = "peers"
"""The concurrency group that serves other actors while this one waits for them."""


class Worker:
    """Answers leave as a serialised list: one for each shard, or one for all if they are merged."""

    def __init__(self, environment: Mapping[str, str | None], place: Place) -> None:
        set_environment(environment)
        if place.threads > 1:
            # Ray offers each library all of the actor's CPUs, which the shards use already.
            os.environ["OMP_NUM_THREADS"] = "1"
            threadpool_limits(1)
        self._shards, self._pool = place.shards, ThreadPool(place.threads)
        self._serial = 0
        self._dealt: list[list[Any]] = []

    def ready(self) -> None:
        """Returns once Ray has found the actor a place."""

    def start(self, splits: Sequence[Split], shards_on_node: int, replay: Sequence[bytes]) -> None:
        self._pool.start(splits, self._shards.start, shards_on_node)
        for call in replay:
            self._pool.defer(pickle.loads(call))

    def run(self, message: Message) -> bytes:
        return packed(self._answers(message))

    def merge(self, message: Message, *replies: bytes) -> bytes:
        """Merge the replies of consecutive actors to `message`."""
        answers = [answer for reply in replies for answer in pickle.loads(reply)]
        return packed([pickle.loads(message.call).merge(answers)])

    def deal(self, message: Message) -> bytes:
        """Keep the answers here, for the actors that they are meant for to fetch."""
        self._dealt = self._answers(message)
        return packed([])

    @ray.method(concurrency_group=PEERS)
    def hand(self, shards: range) -> bytes:
        return packed(self._dealt_to(shards))

    def gather(self, call: bytes, peers: Mapping[range, Any]) -> bytes:
        asked = {
            at: peer.hand.remote(self._shards) for at, peer in peers.items() if at != self._shards
        }
        dealt: list[list[Any]] = []
        for at in peers:
            dealt += pickle.loads(ray.get(asked[at])) if at in asked else self._dealt_to(at)
        return packed(self._pool.gather(pickle.loads(call), dealt))

    def close(self) -> None:
        self._pool.close()

    def _dealt_to(self, shards: range) -> list[list[Any]]:
        return [items[shards.start : shards.stop] for items in self._dealt]

    def _answers(self, message: Message) -> list[Any]:
        self._dealt = []
        for serial, call in message.posted.items():
            if serial > self._serial:
                self._pool.defer(pickle.loads(call))
                self._serial = serial
        return self._pool.run(pickle.loads(message.call), changes=False)
