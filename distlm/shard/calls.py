"""How the driver reaches the shards, wherever they run: typed calls to their parts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from distlm.core.points import Array
from distlm.shard.shard import Merge, Part, Shard

_P = ParamSpec("_P")
_Part = TypeVar("_Part", bound=Part)
_Answer = TypeVar("_Answer")
_Taker = TypeVar("_Taker", bound=Part)
_Dealt = TypeVar("_Dealt")


@dataclass(frozen=True)
class Call:
    """A method of a part with its arguments, which can travel and be replayed."""

    part: type[Part]
    method: str
    args: tuple[Any, ...]
    keywords: dict[str, Any]
    merge: Merge | None = None
    take: "Call | None" = None
    """Of an exchange: the call that gets the items which this one deals, and that answers."""

    @staticmethod
    def of(
        method: Callable[Concatenate[_Part, _P], object], /, *args: _P.args, **keywords: _P.kwargs
    ) -> "Call":
        marks = vars(method)
        return Call(marks["part"], method.__name__, args, keywords, marks.get("merge"))

    @staticmethod
    def building(
        kind: Callable[Concatenate[Shard, _P], Part], /, *args: _P.args, **keywords: _P.kwargs
    ) -> "Call":
        assert isinstance(kind, type)
        return Call(kind, "__init__", args, keywords)

    @property
    def function(self) -> Any:
        return getattr(self.part, self.method)

    def on(self, shard: Shard) -> Any:
        try:
            if self.method == "__init__":
                return shard.build(self.part, *self.args, **self.keywords)
            return self.function(shard[self.part], *self.args, **self.keywords)
        finally:
            shard.after_call()


def _sum(answers: list[Array]) -> Array:
    return np.sum(answers, axis=0)


class Shards(ABC):
    """All shards of a run. Each call goes to every one, and answers come in shard order.

    A method that is `merged` gives one answer for each run of shards. If several shards fail, the
    error raised is that of the first. Shards may share an argument, so none may write to it.

    `build` and `post` may wait for the next round, which then raises their errors. Every other call
    takes one round.
    """

    size: int = 0

    def build(
        self, kind: Callable[Concatenate[Shard, _P], Part], /, *args: _P.args, **keywords: _P.kwargs
    ) -> None:
        """Construct ``kind(shard, *args)`` on every shard, in place of an earlier one."""
        self.defer(Call.building(kind, *args, **keywords))

    def post(
        self,
        method: Callable[Concatenate[_Part, _P], None],
        /,
        *args: _P.args,
        **keywords: _P.kwargs,
    ) -> None:
        """`tell`, for a method with no answer."""
        self.defer(Call.of(method, *args, **keywords))

    def ask(
        self,
        method: Callable[Concatenate[_Part, _P], _Answer],
        /,
        *args: _P.args,
        **keywords: _P.kwargs,
    ) -> list[_Answer]:
        """Call a method that changes nothing."""
        return self.run(Call.of(method, *args, **keywords), changes=False)

    def tell(
        self,
        method: Callable[Concatenate[_Part, _P], _Answer],
        /,
        *args: _P.args,
        **keywords: _P.kwargs,
    ) -> list[_Answer]:
        """Call a method that later calls depend on. A rebuilt shard hears all of these again."""
        return self.run(Call.of(method, *args, **keywords), changes=True)

    def total(
        self,
        method: Callable[Concatenate[_Part, _P], Array],
        /,
        *args: _P.args,
        **keywords: _P.kwargs,
    ) -> Array:
        """`ask`, and add up the answers. They are integers, so that the order does not matter."""
        call = replace(Call.of(method, *args, **keywords), merge=_sum)
        return _sum(self.run(call, changes=False))

    def exchange(
        self,
        deal: Callable[Concatenate[_Part, int, _P], Sequence[_Dealt]],
        take: Callable[[_Taker, Sequence[_Dealt]], _Answer],
        /,
        *args: _P.args,
        **keywords: _P.kwargs,
    ) -> list[_Answer]:
        """Send an item from each shard to each shard, past the driver, and change nothing.

        `deal` gets the number of shards and returns an item for each. `take` gets the items for
        its shard, in the senders' order. An item dealt to several shards of a node travels once.
        """
        call = replace(Call.of(deal, self.size, *args, **keywords), take=Call.of(take, ()))
        return self.run(call, changes=False)

    def shuffle(
        self,
        deal: Callable[Concatenate[_Part, int, _P], Sequence[_Dealt]],
        take: Callable[[_Taker, Sequence[_Dealt]], _Answer],
        /,
        *args: _P.args,
        **keywords: _P.kwargs,
    ) -> list[_Answer]:
        """An `exchange` that later calls depend on. If a shard is lost, all of them replay it."""
        call = replace(Call.of(deal, self.size, *args, **keywords), take=Call.of(take, ()))
        return self.run(call, changes=True)

    @abstractmethod
    def defer(self, call: Call) -> None:
        """Make a call that changes every shard, no later than the next `run`."""

    @abstractmethod
    def run(self, call: Call, changes: bool) -> list[Any]:
        """Make a call on every shard. One that `changes` them is kept for replay."""

    def condense(  # noqa: B027
        self, since: type[Part], calls: Sequence[Call], last: Sequence[Callable[..., object]] = ()
    ) -> None:
        """Shorten the replay of all that was told after the part `since` was built.

        It becomes `calls`, and then the latest call of each method or part in `last`.
        """
