"""Read a shard's split of the input into memory, or onto its scratch disk."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa

from distlm.core.errors import DistlmError, InputError
from distlm.core.points import (
    Ints,
    Points,
    concat,
    count,
    is_sparse,
    is_strings,
    strings_from_buffers,
    take,
)
from distlm.core.workspace import Workspace
from distlm.metrics.base import Metric
from distlm.shard.buffers import RowBuffer, StringBuffer
from distlm.shard.host import Host
from distlm.shard.shard import Part, Shard
from distlm.sources.base import Batch

TextSource: TypeAlias = Literal["given", "points", "none"]
"""What describes a record: its header or text column, the point itself, or nothing."""


@dataclass(frozen=True)
class Contents:
    """What a split held. `Records` describes the fields."""

    size: int
    points: Points
    positions: Ints | None
    ids: pa.Array | None
    headers: pa.Array | None
    texts: pa.Array | None
    notes: Counter[str]
    rows_by_file: Counter[str]


@dataclass(frozen=True)
class Counts:
    """What the driver learns of a split."""

    records: int
    points: int
    has_ids: bool
    notes: Counter[str]
    rows_by_file: Counter[str]
    statistics: Any
    """For `Metric.calibrated`."""


class Loader(Part):
    """The split as it was read, before its place among the others is known."""

    def __init__(
        self,
        shard: Shard,
        metric: Metric,
        skip: bool,
        expected_bytes: int,
        text: TextSource = "given",
    ) -> None:
        self.text = text
        workspace, self._metric = shard[Host].workspace, metric
        self.contents = _read(_batches(shard, text), metric, skip, workspace, expected_bytes)

    def counts(self, with_statistics: bool) -> Counts:
        read = self.contents
        points = 0 if read.points is None else count(read.points)
        statistics = self._metric.statistics(read.points) if with_statistics and points else None
        has_ids = read.ids is not None
        return Counts(read.size, points, has_ids, read.notes, read.rows_by_file, statistics)


def _batches(shard: Shard, text: TextSource) -> Iterator[Batch]:
    for batch in shard.split.batches():
        if shard.is_closed:
            raise DistlmError("the run was stopped")
        yield replace(batch, headers=None) if text == "none" else batch


def _read(
    batches: Iterable[Batch], metric: Metric, skip: bool, workspace: Workspace, expected_bytes: int
) -> Contents:
    dense, strings = RowBuffer(workspace, expected_bytes), StringBuffer(workspace, expected_bytes)
    ids, headers, texts = (_OptionalStrings(workspace) for _ in range(3))
    notes: Counter[str] = Counter()
    rows_by_file: Counter[str] = Counter()
    flags, others, buffer = [], [], None
    for batch in batches:
        points = batch.points
        valid = np.ones(count(points), bool) if batch.valid is None else batch.valid.copy()
        notes.update(batch.notes)
        if batch.file:
            rows_by_file[batch.file] += len(valid)
        invalid = metric.invalid(points) if count(points) else None
        if invalid is not None and invalid.any():
            refused = np.flatnonzero(valid)[invalid]
            if not skip:
                raise InputError(
                    f"{batch.place(int(refused[0]))}: {metric.invalid_reason}. "
                    "With --on-invalid skip, such rows get cluster -1."
                )
            notes["{count} {row was|rows were} skipped: " + metric.invalid_reason] += len(refused)
            valid[refused], points = False, take(points, np.flatnonzero(~invalid))
        ids.add(batch.ids, len(valid))
        headers.add(batch.headers, len(valid))
        texts.add(batch.texts, len(valid))
        flags.append(valid)
        if not count(points):
            continue
        if is_sparse(points) or (not is_strings(points) and points.dtype == object):
            others.append(points)
        else:
            buffer = strings if is_strings(points) else dense
            buffer.add(points)
    valid = np.concatenate([np.zeros(0, bool), *flags])
    return Contents(
        size=len(valid),
        points=buffer.finish() if buffer else concat(others) if others else None,
        positions=None if valid.all() else np.flatnonzero(valid),
        ids=ids.finish(),
        headers=headers.finish(),
        texts=texts.finish(),
        notes=notes,
        rows_by_file=rows_by_file,
    )


class _OptionalStrings:
    """Text that some batches have and others lack. It takes no memory until one has it."""

    def __init__(self, workspace: Workspace) -> None:
        self._buffer, self._used, self._blank = StringBuffer(workspace), False, 0

    def add(self, strings: pa.Array | None, size: int) -> None:
        if strings is None:
            self._blank += size
        else:
            self._flush()
            self._buffer.add(strings)
            self._used = True

    def finish(self) -> pa.Array | None:
        if not self._used:
            return None
        self._flush()
        return self._buffer.finish()

    def _flush(self) -> None:
        if self._blank:
            offsets = np.zeros(self._blank + 1, np.int64)
            self._buffer.add(strings_from_buffers(offsets, np.zeros(0, np.uint8)))
            self._blank = 0
