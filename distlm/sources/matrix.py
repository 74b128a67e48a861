"""A matrix of distances as a source. A point is a number, and distances stay put until asked for.

To cluster, the matrix is square: a landmark's answer is its row, and a shard holds some columns.
To label new points, each has a row of distances to the run's points, and a shard holds some rows.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from distlm.core import machine
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, is_sparse
from distlm.core.wording import counted
from distlm.sources import open_source, squares
from distlm.sources.base import Batch, Description, ReadOptions, Source, Split
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.rejects import numbered
from distlm.sources.files.source import FileSource
from distlm.sources.formats.arrays.npy import Header, read_header
from distlm.sources.formats.content import open_content
from distlm.sources.limits import batch_rows


@dataclass(frozen=True, eq=False)
class Window:
    """A rectangle of the matrix. If that is in memory, no more than this travels to a worker."""

    name: str
    values: Array | Header
    """The rectangle's own values, or the NPY file of the whole matrix."""
    rows: range
    columns: range

    def part(self, rows: slice = slice(None), columns: slice = slice(None)) -> "Window":
        values = self.values if isinstance(self.values, Header) else self.values[rows, columns]
        return Window(self.name, values, self.rows[rows], self.columns[columns])

    def blocks(self) -> Iterator[Floats]:
        """All of it, checked, a few megabytes of rows at a time."""
        step = batch_rows(8 * len(self.columns))
        return (self.part(slice(at, at + step)).read() for at in range(0, len(self.rows), step))

    def stored(self) -> Array:
        """Return the values as they are. From a file, the window must be one row or whole rows."""
        values = self.values
        if not isinstance(values, Header):
            return values
        size, n = values.dtype.itemsize, len(self.rows) * len(self.columns)
        first = self.rows.start * values.width + self.columns.start
        at, start = values.file.location, values.offset + first * size
        with at.explained():
            raw = at.fs.cat_file(at.path, start=start, end=start + n * size)
        return values.values(raw, n).reshape(len(self.rows), -1)

    def read(self) -> Floats:
        """Return the checked values."""
        values = self.stored()
        if not values.min() >= 0:
            i, j = np.argwhere(~(values >= 0))[0]
            raise InputError(
                f"{self.name}, row {self.rows[i]}, column {self.columns[j]}: {values[i, j]} is no "
                "distance. It must be 0 or more, or inf for a pair that is unrelated"
            )
        with np.errstate(over="ignore"):
            # Distances are ordered by their bits, so -0.0 must become 0.0.
            return np.abs(values.astype(np.float32, copy=False))


class Numbers(np.ndarray):
    """Points as their numbers, shape (n, 1). A slice keeps the window, and a copy has none."""

    window: Window
    is_new: bool

    @classmethod
    def of(cls, window: Window, is_new: bool) -> "Numbers":
        span = window.rows if is_new else window.columns
        numbers = np.arange(span.start, span.stop)[:, None].view(cls)
        numbers.window, numbers.is_new = window, is_new
        return numbers

    def __getitem__(self, key: Any) -> Any:
        if not (isinstance(key, slice) and hasattr(self, "window")):
            return np.asarray(self)[key]
        window = self.window.part(rows=key) if self.is_new else self.window.part(columns=key)
        return Numbers.of(window, self.is_new)

    def distances_from(self, landmarks: Ints) -> Floats:
        if self.is_new:
            return np.concatenate([block[:, landmarks] for block in self.window.blocks()]).T
        return np.concatenate([self.window.part(slice(at, at + 1)).read() for at in landmarks])


@dataclass(frozen=True, eq=False)
class _MatrixSplit(Split):
    window: Window
    is_new: bool
    ids: list[str | None] | None

    def batches(self) -> Iterator[Batch]:
        if len(points := Numbers.of(self.window, self.is_new)):
            ids = None if self.ids is None else string_array(self.ids)
            yield Batch(points, numbered(self.window.name, int(points[0, 0])), ids=ids)

    def locations(self) -> tuple[Location, ...]:
        values = self.window.values
        return (values.file.location,) if isinstance(values, Header) else ()


class MatrixSource(Source):
    def __init__(self, data: Any, options: ReadOptions, n_known: int | None) -> None:
        """`n_known` is the number of points in the run that labels these, if there is one."""
        if is_sparse(data):
            raise InputError(f"the input: {squares.SPARSE}")
        data = data if n_known else squares.from_lower_rows(data)
        self._ids: list[str | None] | None = None
        if _is_labelled_matrix(data, options):
            self._ids, data = [str(label) for label in data.index], data.to_numpy()
        reading = replace(options, kind="vectors", on_invalid="error", is_distances=True)
        self._source, self._is_new = open_source(data, reading), n_known is not None
        try:
            self._open(data, options, n_known)
        except BaseException:
            self.close()
            raise

    def _open(self, data: Any, options: ReadOptions, n_known: int | None) -> None:
        about, remarks = self._source.description, []
        is_array = isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "biuf"
        if is_array and not np.ma.isMaskedArray(data):
            values: Array | Header = np.asarray(data)
        else:
            values = self._plain_npy() or self._load()
        n, width = values.shape[0], about.width or 0
        # Beside other columns, one of numbers is a list of pairs, in an order that is not known.
        is_unnamed = (about.columns or ("1",))[0] in ("1", "values")
        is_list = 1 in (n, width) and n != width and is_unnamed
        side = squares.side_of_condensed(n * width)
        if is_list and side and not self._is_new and self._ids is None:
            self._check_room(side, side)
            whole = Window(about.name, values, range(n), range(width))
            values = squares.from_condensed((block.ravel() for block in whole.blocks()), side)
            remarks.append(f"Reading the condensed distances between {side:,} points")
            n = width = side
        if width != (n_known or n):
            raise InputError(
                f"{about.name}: has {counted(n, 'row')} and {counted(width, 'column')}, but "
                "precomputed distances "
                + (f"need a column for each of the run's {n_known:,} points" if n_known else "")
                + ("" if n_known else "must be a square matrix, one triangle, or condensed")
            )
        if not self._is_new and (filled := self._mirrored(values, is_shared=is_array)) is not None:
            values = filled
            remarks.append("Only one triangle has distances, so it stands for both")
        self._window = window = Window(about.name, values, range(n), range(width))
        if not (self._is_new or isinstance(values, Header) or isinstance(data, np.memmap)):
            for _ in window.blocks():
                pass
        first = window.part(slice(1)).read()[0]
        if not self._is_new and first.min() < first.max() == first[0] < np.inf:
            raise InputError(
                f"{about.name}, row 0: its greatest value is on the diagonal, so these are "
                "similarities. Turn them into distances, such as 1 - s or 1 / s"
            )
        self.description = Description(
            "vectors",
            about.name,
            width,
            n,
            8 * n,
            about.id_column,
            remarks=(*about.remarks, *remarks),
            warnings=about.warnings,
        )

    def _mirrored(self, values: Array | Header, is_shared: bool) -> Floats | None:
        """Return the whole square, if only one of its triangles is filled."""
        n = values.shape[0]
        whole = Window("", values, range(n), range(n))
        edges = whole.part(slice(1)).stored()[0, 1:], whole.part(slice(-1, None)).stored()[0, :-1]
        if not any(map(squares.is_unfilled, edges)):
            return None
        square = self._load() if isinstance(values, Header) else values
        if not squares.is_half_filled(square):
            return None
        if is_shared:
            self._check_room(n, n)
            with np.errstate(over="ignore"):
                square = square.astype(np.float32)
        squares.mirror(square)
        return square

    def _check_room(self, n_rows: int, width: int) -> None:
        if 8 * n_rows * width > machine.free_memory():
            raise InputError(
                f"{self._source.description.name}: is too large to read whole. Save the square as "
                "one uncompressed NPY file in C order, of which only the landmarks' rows are read"
            )

    def _plain_npy(self) -> Header | None:
        """The header, if the input is one file whose rows can be read one by one."""
        if not isinstance(self._source, FileSource) or len(self._source.files) > 1:
            return None
        with open_content(self._source.files[0]) as content:
            if not (content.is_plain and content.head(6) == np.lib.format.MAGIC_PREFIX):
                return None
            header = read_header(content)
        return None if header.is_fortran or header.dtype.kind not in "biuf" else header

    def _load(self) -> Floats:
        about = self._source.description
        self._check_room(about.estimated_records, about.width or 0)
        parts, ids = [], []
        for batch in self._source.splits(1)[0].batches():
            points = batch.points.toarray() if is_sparse(batch.points) else batch.points
            with np.errstate(over="ignore"):
                parts.append(points.astype(np.float32))
            ids += [pa.nulls(len(points)) if batch.ids is None else batch.ids]
        if any(part.null_count < len(part) for part in ids):
            self._ids = [name for part in ids for name in part.to_pylist()]
        return np.concatenate(parts)

    def splits(self, n_shards: int) -> list[Split]:
        cuts = [shard * len(self._window.rows) // n_shards for shard in range(n_shards + 1)]
        return [
            _MatrixSplit(
                self._window.part(rows=own) if self._is_new else self._window.part(columns=own),
                self._is_new,
                self._ids and self._ids[own],
            )
            for own in (slice(start, stop) for start, stop in pairwise(cuts))
        ]

    def fingerprint(self) -> dict[str, str]:
        return self._source.fingerprint()

    def close(self) -> None:
        self._source.close()


def _is_labelled_matrix(data: Any, options: ReadOptions) -> bool:
    """In a frame of numbers the columns are named for points, and none of them holds ids."""
    is_frame = "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)
    if not is_frame or options.columns or options.id_column:
        return False
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in data.dtypes)
