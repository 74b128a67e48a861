"""A shard's share of its machine: memory, scratch disk, and the paths that it can see."""

import os
import shutil
import socket
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

from distlm.core import machine
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.workspace import Workspace
from distlm.metrics.base import Metric
from distlm.shard.shard import Part, Shard

_USABLE = 0.85
"""Of the free memory. The rest is for temporaries, and for the interpreter."""


@dataclass(frozen=True)
class Room:
    """What one shard may use on its machine, in bytes."""

    host: str
    memory: int
    disk: int
    unseen: Location | None
    """A local path of the input that this machine lacks."""


class Host(Part):
    def __init__(
        self, shard: Shard, metric: Metric, memory: int | None, scratch: str | None
    ) -> None:
        metric.check()
        if scratch and not os.path.isdir(scratch):
            raise InputError(f"{scratch}: no such scratch folder on {socket.gethostname()}")
        free = int(_USABLE * machine.free_memory())
        share = min(memory or free, free) // shard.shards_on_node
        self.workspace = Workspace(share, scratch)
        with self.workspace.spilling():
            disk = shutil.disk_usage(scratch or tempfile.gettempdir()).free // shard.shards_on_node
        self._room = Room(socket.gethostname(), share, disk, self.unseen(shard.split.locations()))

    def room(self) -> Room:
        return self._room

    def unseen(self, locations: Sequence[Location]) -> Location | None:
        """The first local path that this machine lacks."""
        return next((at for at in locations if at.is_local and not at.fs.exists(at.path)), None)
