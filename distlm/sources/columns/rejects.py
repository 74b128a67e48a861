"""The one rule for records that have no usable point: refuse the first, or skip and count."""

from collections.abc import Callable, Mapping

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.base import ReadOptions

SKIPPED = "{count} invalid {record was|records were} skipped and {is|are} unassigned"


class Rejects:
    """Collects what is wrong with the `n` records of one batch."""

    def __init__(self, n: int, place: Callable[[int], str], options: ReadOptions) -> None:
        self.place, self.finite_only = place, not options.is_distances
        self.notes: dict[str, int] = {}
        self.rejected = np.zeros(n, bool)
        self._excused = np.zeros(n, bool)
        self._skip = options.on_invalid == "skip"
        self._first: tuple[int, str, Callable[[], str]] | None = None

    def reject(
        self,
        rows: Array,
        cause: str | Callable[[int], str],
        place: Callable[[int], str] | None = None,
    ) -> None:
        """Mark ascending `rows` as invalid. The first cause given for a row is the one reported."""
        if len(rows) == 0:
            return
        self.rejected[rows] = True
        row = int(rows[0])
        if self._first is None or row < self._first[0]:
            text = cause if isinstance(cause, str) else cause(row)
            self._first = (row, text, lambda: (place or self.place)(row))

    def reject_each(self, causes: Mapping[int, str]) -> None:
        self.reject(np.array(sorted(causes), np.int64), causes.__getitem__)

    def excuse(self, rows: Array, note: str) -> None:
        """Leave rows unassigned with a warning, whatever the policy."""
        rows = rows[~self.rejected[rows]]
        self._excused[rows] = True
        self.note(note, len(rows))

    def note(self, note: str, count: int) -> None:
        if count:
            self.notes[note] = int(count)

    def settle(self) -> Array | None:
        """Raise for the earliest invalid record, or return the flags for `Batch.valid`."""
        if self._first is not None and not self._skip:
            _, cause, place = self._first
            raise InputError(
                f"{place()}: {cause}. Use --on-invalid skip to leave such records unassigned"
            )
        self.note(SKIPPED, int(self.rejected.sum()))
        invalid = self.rejected | self._excused
        return ~invalid if invalid.any() else None


def numbered(name: str, first: int = 0) -> Callable[[int], str]:
    """Name records by row, counted from 0 as the `row` column of the result is."""
    return lambda i: f"{name}, row {first + i}"
