"""The shard: a container of parts, keyed by their type. Every backend runs this class.

A part holds one piece of a shard's state, and the methods that the driver calls on it. Valid
records are *points*, numbered across the shards in input order. A shard may hold none.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, Protocol, TypeAlias, TypeVar

from distlm.sources.base import Split

SMALL = 200_000
"""Points, below which one light pass over them takes less time than waking a thread."""

Merge: TypeAlias = Callable[[list[Any]], Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Part = TypeVar("_Part", bound="Part")


class _Closable(Protocol):
    def close(self) -> None: ...


class Part:
    """Base of all parts. The constructor takes the shard first, and finds other parts in it.

    The driver can call the methods that a part defines itself, and not those that it inherits.
    """

    def __init_subclass__(cls) -> None:
        for member in vars(cls).values():
            if isinstance(member, FunctionType):
                vars(member)["part"] = cls

    def close(self) -> None:
        """Release files and processes. It may be called twice, and from another thread."""


def brief(below: float = math.inf) -> Callable[[_Function], _Function]:
    """Mark a method as not worth a thread, for inputs of fewer points than `below`."""

    def mark(method: _Function) -> _Function:
        vars(method)["brief_below"] = below
        return method

    return mark


def merged(merge: Merge) -> Callable[[_Function], _Function]:
    """Mark a method whose answers are merged before they travel, so the driver gets fewer.

    `merge` turns the answers of consecutive shards, or its own results, into one of their type.
    """

    def mark(method: _Function) -> _Function:
        vars(method)["merge"] = merge
        return method

    return mark


class Shard(Part):
    def __init__(self, number: int, split: Split, shards_on_node: int) -> None:
        self.number, self.split, self.shards_on_node = number, split, shards_on_node
        self.is_closed = False
        self.after_call: Callable[[], None] = lambda: None
        self._common: dict[type, Any] = {}
        self._scopes = {"": self._common}
        self._parts = self._common
        self._borrowed: list[_Closable] = []

    def __getitem__(self, kind: type[_Part]) -> _Part:
        found: Any = self if kind is Shard else self._parts.get(kind) or self._common[kind]
        return found

    def __contains__(self, kind: type[Part]) -> bool:
        return kind in self._parts or kind in self._common

    def build(self, kind: Any, /, *args: Any, **keywords: Any) -> None:
        """Construct a part. An earlier one of its type goes first, so that both need not fit."""
        self.drop(kind)
        self._parts[kind] = kind(self, *args, **keywords)

    def place(self, kind: type[_Part], part: _Part) -> None:
        """Let `part` stand in this scope for the one that was built outside it."""
        self._parts[kind] = part

    def drop(self, kind: type[Part]) -> None:
        if kind in self._parts:
            self._parts.pop(kind).close()

    @brief()
    def enter(self, scope: str) -> None:
        """Keep the parts built from now on under `scope`, apart from those of other engines."""
        self._parts = self._scopes.setdefault(scope, {})

    @brief()
    def wait(self) -> None:
        """Asking this makes the driver wait for all that it has built and posted."""

    @contextmanager
    def closing(self, resource: _Closable) -> Iterator[None]:
        """Close `resource` after the block, or as soon as the run is stopped."""
        self._borrowed.append(resource)
        try:
            yield
        finally:
            self._borrowed.remove(resource)
            resource.close()

    def close(self) -> None:
        self.is_closed = True
        for resource in self._borrowed[:]:
            resource.close()
        for parts in list(self._scopes.values()):
            for part in list(parts.values()):
                part.close()
            # Parts may refer to the shard, and their arrays should not wait for the collector.
            parts.clear()
