"""An input that is loaded on its shards."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from distlm.backends.base import Pool
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.points import Ints
from distlm.engines.common.memory import Need
from distlm.metrics.base import Metric
from distlm.shard.files import Writer
from distlm.shard.host import Host, Room
from distlm.shard.labels import PointLabels
from distlm.shard.shard import Shard
from distlm.sources.base import Description
from distlm.sources.files.order import FileRows


@dataclass(frozen=True)
class Dataset:
    pool: Pool
    description: Description
    metric: Metric
    n_records: int
    points_per_shard: Ints
    rooms: list[Room]
    warnings: list[str]
    files: list[FileRows]
    keeps_answers: bool = False
    """Whether other cuts may follow the first, so that whole answers are worth their room."""

    @property
    def n(self) -> int:
        """The valid records."""
        return int(self.points_per_shard.sum())

    def open_scope(self, name: str) -> None:
        """Give the shards a new place for parts, with no point labelled yet."""
        self.pool.post(Shard.enter, name)
        self.pool.build(PointLabels)
        self.pool.build(Writer)

    def check_room(self, need_of: Callable[[int], Need]) -> bool:
        """Refuse what cannot fit, and return whether some of it will spill to disk.

        `need_of` gives what a shard needs beyond its points, from their number.
        """
        needs = [
            with_points(need_of(points), self.description, points)
            for points in self.points_per_shard.tolist()
        ]
        for need, room in zip(needs, self.rooms, strict=True):
            need.check(room)
        return any(map(Need.spills, needs, self.rooms))

    def check_visible(self, location: Location) -> None:
        for room, unseen in zip(self.rooms, self.pool.ask(Host.unseen, [location]), strict=True):
            refuse_unseen(room, unseen)


def with_points(need: Need, about: Description, points: int) -> Need:
    size = points * about.estimated_bytes // max(about.estimated_records, 1)
    return replace(need, spillable=need.spillable + size)


def refuse_unseen(room: Room, unseen: Location | None) -> None:
    if unseen:
        raise InputError(
            f"{unseen}: the worker on {room.host} cannot see this local path. Use an object store "
            "such as s3://, or a file system that every node mounts at the same place."
        )
