"""What a backend promises: place the shards, call them, and revive them."""

from abc import abstractmethod
from collections.abc import Sequence

from distlm.core import machine
from distlm.shard.calls import Shards
from distlm.sources.base import Split


class Pool(Shards):
    """`Shards`, as the one who starts and ends them sees them."""

    name: str
    revivals: int = 0
    rounds: int = 0
    """How often the driver has waited for all shards, or would have if they were remote."""
    shard_seconds: float = 0.0
    """Of CPU, summed over the shards."""
    bytes_to_driver: int = 0
    bytes_to_shards: int = 0
    bytes_between_shards: int = 0
    """These count only what goes from one process to another."""

    def usage(self) -> dict[str, float]:
        """Running totals, under their names in run.json."""
        here = self.shard_seconds if self.name == "local" else 0
        return {
            "driver_seconds": machine.cpu_seconds() - here,
            "shard_seconds": self.shard_seconds,
            "rounds": self.rounds,
            "bytes_to_driver": self.bytes_to_driver,
            "bytes_to_shards": self.bytes_to_shards,
            "bytes_between_shards": self.bytes_between_shards,
        }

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
