"""Shards on threads in this process, which is the driver or an actor. Kernels release the GIL."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import Any

from distlm.backends.base import Pool
from distlm.core import machine
from distlm.shard.calls import Call
from distlm.shard.records import Records
from distlm.shard.shard import Merge, Shard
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
        start = machine.cpu_seconds()
        self.answers(call)
        self.shard_seconds += machine.cpu_seconds() - start

    def run(self, call: Call, changes: bool) -> list[Any]:
        start = machine.cpu_seconds()
        answers = self.taken(call.take, self.answers(call)) if call.take else self.answers(call)
        self.shard_seconds += machine.cpu_seconds() - start
        self.rounds += 1
        return answers

    def answers(self, call: Call) -> list[Any]:
        """Of an exchange, these are the lists that the shards deal."""
        return self._on_all(call, call.on)

    def taken(self, take: Call, dealt: Sequence[Sequence[Any]]) -> list[Any]:
        """Call `take` on shard i here with item i of each of `dealt`."""
        items = dict(zip(self._shards, zip(*dealt, strict=True), strict=True))
        return self._on_all(take, lambda shard: replace(take, args=(items[shard],)).on(shard))

    def close(self) -> None:
        for shard in self._shards:
            shard.close()
        self._threads.shutdown(cancel_futures=True)
        # A shard that was still preparing has only now got something to release.
        for shard in self._shards:
            shard.close()
        self._shards = []

    def _on_all(self, call: Call, work: Callable[[Shard], Any]) -> list[Any]:
        """Each thread takes consecutive shards, so that a reader can go on where it stopped."""
        first, merge = self._shards[0], call.merge
        n = first[Records].n if Records in first else 0
        if n < getattr(call.function, "brief_below", 0):
            return _merged(map(work, self._shards), merge)
        threads = min(self._cpus, self.size)
        edges = [self.size * i // threads for i in range(threads + 1)]
        runs = (self._threads.map if threads > 1 else map)(
            lambda start, stop: _merged(map(work, self._shards[start:stop]), merge),
            *(edges[:-1], edges[1:]),
        )
        return _merged(chain.from_iterable(runs), merge)


def _merged(answers: Iterable[Any], merge: Merge | None) -> list[Any]:
    if not merge:
        return list(answers)
    held: list[Any] = []
    for answer in answers:
        held = [*held, answer] if len(held) < _MOST_UNMERGED else [merge(held), answer]
    return [merge(held)] if len(held) > 1 else held
