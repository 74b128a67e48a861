"""What a file format provides: a plan made on the driver, which then reads pieces on the shards."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from distlm.core.errors import InputError
from distlm.sources.base import Batch, Description, ReadOptions
from distlm.sources.formats.content import Content, open_content
from distlm.sources.formats.file import File

T = TypeVar("T")

_PROBED_FILES = 16


@dataclass(frozen=True)
class Piece:
    """The share of a file from ``start / whole`` up to ``stop / whole``.

    A format scales that to bytes or rows, so planning needs no more than the files' sizes.
    """

    file: File
    start: int
    stop: int
    whole: int
    length: int
    """The decoded size of the file, as the driver estimated it for all of its pieces."""

    def share(self, n: int) -> tuple[int, int]:
        """This piece's part of `n` things."""
        return n * self.start // self.whole, n * self.stop // self.whole


class Reader(ABC):
    """Reads any piece of one input. It is built on the driver and travels with the splits."""

    description: Description
    splits_decoded_bytes = True
    """Whether the pieces of a compressed file need its decoded size."""
    has_ids = False
    """Whether the records have ids that come from no column."""

    @abstractmethod
    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        """Decide everything that must hold for the whole input, from the heads of a few files."""

    @abstractmethod
    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]: ...


def probe(files: Sequence[File], look: Callable[[Content], T | None], name: str) -> list[T]:
    """Look into the first file with records and a few more, spread over the input.

    `look` returns None for a file with no records.
    """

    def visit(file: File) -> T | None:
        with open_content(file) as content:
            return look(content)

    remaining = iter(files)
    first = next((seen for seen in map(visit, remaining) if seen is not None), None)
    if first is None:
        raise InputError(f"{name}: holds no records")
    rest = list(remaining)
    with ThreadPoolExecutor(8) as pool:
        others = pool.map(visit, rest[:: len(rest) // _PROBED_FILES + 1])
        return [first, *(seen for seen in others if seen is not None)]


def scaled(count: float, sampled: Sequence[File], files: Sequence[File]) -> int:
    """Extend a count over some files to all of them, by size."""
    return round(count * sum(f.size for f in files) / max(1, sum(f.size for f in sampled)))
