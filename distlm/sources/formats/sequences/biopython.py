"""Flat files and alignments, parsed by Biopython. Only ids, descriptions and residues are kept."""

import io
import re
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array, string_buffers
from distlm.sources.base import Batch
from distlm.sources.columns.alphabet import residues_of
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.rejects import Rejects
from distlm.sources.columns.sequences import sequence_points
from distlm.sources.formats.blocks import Block, Framing, all_blocks, blocks, line_starts
from distlm.sources.formats.content import HEAD_BYTES, Content, damaged
from distlm.sources.formats.extras import optional_module
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece
from distlm.sources.formats.sequences.fasta import SequenceReader
from distlm.sources.limits import MAX_RECORD_BYTES, batch_rows

# Its warnings name no file. Damage to a sequence changes its length, which is refused here.
warnings.filterwarnings("ignore", module=r"Bio\.GenBank")


@dataclass(frozen=True)
class Record:
    """What is kept of a sequence."""

    id: str
    title: str
    residues: str
    line: int
    """In its block: the first line of its entry, or of its alignment."""


@dataclass(frozen=True)
class _EntryFraming(Framing):
    """Entries that each start on a line with the same opening."""

    opening: bytes | None

    def starts(self, raw: bytes) -> Array:
        if self.opening is None:
            return np.zeros(0, np.int64)
        starts = line_starts(raw)
        starts = starts[np.frombuffer(raw, np.uint8)[starts] == self.opening[0]]
        return starts[[raw.startswith(self.opening, start) for start in starts.tolist()]]


def _residues(record: Any) -> str:
    """Return them without the marks of missing data. An entry may give only their number."""
    return str(record.seq).replace("?", "-") if record.seq.defined else ""


def _title(record: Any) -> str:
    words = record.description.removeprefix("<unknown description>").removeprefix(record.id)
    return f"{record.id} {words.strip()}".strip()


class BiopythonReader(SequenceReader):
    """Turns the records that Biopython has parsed into batches."""

    label: ClassVar[str]
    """The format as messages call it."""

    @abstractmethod
    def top(self, content: Content) -> tuple[list[Record], int]:
        """Return a file's first records, and the bytes that they take."""

    def head(self, content: Content) -> tuple[File, Array, float, float]:
        optional_module("Bio", "bio", content.file.name)
        records, n_bytes = self.top(content)
        if not records:
            raise InputError(f"{content.file.name}: is empty, or is not {self.label}")
        scale = content.estimate_length() / n_bytes
        sample = residues_of([record.residues for record in records[:1000]])
        size = sum(len(record.residues) for record in records)
        return content.file, sample, len(records) * scale, size * scale

    def batch(self, records: list[Record], place: Callable[[int], str]) -> Batch:
        rejects = Rejects(
            len(records), lambda i: f"{place(records[i].line)}, {records[i].id!r}", self._options
        )
        residues = string_array([record.residues for record in records])
        points, valid = sequence_points(*string_buffers(residues), self._kind, rejects)
        ids = string_array([record.id or None for record in records])
        titles = string_array([record.title for record in records])
        return Batch(points, rejects.place, valid, ids, titles, rejects.notes)


class _EntryReader(BiopythonReader):
    """Reads a format whose entries, each one record or one alignment, are parsed whole."""

    opening: ClassVar[bytes | None] = None
    """What starts each entry. None where the file is one entry."""
    closing: ClassVar[str] = ""
    """What ends each entry, and so shows that it is not cut off."""
    is_alignment: ClassVar[bool] = False

    @abstractmethod
    def parse(self, entry: str) -> Iterable[Any]:
        """Return the ``SeqRecord`` objects of one entry."""

    def top(self, content: Content) -> tuple[list[Record], int]:
        piece = Piece(content.file, 0, 1, 2, 2 * HEAD_BYTES)
        found = list(blocks(content, piece, _EntryFraming(self.opening), content.text_start))
        records = [record for block in found for record in self._records(block)]
        return records, sum(len(block.text) for block in found)

    def _records(self, block: Block) -> Iterator[Record]:
        starts = _EntryFraming(self.opening).starts(block.text).tolist()
        line = 0
        for start, stop in zip([0, *starts], [*starts, len(block.text)], strict=True):
            entry = block.text[start:stop]
            is_preamble = self.opening is not None and not entry.startswith(self.opening)
            if not is_preamble:
                yield from self._parsed(entry.decode(), block, line)
            elif self.closing and f"\n{self.closing}\n".encode() in entry:
                raise InputError(
                    f"{block.place(line)}: {block.shown(line)} starts no {self.label} entry"
                )
            line += entry.count(b"\n")

    def _parsed(self, entry: str, block: Block, line: int) -> list[Record]:
        try:
            if not entry.rstrip().endswith(self.closing):
                raise ValueError(f"the entry does not end with {self.closing}")
            if self.closing == "//" and len(re.findall(r"\n// *(?=\n)", entry)) > 1:
                raise ValueError("the entry after this one lacks its first line")
            found = [
                Record(r.id, _title(r), _residues(r), line) for r in self.parse(entry.lstrip())
            ]
            if not found:
                raise ValueError("it holds no sequences")
            return found
        except MemoryError:
            raise
        except Exception as error:
            # Biopython meets bad text with many kinds of error, failed assertions among them.
            raise damaged(block.place(line), error, self.label) from error

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        framing, begin = _EntryFraming(self.opening), content.text_start
        if self.is_alignment and (piece.length <= MAX_RECORD_BYTES or self.opening is None):
            # One alignment cannot be cut by bytes, so each shard parses it and keeps its rows.
            found = [(b, list(self._records(b))) for b in all_blocks(content, framing, begin)]
            start, stop = piece.share(sum(len(records) for _, records in found))
            for block, records in found:
                yield from self._batches(records[max(start, 0) : max(stop, 0)], block)
                start, stop = start - len(records), stop - len(records)
        else:
            for block in blocks(content, piece, framing, begin):
                yield from self._batches(list(self._records(block)), block)

    def _batches(self, records: list[Record], block: Block) -> Iterator[Batch]:
        step = batch_rows(sum(len(record.residues) for record in records) / max(len(records), 1))
        for start in range(0, len(records), step):
            yield self.batch(records[start : start + step], block.place)


class GenBankReader(_EntryReader):
    label, opening, closing = "GenBank", b"LOCUS ", "//"
    scanner = "GenBankScanner"

    def parse(self, entry: str) -> Iterable[Any]:
        scanner = getattr(import_module("Bio.GenBank.Scanner"), self.scanner)()
        # Features take most of the time to parse, and are not used.
        record = scanner.parse(io.StringIO(entry), do_features=False)
        stated = re.search(r"(\d+) (?:bp|aa|BP)\b", entry.partition("\n")[0])
        if stated and int(stated[1]) != len(record):
            raise ValueError(f"its length is {len(record):,}, but its first line says {stated[1]}")
        return [record]


class EmblReader(GenBankReader):
    label, opening, scanner = "EMBL", b"ID   ", "EmblScanner"


class UniProtReader(_EntryReader):
    label, opening, closing = "UniProt text", b"ID   ", "//"

    def parse(self, entry: str) -> Iterable[Any]:
        # Only these lines are needed, and the syntax of the others changes between releases.
        lines = re.findall(r"(?m)^(?:ID|AC|DE|SQ|  +\S|//).*\n", entry)
        record = import_module("Bio.SeqIO").read(io.StringIO("".join(lines)), "swiss")
        if not lines[0].rstrip().endswith(f" {len(record)} AA."):
            raise ValueError(f"its length is {len(record):,}, but its first line says otherwise")
        return [record]


class PirReader(_EntryReader):
    label, opening, closing = "PIR", b">", "*"

    def parse(self, entry: str) -> Iterable[Any]:
        return [import_module("Bio.SeqIO").read(io.StringIO(entry), "pir")]


class _AlignmentReader(_EntryReader):
    is_alignment = True

    def parse(self, entry: str) -> Iterable[Any]:
        alignments = import_module("Bio.AlignIO").parse(io.StringIO(entry), self.label.lower())
        return [record for alignment in alignments for record in alignment]


class StockholmReader(_AlignmentReader):
    label, opening, closing = "Stockholm", b"# STOCKHOLM", "//"

    def parse(self, entry: str) -> Iterable[Any]:
        records = list(super().parse(re.sub(r"(?m)^#=G[RC] .*\n", "", entry)))
        stated = re.search(r"(?m)^#=GF SQ +(\d+)\s*$", entry)
        if stated and int(stated[1]) > len(records):
            raise ValueError(f"its SQ line says {stated[1]} sequences, but there are fewer")
        return records


class ClustalReader(_AlignmentReader):
    label = "Clustal"


class MsfReader(_AlignmentReader):
    label = "MSF"


class NexusReader(_AlignmentReader):
    label, closing = "NEXUS", ";"

    def parse(self, entry: str) -> Iterable[Any]:
        for count in re.findall(r"(?i)\bn(?:tax|char)\s*=\s*(\d+)", entry):
            if int(count) > len(entry):
                raise ValueError(f"it is too small for the dimension {count}")
        return super().parse(entry)


class PhylipReader(_AlignmentReader):
    label = "PHYLIP"

    def parse(self, entry: str) -> Iterable[Any]:
        top, _, body = entry.partition("\n")
        n, length = map(int, top.split()[:2])
        if not 0 < n * length <= len(body):
            raise ValueError(f"it is too small for the {n:,} by {length:,} that it claims")
        # Biopython trusts a later alignment's count: it reads on past the end, or loops at zero.
        for words in map(str.split, body.split("\n")):
            is_header = len(words) == 2 and all(re.fullmatch(r"[-+]?\d[\d_]*", w) for w in words)
            if is_header and not 0 < int(words[0]) <= len(body):
                raise ValueError(f"a later alignment in it claims {words[0]} sequences")
        # Nothing marks the variant, so it is the one that yields what the first line promises.
        for variant in ("phylip-relaxed", "phylip", "phylip-sequential"):
            text = io.StringIO(f"{n} {length}\n{body.strip()}\n")
            try:
                found = list(import_module("Bio.AlignIO").parse(text, variant))
            except (ValueError, IndexError):
                continue
            if found and (len(found[0]), found[0].get_alignment_length()) == (n, length):
                return [record for alignment in found for record in alignment]
        raise ValueError(f"its sequences are not the {n:,} by {length:,} that it claims")
