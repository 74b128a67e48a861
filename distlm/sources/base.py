"""What a reader promises. The driver plans splits from metadata, and each shard reads its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pyarrow as pa

from distlm.core.filesystem import Location
from distlm.core.points import Array, Kind, Points

FileOrder: TypeAlias = Literal["sorted", "given", "numeric"]
NO_TEXT = "none"


@dataclass(frozen=True)
class ReadOptions:
    """How the user wants an input to be read."""

    id_column: str | None = None
    columns: tuple[str, ...] | None = None
    on_invalid: Literal["error", "skip"] = "error"
    kind: Kind | None = None
    """The kind that the chosen metric needs, or None to tell it from the data."""
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    is_distances: bool = False
    """The numbers are a matrix of distances: none is a counter, and the caller checks them."""
    file_order: FileOrder | None = None
    """None is sorted order, with a warning where the user may expect another."""
    describe_by: str | None = None
    """The column of text, or `NO_TEXT`. None is the obvious one, if there is one."""
    whole_rows: bool = False
    """Whether each batch of a table carries its rows, with all of their columns."""


@dataclass(frozen=True)
class Batch:
    """Consecutive input records. A batch from a file holds a few megabytes of points at most."""

    points: Points
    """One point for each valid record."""
    place: Callable[[int], str]
    """Names record i of the batch in a message, such as ``"a.csv, line 7"``. It may be slow."""
    valid: Array | None = None
    """One flag for each record, False where it has no point. None when all are valid."""
    ids: pa.Array | None = None
    """One large_string for each record. None, or a null, stands for the row number."""
    headers: pa.Array | None = None
    """Each record's whole FASTA or FASTQ header line, without its first character."""
    notes: Mapping[str, int] = field(default_factory=dict)
    """Counts that the run adds up and reports, each under a note for `with_count`."""
    file: str | None = None
    """The name of the file that holds the records."""
    texts: pa.Array | None = None
    """The start of each record's cell in the text column."""
    rows: pa.Table | pa.RecordBatch | None = None
    """With `ReadOptions.whole_rows`, if the format has columns."""


class Split(ABC):
    """One shard's consecutive share of the records. It can travel to a worker."""

    @abstractmethod
    def batches(self) -> Iterator[Batch]:
        """Read the share in order. It may be empty, and it may be read again."""

    def locations(self) -> tuple[Location, ...]:
        """The files that the reading process must be able to see."""
        return ()


@dataclass(frozen=True)
class Description:
    """What is known about an input before any shard reads it."""

    kind: Kind
    name: str
    """The input as messages call it."""
    width: int | None
    """Numbers in a vector. None for other kinds."""
    estimated_records: int
    estimated_bytes: int
    """Roughly what the points take in memory."""
    id_column: str | None = None
    columns: tuple[str, ...] | None = None
    """The columns that were used, where the input has named ones."""
    remarks: tuple[str, ...] = ()
    """What to tell the user about how the input was read."""
    warnings: tuple[str, ...] = ()
    """Guesses that may be wrong. The run keeps them with its other warnings."""
    text_column: str | None = None


class Source(ABC):
    description: Description

    @abstractmethod
    def splits(self, n_shards: int) -> list[Split]:
        """Exactly `n_shards` splits of about equal bytes that give each record once, in order."""

    @abstractmethod
    def fingerprint(self) -> dict[str, str]:
        """Each file's name and a token that changes with its content. No credentials."""

    def close(self) -> None:  # noqa: B027
        """Release whatever was set aside for reading, such as a copy of standard input."""
