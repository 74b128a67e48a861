"""Shards on threads in this process. The kernels release the GIL."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from distlm.backends.base import Pool
from distlm.core import machine
from distlm.shard.calls import Call
from distlm.shard.records import Records
from distlm.shard.shard import Shard
from distlm.sources.base import Split


class ThreadPool(Pool):
    name = "local"

    def __init__(self) -> None:
        self.cpus = machine.cpus()
        self._threads = ThreadPoolExecutor(self.cpus, thread_name_prefix="distlm")
        self._shards: list[Shard] = []

    def start(self, splits: Sequence[Split]) -> None:
        self._shards = [Shard(number, split, len(splits)) for number, split in enumerate(splits)]
        self.size = len(splits)

    def run(self, call: Call, changes: bool) -> list[Any]:
        first = self._shards[0]
        n = first[Records].n if Records in first else 0
        if n < getattr(call.function, "brief_below", 0):
            return [call.on(shard) for shard in self._shards]
        return self._map(call.on, self._shards)

    def exchange(self, deal: Callable[..., Any], gather: Callable[..., Any]) -> list[Any]:
        hands = zip(*self.ask(deal, self.size), strict=True)
        return self._map(lambda shard, hand: Call.of(gather, hand).on(shard), self._shards, hands)

    def close(self) -> None:
        for shard in self._shards:
            shard.close()
        self._threads.shutdown(cancel_futures=True)
        # A shard that was still preparing has only now got something to release.
        for shard in self._shards:
            shard.close()
        self._shards = []

    def _map(self, function: Callable[..., Any], *columns: Iterable[Any]) -> list[Any]:
        return list((map if self.size == 1 else self._threads.map)(function, *columns))
