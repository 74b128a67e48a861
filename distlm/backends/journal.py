"""The calls that changed the shards, kept for replay, and the form in which calls travel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ray import cloudpickle

from distlm.shard.calls import Call
from distlm.shard.shard import Part


def packed(value: Any) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=5))


@dataclass(frozen=True)
class Entry:
    """A call, serialised once however many actors hear it, and however often."""

    subject: object
    """The part that it builds, or the method that it calls."""
    data: bytes
    is_exchange: bool

    @staticmethod
    def of(call: Call) -> "Entry":
        subject = call.part if call.method == "__init__" else call.function
        return Entry(subject, packed(call), call.take is not None)


@dataclass(frozen=True)
class Message:
    """What every actor is sent in one round."""

    posted: dict[int, bytes]
    """Calls to make first, by serial number. After a failed round, some have been made."""
    call: bytes
    is_replay: bool = False
    """Then nobody wants the answers."""

    @property
    def size(self) -> int:
        return len(self.call) + sum(map(len, self.posted.values()))


@dataclass(frozen=True)
class Reply:
    """What an actor sends back."""

    answers: bytes | None
    """A serialised list. None if an exchange failed because of another actor."""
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
        waiting: dict[int, bytes] = {}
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
