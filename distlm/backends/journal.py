"""The calls that changed the shards, kept for replay, and the form in which calls travel."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ray import cloudpickle

from distlm.core.points import Array
from distlm.shard.calls import Call
from distlm.shard.shard import Part

_LARGE_BYTES = 1 << 16


@dataclass(frozen=True)
class Packed:
    """A pickle with its large arrays beside it, which Ray moves without copies of its own."""

    data: bytes
    arrays: list[Array]

    @staticmethod
    def of(value: Any, snapshot: bool = False) -> "Packed":
        """Without `snapshot`, it shares the arrays' memory and must be sent at once."""
        arrays: list[Array] = []

        def is_inside(buffer: pickle.PickleBuffer) -> bool:
            array = np.frombuffer(buffer.raw(), np.uint8)
            if is_large := len(array) >= _LARGE_BYTES:
                arrays.append(array.copy() if snapshot else array)
            return not is_large

        return Packed(cloudpickle.dumps(value, protocol=5, buffer_callback=is_inside), arrays)

    @property
    def size(self) -> int:
        return len(self.data) + sum(map(len, self.arrays))

    def unpacked(self) -> Any:
        """Its arrays are copied, so that they can be written and do not hold the object store."""
        return pickle.loads(self.data, buffers=[array.copy() for array in self.arrays])


@dataclass(frozen=True)
class Entry:
    """A call, serialised once however many actors hear it, and however often."""

    subject: object
    """The part that it builds, or the method that it calls."""
    data: Packed
    is_exchange: bool

    @staticmethod
    def of(call: Call) -> "Entry":
        subject = call.part if call.method == "__init__" else call.function
        return Entry(subject, Packed.of(call, snapshot=True), call.take is not None)


@dataclass(frozen=True)
class Message:
    """What every actor is sent in one round."""

    posted: dict[int, Packed]
    """Calls to make first, by serial number. After a failed round, some have been made."""
    call: Packed
    is_replay: bool = False
    """Then nobody wants the answers."""

    @property
    def size(self) -> int:
        return self.call.size + sum(it.size for it in self.posted.values())


@dataclass(frozen=True)
class Reply:
    """What an actor sends back."""

    answers: Packed | None
    """A list. None if an exchange failed because of another actor."""
    seconds: float
    bytes_from_peers: int = 0


class Journal:
    def __init__(self) -> None:
        self._heard: list[Entry] = []
        self.posted: dict[int, Entry] = {}
        """Calls that wait for the next round."""
        self._serial = 0

    def post(self, call: Call) -> None:
        self._serial += 1
        self.posted[self._serial] = Entry.of(call)

    def message(self, entry: Entry) -> Message:
        return Message({serial: it.data for serial, it in self.posted.items()}, entry.data)

    def delivered(self, *told: Entry) -> None:
        """Note that every shard has made the posted calls, and then those `told`."""
        self._heard, self.posted = [*self._heard, *self.posted.values(), *told], {}

    @property
    def has_shuffle(self) -> bool:
        """Whether a shard's state depends on what the others once held."""
        return any(entry.is_exchange for entry in self._heard)

    def replay(self) -> Iterator[Message]:
        """All that was heard, in rounds. Each but the last ends with a shuffle."""
        waiting: dict[int, Packed] = {}
        for serial, entry in enumerate(self._heard, -len(self._heard)):
            if entry.is_exchange or serial == -1:
                yield Message(waiting, entry.data, is_replay=True)
                waiting = {}
            else:
                waiting[serial] = entry.data

    def condense(
        self, since: type[Part], calls: Sequence[Call], last: Sequence[Callable[..., object]]
    ) -> None:
        """See `Shards.condense`. Nothing may be waiting."""
        subjects = [entry.subject for entry in self._heard]
        kept = len(subjects) - subjects[::-1].index(since)
        latest = {entry.subject: entry for entry in self._heard[kept:]}
        self._heard[kept:] = [*map(Entry.of, calls), *(latest[it] for it in last if it in latest)]
