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
from distlm.shard.shard import Part, Shard, brief

_USABLE = 0.85
"""Of the free memory. The rest is for temporaries, and for the interpreter."""
_PROCESS_BYTES = 256 << 20
"""The interpreter, its libraries and a batch being read. They count against --memory."""


@dataclass(frozen=True)
class Room:
    """What one shard may use on its machine, in bytes."""

    host: str
    memory: int
    disk: int
    unseen: Location | None
    """A local path of the input that this machine lacks."""
    limit: int | None = None
    """The whole machine's, if the user gave one."""
    shards: int = 1
    running: int = 1
    """The shards on the machine, and how many of them work at once."""
    processes: int = 1

    def overhead(self, buffers: int) -> int:
        """The shard's share of what a limit must also cover, if each at work takes `buffers`."""
        whole = self.processes * _PROCESS_BYTES + self.running * buffers
        return whole // self.shards if self.limit else 0


class Host(Part):
    def __init__(
        self, shard: Shard, metric: Metric, memory: int | None, scratch: str | None
    ) -> None:
        metric.check()
        if scratch and not os.path.isdir(scratch):
            raise InputError(f"{scratch}: no such scratch folder on {socket.gethostname()}")
        free = int(_USABLE * machine.free_memory())
        share = min(memory or free, free) // shard.shards_on_node
        self._shard, self.workspace = shard, Workspace(share, scratch)
        with self.workspace.spilling():
            disk = shutil.disk_usage(scratch or tempfile.gettempdir()).free // shard.shards_on_node
        unseen, shards = self.unseen(shard.split.locations()), shard.shards_on_node
        running = min(shards, machine.cpus())
        processes = running if metric.holds_gil else 1
        self._room = Room(
            socket.gethostname(), share, disk, unseen, memory, shards, running, processes
        )

    @brief()
    def set_aside(self, resident: int, buffers: int) -> None:
        """Keep memory free for all that does not come from the workspace: see `Need`."""
        self.workspace.budget -= resident + self._room.overhead(buffers)

    @brief()
    def take_turns(self) -> None:
        """Under a limit, keep what spilled in memory only while this shard is at work."""
        if self._room.limit:
            self._shard.after_call = self.workspace.release

    def room(self) -> Room:
        return self._room

    def unseen(self, locations: Sequence[Location]) -> Location | None:
        """The first local path that this machine lacks."""
        return next((at for at in locations if at.is_local and not at.fs.exists(at.path)), None)
