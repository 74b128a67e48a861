"""Join batches as they are read, with no second copy, moving to disk if memory runs out."""

from typing import IO

import numpy as np
import pyarrow as pa

from distlm.core.points import Array, string_buffers, strings_from_buffers
from distlm.core.workspace import Workspace, aligned


class RowBuffer:
    """Rows of one dtype and shape. A lone batch is kept as it is."""

    def __init__(self, workspace: Workspace, expected_bytes: int = 0) -> None:
        self._workspace, self._expected = workspace, expected_bytes
        self._rows: Array = np.empty(0)
        self._size = self._charged = 0
        self._file: IO[bytes] | None = None

    def add(self, rows: Array) -> None:
        size = self._size + len(rows)
        if not self._size:
            self._rows = rows
        elif self._file is None and self._charge(size * self._rows[0].nbytes):
            if size > len(self._rows):
                # Pages cost nothing until they are written, so a generous reserve is free.
                room = max(2 * size, 5 * self._expected // (4 * self._rows[0].nbytes))
                before, self._rows = self._rows, aligned((room, *rows.shape[1:]), rows.dtype)
                self._rows[: self._size] = before[: self._size]
            self._rows[self._size : size] = rows
        else:
            with self._workspace.spilling():
                (self._file or self._spill()).write(np.ascontiguousarray(rows).data)
        self._size = size

    def finish(self) -> Array:
        if self._file is None:
            return self._rows[: self._size]
        with self._workspace.spilling(), self._file as file:
            file.flush()
            return self._workspace.mapped(
                file, (self._size, *self._rows.shape[1:]), self._rows.dtype
            )

    def _charge(self, size: int) -> bool:
        fits = self._workspace.take(size - self._charged)
        self._charged = size if fits else self._charged
        return fits

    def _spill(self) -> IO[bytes]:
        self._file = self._workspace.file()
        self._file.write(np.ascontiguousarray(self._rows[: self._size]).data)
        self._rows = self._rows[:1].copy()
        self._workspace.budget += self._charged
        return self._file


class StringBuffer:
    def __init__(self, workspace: Workspace, expected_bytes: int = 0) -> None:
        self._data, self._offsets = RowBuffer(workspace, expected_bytes), RowBuffer(workspace)
        self._offsets.add(np.zeros(1, np.int64))
        self._end = 0

    def add(self, strings: pa.Array) -> None:
        """A null becomes an empty string."""
        offsets, data = string_buffers(strings.fill_null("") if strings.null_count else strings)
        self._data.add(data[offsets[0] : offsets[-1]])
        self._offsets.add(offsets[1:] - offsets[0] + self._end)
        self._end += int(offsets[-1] - offsets[0])

    def finish(self) -> pa.Array:
        return strings_from_buffers(self._offsets.finish(), self._data.finish())
