"""The files in which shards save their state. Any number of shards can read them back."""

from collections.abc import Iterator, Sequence
from typing import TypedDict, TypeVar

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.points import Array
from distlm.shard.records import Records


class ShardFile(TypedDict):
    """An NPY file about consecutive points, as a checkpoint lists it."""

    name: str
    first_point: int
    n_points: int


File = TypeVar("File", bound=ShardFile)


def write_file(folder: Location, stem: str, array: Array, first: int, n_points: int) -> ShardFile:
    """Write `array`, which is about `n_points` points from number `first` on."""
    documents.write_array(folder / (name := f"{stem}-{first}.npy"), array)
    return {"name": name, "first_point": first, "n_points": n_points}


def read_files(
    folder: Location, files: Sequence[File], records: Records
) -> Iterator[tuple[File, Array, slice, slice]]:
    """Each file that shares points with a shard, its array, and their places here and in it."""
    for file in files:
        shift = file["first_point"] - records.first_point
        start, stop = max(shift, 0), min(shift + file["n_points"], records.n_points)
        if start < stop:
            array = documents.read_array(folder / file["name"])
            yield file, array, slice(start, stop), slice(start - shift, stop - shift)
