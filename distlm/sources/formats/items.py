"""Files that are each one record: a vector, with the file's name as its id."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.rejects import Rejects
from distlm.sources.columns.vectors import dense_points
from distlm.sources.formats.content import Content
from distlm.sources.formats.file import File, without_extension
from distlm.sources.formats.reader import Piece, Reader, probe

FEWEST = 4
REMARK = "Reading each file as one record, with its name as id"
_LONGEST = 1 << 15
"""Longer vectors are likelier to be parts of a column than embeddings."""
_PART = re.compile(r"(?i)(part|chunk|shard|batch|block|split)[\W_]*\d")
_MANY_FILES = 32


@dataclass(frozen=True)
class DistinctPart:
    """Cuts from a path the first and last steps that it shares with all the others."""

    n_first: int
    n_last: int

    @classmethod
    def of(cls, paths: Sequence[str]) -> "DistinctPart":
        def n_shared(steps: list[list[str]]) -> int:
            is_shared = (len(set(step)) == 1 for step in zip(*steps, strict=False))
            return sum(takewhile(bool, is_shared))

        split = [path.split("/") for path in paths]
        return cls(n_shared(split), n_shared([steps[::-1] for steps in split]))

    def __call__(self, path: str) -> str:
        steps = path.split("/")
        return "/".join(steps[self.n_first : len(steps) - self.n_last])


def are_named_as_parts(files: Sequence[File]) -> bool:
    return all(_PART.search(os.path.basename(file.name)) for file in files)


def shared_length(lengths: Sequence[int | None], files: Sequence[File]) -> int | None:
    """Return the length of the vectors if each file is one, from the `lengths` of some of them."""
    width, n = Counter(lengths).most_common(1)[0]
    # The pieces of a text are called chunks too, but those are many and their vectors short.
    are_parts = are_named_as_parts(files) and (len(files) < _MANY_FILES or (width or 0) > 4096)
    if are_parts or len(files) < FEWEST or 2 * n <= len(lengths):
        return None
    return width if width and 1 < width <= _LONGEST else None


def as_items(reader: Reader, files: Sequence[File], options: ReadOptions, name: str) -> Reader:
    """Return a reader of each file as one record, if each is a column of the same length."""
    about = reader.description
    is_bare = about.width == 1 and not (reader.has_ids or about.id_column or about.text_column)
    if not is_bare or options.columns or options.is_distances or len(files) < FEWEST:
        return reader
    if about.estimated_records > 2 * _LONGEST * len(files):
        return reader
    columns = probe(files, lambda content: _column(reader, content), name)
    width = shared_length(list(map(len, columns)), files)
    if width is None:
        return reader
    return _ColumnPerRecord(files, options, reader, width, np.result_type(*columns))


def _column(reader: Reader, content: Content) -> np.ndarray:
    """Return all numbers of a file, with NaN for those that were skipped."""
    parts = [np.zeros(0, np.float32)]
    for batch in reader.batches(content, Piece(content.file, 0, 1, 1, content.file.size)):
        valid = np.ones(len(batch.points), bool) if batch.valid is None else batch.valid
        parts.append(np.full(len(valid), np.nan, batch.points.dtype))
        parts[-1][valid] = batch.points[:, 0]
    return np.concatenate(parts)


class _ColumnPerRecord(Reader):
    has_ids, splits_decoded_bytes = True, False

    def __init__(
        self,
        files: Sequence[File],
        options: ReadOptions,
        inner: Reader,
        width: int,
        dtype: np.dtype,
    ) -> None:
        self._inner, self._options, self._width, self._dtype = inner, options, width, dtype
        self._id_of = DistinctPart.of([without_extension(file.name) for file in files])
        about = inner.description
        warnings = about.warnings
        if about.columns not in (None, ("1",)):
            warnings += (
                f"{about.name}: each file is read as one vector of {width:,} numbers. If each "
                "number is a record, name its column with --columns",
            )
        self.description = replace(
            about, width=width, estimated_records=len(files), columns=None, remarks=(REMARK,),
            estimated_bytes=len(files) * width * dtype.itemsize, warnings=warnings,
        )  # fmt: skip

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        if piece.stop < piece.whole:
            return
        name, values = content.file.name, _column(self._inner, content)
        rejects = Rejects(1, lambda _: name, self._options)
        if len(values) != self._width:
            cause = f"has {len(values):,} numbers, but the input's width is {self._width}"
            rejects.reject_each({0: cause})
            values = np.zeros(self._width)
        points, valid = dense_points(values[None], self._dtype, rejects)
        ids = string_array([self._id_of(without_extension(name))])
        yield Batch(points, rejects.place, valid, ids, notes=rejects.notes)
