"""The labels of the run that is updated. The shards read them part by part, and write them anew."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from distlm.core import documents
from distlm.core.columns import to_numpy
from distlm.core.filesystem import Location
from distlm.core.points import Array, Ints
from distlm.shard import dealing
from distlm.shard.duplicates import hashes
from distlm.shard.files import LabelledRows
from distlm.shard.labels import ALIGNMENT, Labels, Tally
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief, merged
from distlm.store.result import Result


@dataclass(frozen=True)
class _StoredRows:
    folder: Location
    name: str
    has_homes: bool
    has_alignments: bool
    has_headers: bool

    def read(self) -> LabelledRows:
        def table(kind: str) -> pa.Table:
            return documents.read_table(self.folder / kind / self.name)

        def labels(found: pa.Table, column: str) -> Labels:
            return Labels(to_numpy(found[column]), to_numpy(found["confidence"]))

        rows, alignments = table("labels"), None
        if self.has_alignments:
            stored, alignments = table("alignments"), np.zeros(len(rows), ALIGNMENT)
            alignments["length"] = to_numpy(stored["length"])
            alignments["is_reversed"] = to_numpy(stored["strand"]) < 0
        return LabelledRows(
            rows["row"][0].as_py(),
            rows["id"].cast(pa.large_string()).combine_chunks(),
            labels(rows, "cluster"),
            labels(table("homes"), "home") if self.has_homes else None,
            alignments,
            table("headers")["header"].combine_chunks() if self.has_headers else None,
        )


@dataclass(frozen=True)
class OldLabels:
    """Where a run's labels are, and how to tell their homes if the run has kept only clusters."""

    parts: Sequence[LabelledRows | _StoredRows]
    cluster_homes: Array
    """A home in each cluster, and then -1."""
    lone_rows: Ints
    lone_homes: Array
    """Of the landmarks that are in no cluster."""

    @classmethod
    def of(cls, run: Result) -> "OldLabels":
        run = run.base or run
        model, numbers = run.model, run.model.levels.numbers
        parts: Sequence[LabelledRows | _StoredRows] = [
            part for part in run.rows or () if len(part.labels.clusters)
        ]
        if run.label_files() and run.out:
            kept = len(run.levels) > 1, bool(run.info["parameters"].get("identity"))
            headed = set(documents.names_in(run.out / "headers"))
            parts = [_StoredRows(run.out, it, *kept, it in headed) for it in run.info["parts"]]
        homes, is_lone = np.full(run.info["k"] + 1, -1, np.int32), model.clusters < 0
        homes[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
        return cls(parts, homes, model.rows[is_lone], model.homes[is_lone])

    def read(self, number: int) -> tuple[LabelledRows, Labels]:
        """Return a part, and its records' homes."""
        rows = part.read() if isinstance(part := self.parts[number], _StoredRows) else part
        if rows.homes:
            return rows, rows.homes
        homes = Labels(self.cluster_homes[rows.labels.clusters], rows.labels.confidence.copy())
        places = self.lone_rows - rows.first_row
        is_here = (places >= 0) & (places < len(homes.clusters)) & (self.lone_homes >= 0)
        homes.clusters[places[is_here]] = self.lone_homes[is_here]
        homes.confidence[places[is_here]] = 1
        return rows, homes


class OldRecords(Part):
    @brief()
    def __init__(self, shard: Shard, labels: OldLabels, n_shards: int) -> None:
        self._labels, self._ids = labels, shard[Records].ids
        self._numbers = range(shard.number, len(labels.parts), n_shards)

    @merged(Tally.summed)
    def tally(self) -> Tally:
        homes = (self._labels.read(number)[1] for number in self._numbers)
        return Tally.summed([Tally.of(Labels.empty(0)), *map(Tally.of, homes)])

    def deal_ids(self, n_shards: int) -> list[tuple[Array, ...]]:
        """The hashes of the old ids and of the new ones, with a flag for the new."""
        old = [
            hashes(table["id"].cast(pa.large_string()).combine_chunks())
            for number in self._numbers
            for table in self._labels.read(number)[0].tables()
        ]
        new = np.zeros(0, np.uint64) if self._ids is None else hashes(self._ids)
        keys = np.concatenate([new, *old])
        is_new = np.arange(len(keys)) < len(new)
        return dealing.split(dealing.owners(keys, n_shards), n_shards, keys, is_new)

    def count_known(self, items: Sequence[tuple[Array, ...]]) -> int:
        """The new records whose id an old one has."""
        keys, is_new = dealing.joined(items)
        return int(np.isin(keys[is_new], keys[~is_new]).sum())

    def rows(self, numbers: Array, with_homes: bool) -> dict[int, LabelledRows]:
        """The parts by their number. Home i is now in the cluster ``numbers[i]``."""
        return dict(self._relabelled(numbers, with_homes))

    def write(self, numbers: Array, with_homes: bool, folder: Location) -> list[str]:
        return [rows.write(folder, part) for part, rows in self._relabelled(numbers, with_homes)]

    def _relabelled(self, numbers: Array, with_homes: bool) -> Iterator[tuple[int, LabelledRows]]:
        for number in self._numbers:
            rows, homes = self._labels.read(number)
            kept = homes if with_homes else None
            yield number, replace(rows, labels=homes.mapped(numbers), homes=kept)
