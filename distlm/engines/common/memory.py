"""What a run needs of each shard's machine, and the refusal of one that cannot fit."""

from dataclasses import dataclass

from distlm.core.errors import InputError
from distlm.core.machine import show_bytes
from distlm.shard.host import Room


@dataclass(frozen=True)
class Need:
    """Of one shard, in bytes."""

    resident: int
    spillable: int
    """Arrays that come from its `Workspace`, and so may go to disk."""
    buffers: int = 0
    """Temporaries that a shard holds only while it works, whatever its size."""

    def spills(self, room: Room) -> bool:
        return self.resident + self.spillable + room.overhead(self.buffers) > room.memory

    def shortfall(self, room: Room) -> str | None:
        """What to say of a limit that holds the arrays, but not the process around them."""
        least = (self.resident + room.overhead(self.buffers)) * room.shards
        if not room.limit or least <= room.limit:
            return None
        return (
            f"--memory {show_bytes(room.limit)} will be exceeded on {room.host}: with its code and "
            f"buffers, this run needs about {show_bytes(least)} there, even though all else spills."
        )

    def check(self, room: Room, doubt: int = 1) -> None:
        """Refuse if the need is too great even when it was overrated `doubt` times."""
        if self.resident > doubt * room.memory:
            raise InputError(
                f"not enough memory: a shard on {room.host} needs {show_bytes(self.resident)} that "
                f"cannot spill, and its share is {show_bytes(room.memory)}. Raise --memory, add "
                "machines, or use fewer landmarks."
            )
        if self.resident + self.spillable > doubt * (room.memory + room.disk):
            raise InputError(
                f"not enough room: a shard on {room.host} needs {show_bytes(self.spillable)} for "
                f"points and distances, and its share is {show_bytes(room.memory)} of memory and "
                f"{show_bytes(room.disk)} of disk. Add machines, point --scratch at a larger disk, "
                "or use fewer landmarks."
            )
