"""The landmarks and members of a model in parts, one for each shard, which writes its own.

With a threshold these are most of the input, so they must not pass through the driver.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core import documents
from distlm.core.columns import to_arrow, to_numpy
from distlm.core.filesystem import Location
from distlm.core.points import Array, Ints, Points, concat, is_sparse, is_strings, take
from distlm.shard.files import write_tables
from distlm.shard.labels import PointLabels
from distlm.shard.records import Names, Records
from distlm.shard.shard import Part, Shard, brief
from distlm.store.description.members import Members, Picker

SPARSE_PARTS = ("data", "indices", "indptr")
_BLOCK_BYTES = 4 << 20
_BLOCK_ROWS = 1 << 13


def form_of(points: Points) -> str:
    return "text" if is_strings(points) else "sparse" if is_sparse(points) else "dense"


class PartWriter(Part):
    @brief()
    def __init__(self, shard: Shard, folder: Location) -> None:
        self._shard, self._records, self._folder = shard, shard[Records], folder
        self._name = f"{shard.number:05d}"

    def landmarks(self, points: Array) -> tuple[str, str] | None:
        """Write those of the landmarks `points` that are here. Returns the part's name and form."""
        records = self._records
        if not len(numbers := np.flatnonzero(records.holds(points))):
            return None
        local, form = records.local(points[numbers].astype(np.int64)), form_of(records.points)

        def tables() -> Iterator[pa.Table]:
            for block in _blocks(len(local), _BLOCK_ROWS):
                columns = {"landmark": to_arrow(numbers[block])}
                if form == "text":
                    columns["text"] = take(records.points, local[block])
                yield _table(records.name_columns(local[block]) | columns)

        write_tables(self._file("landmarks", "parquet"), tables(), use_dictionary=False)
        if form == "dense":
            _write_rows(self._file("vectors", "npy"), records, local)
        elif form == "sparse":
            chosen = records.points[local]
            for name in SPARSE_PARTS:
                documents.write_array(self._file(name, "npy"), getattr(chosen, name))
        return self._name, form

    def members(self, numbers: Array, sizes: Array, quota: int) -> str | None:
        """Write all that `Picker.pick` would offer, and return the part's name."""
        records, labels = self._records, self._shard[PointLabels].labels
        is_chosen, is_sampled = Picker(self._shard).flags(numbers, sizes, quota)
        if not len(chosen := np.flatnonzero(is_chosen | is_sampled)):
            return None

        def tables() -> Iterator[pa.Table]:
            for block in _blocks(len(chosen), _BLOCK_ROWS):
                local = chosen[block]
                columns = {
                    "home": to_arrow(labels.clusters[local]),
                    "confidence": to_arrow(labels.confidence[local]),
                    "is_sampled": to_arrow(is_sampled[local].view(np.uint8)),
                }
                yield _table(records.name_columns(local) | columns)

        write_tables(self._file("members", "parquet"), tables(), use_dictionary=False)
        return self._name

    def _file(self, stem: str, suffix: str) -> Location:
        return self._folder / f"{stem}-{self._name}.{suffix}"


def read_landmarks(folder: Location, about: dict[str, Any]) -> tuple[Names, Points]:
    """In the order of selection."""
    tables = _tables(folder, "landmarks", about["landmark_parts"])
    points = []
    for part, table in zip(about["landmark_parts"], tables, strict=True):
        if about["form"] == "text":
            points.append(table["text"].combine_chunks())
        elif about["form"]:
            points.append(read_vectors(folder, about, len(table), f"-{part}"))
    order = np.argsort(np.concatenate([to_numpy(table["landmark"]) for table in tables]))
    names = Names.joined(list(map(Names.of, tables)), order)
    return names, take(concat(points), order) if points else None


def read_vectors(folder: Location, about: dict[str, Any], rows: int, part: str = "") -> Points:
    if about["form"] == "dense":
        return documents.read_array(folder / f"vectors{part}.npy")
    from scipy import sparse

    arrays = (documents.read_array(folder / f"{name}{part}.npy") for name in SPARSE_PARTS)
    return sparse.csr_array(tuple(arrays), (rows, about["width"]))


def read_members(folder: Location, parts: Sequence[str]) -> tuple[Members, Ints]:
    """All that the shards offered, and the places among them of the sample."""
    none = np.zeros(0, np.int64)
    found, flags = [Members(none, none.astype(np.int32), none.astype(np.float32), [], [])], [none]
    for table in _tables(folder, "members", parts):
        names, homes = Names.of(table), to_numpy(table["home"])
        confidence = to_numpy(table["confidence"])
        found.append(Members(names.rows, homes, confidence, names.ids, names.texts))
        flags.append(to_numpy(table["is_sampled"]))
    return Members.joined(found), np.flatnonzero(np.concatenate(flags))


def _tables(folder: Location, stem: str, parts: Sequence[str]) -> list[pa.Table]:
    return [documents.read_table(folder / f"{stem}-{part}.parquet") for part in parts]


def _table(columns: dict[str, pa.Array]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))


def _blocks(size: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, size, step))


def _write_rows(file: Location, records: Records, rows: Ints) -> None:
    """As NPY, with no copy of them all."""
    vectors = records.points
    header = np.lib.format.header_data_from_array_1_0(vectors[:1])
    with file.explained(), file.fs.open(file.path, "wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, header | {"shape": (len(rows), vectors.shape[1])}
        )
        for block in _blocks(len(rows), max(1, _BLOCK_BYTES // vectors[0].nbytes)):
            stream.write(records.workspace.gathered(vectors, rows[block]).tobytes())
