"""A shard's records: its points, and the ids and rows that they answer to."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core.columns import narrow_strings, to_arrow
from distlm.core.errors import InputError
from distlm.core.points import (
    Array,
    Ints,
    Points,
    concat,
    count,
    is_sparse,
    is_strings,
    string_buffers,
    strings_from_buffers,
    take,
)
from distlm.core.workspace import Workspace
from distlm.metrics.base import Metric
from distlm.shard.buffers import RowBuffer, StringBuffer
from distlm.sources.base import Batch


@dataclass(frozen=True)
class Records:
    size: int
    points: Points
    """None if no record is valid."""
    positions: Ints | None
    """Each point's record. None if all records are valid."""
    ids: pa.Array | None
    """An empty id stands for the row number."""
    headers: pa.Array | None
    notes: Counter[str]

    @property
    def n_points(self) -> int:
        return 0 if self.points is None else count(self.points)

    def records_of(self, points: Ints) -> Ints:
        return points if self.positions is None else self.positions[points]

    def spread(self, values: Array, missing: int) -> Array:
        """One value for each record, from one for each point."""
        if self.positions is None:
            return values
        spread = np.full(self.size, missing, values.dtype)
        spread[self.positions] = values
        return spread


def id_column(ids: pa.Array | None, rows: Ints) -> pa.Array:
    """The users' own ids, and the row number wherever there is none."""
    given = np.zeros(len(rows), bool) if ids is None else np.diff(string_buffers(ids)[0]) > 0
    if given.all() and ids is not None:
        return narrow_strings(ids)
    import pyarrow.compute as pc

    numbers = pc.cast(to_arrow(rows), pa.string())
    return numbers if ids is None else pc.if_else(given, narrow_strings(ids), numbers)


def read_records(
    batches: Iterable[Batch], metric: Metric, skip: bool, workspace: Workspace, expected_bytes: int
) -> Records:
    dense, strings = RowBuffer(workspace, expected_bytes), StringBuffer(workspace, expected_bytes)
    ids, headers = _OptionalStrings(workspace), _OptionalStrings(workspace)
    notes: Counter[str] = Counter()
    flags, others, buffer = [], [], None
    for batch in batches:
        points = batch.points
        valid = np.ones(count(points), bool) if batch.valid is None else batch.valid.copy()
        notes.update(batch.notes)
        invalid = metric.invalid(points) if count(points) else None
        if invalid is not None and invalid.any():
            refused = np.flatnonzero(valid)[invalid]
            if not skip:
                raise InputError(
                    f"{batch.place(int(refused[0]))}: {metric.invalid_reason}. "
                    "With --on-invalid skip, such rows get cluster -1."
                )
            notes[f"{{count}} rows were skipped: {metric.invalid_reason}"] += len(refused)
            valid[refused], points = False, take(points, np.flatnonzero(~invalid))
        ids.add(batch.ids, len(valid))
        headers.add(batch.headers, len(valid))
        flags.append(valid)
        if not count(points):
            continue
        if is_sparse(points) or (not is_strings(points) and points.dtype == object):
            others.append(points)
        else:
            buffer = strings if is_strings(points) else dense
            buffer.add(points)
    valid = np.concatenate([np.zeros(0, bool), *flags])
    return Records(
        size=len(valid),
        points=buffer.finish() if buffer else concat(others) if others else None,
        positions=None if valid.all() else np.flatnonzero(valid),
        ids=ids.finish(),
        headers=headers.finish(),
        notes=notes,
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
