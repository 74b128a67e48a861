"""What a backend promises: place the shards, call them, and revive them."""

from abc import abstractmethod
from collections.abc import Sequence

from distlm.shard.calls import Shards
from distlm.sources.base import Split


class Pool(Shards):
    """`Shards`, as the one who starts and ends them sees them."""

    name: str
    cpus: int
    size: int = 0
    revivals: int = 0

    @abstractmethod
    def start(self, splits: Sequence[Split]) -> None:
        """Give each split a shard. It need not wait for them."""

    @abstractmethod
    def close(self) -> None:
        """End every shard. Safe at any point."""
