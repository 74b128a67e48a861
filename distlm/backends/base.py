"""What a backend promises: place the shards, call them, and revive them."""

from abc import abstractmethod
from collections.abc import Sequence

from distlm.shard.calls import Shards
from distlm.sources.base import Split


class Pool(Shards):
    """`Shards`, as the one who starts and ends them sees them."""

    name: str
    size: int = 0
    revivals: int = 0
    rounds: int = 0
    """How often the driver has waited for all shards, or would have if they were remote."""
    bytes_to_driver: int = 0
    """Of the answers that came from other processes."""

    @abstractmethod
    def obtain(self, needed: int, useful: int, processes: bool) -> int:
        """The CPUs that the shards can have, after asking a cluster to grow to those `needed`.

        More than `useful` would lie idle. With `processes`, shards cannot share an interpreter.
        """

    @abstractmethod
    def start(self, splits: Sequence[Split]) -> None:
        """Give each split a shard. It need not wait for them."""

    @abstractmethod
    def close(self) -> None:
        """End every shard. Safe at any point."""
