"""The body of a Ray actor: one shard, and the calls that reach it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from distlm.shard.calls import Call
from distlm.shard.shard import Shard
from distlm.sources.base import Split


class Worker:
    def __init__(self, environment: Mapping[str, str | None]) -> None:
        set_environment(environment)
        self._shard: Any = None

    def node(self) -> str:
        import ray

        return ray.get_runtime_context().get_node_id()

    def build(
        self, number: int, split: Split, shards_on_node: int, history: Sequence[Call]
    ) -> None:
        self._shard = Shard(number, split, shards_on_node)
        for call in history:
            call.on(self._shard)

    def run(self, call: Call) -> Any:
        return call.on(self._shard)

    def deal(self, call: Call) -> list[Any]:
        # Ray unpacks a list only if it expects two values or more.
        return [*call.on(self._shard), None]

    def gather(self, call: Call, *parts: Any) -> Any:
        return replace(call, args=(parts,)).on(self._shard)

    def close(self) -> None:
        if self._shard:
            self._shard.close()


def set_environment(values: Mapping[str, str | None]) -> dict[str, str | None]:
    """Set or, for None, remove these variables, and return what they were."""
    before = {name: os.environ.get(name) for name in values}
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    return before
