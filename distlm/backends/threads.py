"""Shards on threads in this process, which is the driver or an actor. Kernels release the GIL."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from distlm.backends.base import Pool
from distlm.core import machine
from distlm.shard.calls import Call
from distlm.shard.records import Records
from distlm.shard.shard import Shard
from distlm.sources.base import Split

_MOST_UNMERGED = 16
"""Answers to hold at a time, so that their memory does not grow with the number of shards."""


class ThreadPool(Pool):
    name = "local"

    def __init__(self, threads: int | None = None) -> None:
        self._cpus = threads or machine.cpus()
        self._threads = ThreadPoolExecutor(self._cpus, thread_name_prefix="distlm")
        self._shards: list[Shard] = []

    def obtain(self, needed: int, useful: int, processes: bool) -> int:
        return self._cpus

    def start(self, splits: Sequence[Split], first: int = 0, shards_on_node: int = 0) -> None:
        """An actor's shards are numbered from `first`, and may share their node with others."""
        self.size = len(splits)
        self._shards = [
            Shard(number, split, shards_on_node or self.size)
            for number, split in enumerate(splits, first)
        ]

    def defer(self, call: Call) -> None:
        list(self._answers(call))

    def run(self, call: Call, changes: bool) -> list[Any]:
        self.rounds += 1
        if not call.merge:
            return list(self._answers(call))
        held: list[Any] = []
        for answer in self._answers(call):
            held = [*held, answer] if len(held) < _MOST_UNMERGED else [call.merge(held), answer]
        return [call.merge(held)] if len(held) > 1 else held

    def exchange(self, deal: Callable[..., Any], gather: Callable[..., Any]) -> list[Any]:
        return self.gather(Call.of(gather), self.ask(deal, self.size))

    def gather(self, call: Call, dealt: Sequence[Sequence[Any]]) -> list[Any]:
        """Make `call` on shard i here with item i of each of `dealt`."""
        self.rounds += 1
        calls = [replace(call, args=(hand,)) for hand in zip(*dealt, strict=True)]
        return list(self._map(Call.on, calls, self._shards))

    def close(self) -> None:
        for shard in self._shards:
            shard.close()
        self._threads.shutdown(cancel_futures=True)
        # A shard that was still preparing has only now got something to release.
        for shard in self._shards:
            shard.close()
        self._shards = []

    def _answers(self, call: Call) -> Iterator[Any]:
        first = self._shards[0]
        n = first[Records].n if Records in first else 0
        is_brief = n < getattr(call.function, "brief_below", 0)
        return map(call.on, self._shards) if is_brief else self._map(call.on, self._shards)

    def _map(self, function: Callable[..., Any], *columns: Iterable[Any]) -> Iterator[Any]:
        return (map if self.size == 1 else self._threads.map)(function, *columns)
