"""FASTQ with bases and qualities over several lines, which can only be followed from the top."""

import io
from collections.abc import Iterator
from importlib import import_module

from distlm.core.errors import InputError
from distlm.sources.base import Batch
from distlm.sources.formats.blocks import Framing, LinePlaces, all_blocks
from distlm.sources.formats.content import HEAD_BYTES, Content, damaged
from distlm.sources.formats.reader import Piece
from distlm.sources.formats.sequences.biopython import BiopythonReader, Record
from distlm.sources.limits import BATCH_BYTES, MAX_RECORD_BYTES


class _CountedLines(io.StringIO):
    """A file's text for Biopython, with a count of what has been read."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        found = all_blocks(content, Framing(), content.text_start)
        self._lines = (line for block in found for line in io.StringIO(block.text.decode()))
        self.n_lines = self.size = self.record_start = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = next(self._lines, "")
        self.n_lines, self.size = self.n_lines + 1, self.size + len(line)
        if self.size - self.record_start > MAX_RECORD_BYTES:
            raise ValueError(f"a record is over the limit of {MAX_RECORD_BYTES >> 20} MiB")
        return line


class WrappedFastqReader(BiopythonReader):
    """Each shard parses the file from its top, and keeps the records that end in its share."""

    label = "FASTQ"

    def _records(self, content: Content) -> Iterator[tuple[Record, int]]:
        """Yield each record, and about where it ends."""
        lines, line = _CountedLines(content), 0
        try:
            for title, bases, _ in import_module("Bio.SeqIO.QualityIO").FastqGeneralIterator(lines):
                yield Record("".join(title.split()[:1]), title, bases, line), lines.size
                # The parser has read the next record's header by now.
                line, lines.record_start = lines.n_lines - 1, lines.size
        except InputError:
            raise
        except ValueError as error:
            raise damaged(LinePlaces(content.file, 0)(line), error, self.label) from error

    def top(self, content: Content) -> tuple[list[Record], int]:
        records, end = [], 0
        for record, end in self._records(content):
            records.append(record)
            if end > HEAD_BYTES:
                break
        return records, end

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        (start, stop), place = piece.share(piece.length), LinePlaces(content.file, 0)
        records: list[Record] = []
        for record, end in self._records(content):
            if end > stop and piece.stop < piece.whole:
                break
            if end > start:
                records.append(record)
            if end > start + BATCH_BYTES:
                yield self.batch(records, place)
                records, start = [], end
        if records:
            yield self.batch(records, place)
