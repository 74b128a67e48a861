"""FASTA, and what FASTQ shares with it."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Array, Kind, strings_from_buffers
from distlm.sources.base import Batch, Description, ReadOptions
from distlm.sources.columns.alphabet import sequence_kind
from distlm.sources.columns.buffers import gather, trimmed, with_nulls
from distlm.sources.columns.rejects import Rejects
from distlm.sources.columns.sequences import sequence_points
from distlm.sources.columns.vectors import refuse_column_options
from distlm.sources.formats.blocks import Block, Framing, blocks, line_starts
from distlm.sources.formats.content import HEAD_BYTES, Content
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece, Reader, probe, scaled

_ENTRY_END = re.compile(rb"(?<=\n)\0(?=[>\n])")
"""MMseqs2 ends each entry of a database with a NUL. A run of them is damage."""


class _FastaFraming(Framing):
    def starts(self, raw: bytes) -> Array:
        starts = line_starts(raw)
        return starts[np.frombuffer(raw, np.uint8)[starts] == ord(">")]


def _without_nuls(block: Block) -> Block:
    if b"\0" not in block.text:
        return block
    cleaned = Block(_ENTRY_END.sub(b"", block.text), block.place.file, block.place.offset)
    cleaned.notes = block.notes
    return cleaned


def _first_words(offsets: Array, data: Array) -> pa.Array:
    starts, stops = offsets[:-1], offsets[1:]
    blank = data <= ord(" ")
    if blank.any():
        starts, stops = trimmed(data, starts, stops)
        blanks = np.append(np.flatnonzero(blank), len(data))
        stops = np.minimum(blanks[np.searchsorted(blanks, starts)], stops)
        offsets, data = gather(data, starts, stops)
    return with_nulls(strings_from_buffers(offsets, data), starts == stops)


class SequenceReader(Reader):
    """Tells proteins from nucleotides by the top of some files, for any format of sequences."""

    has_ids = True

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        refuse_column_options(options, name)
        sampled, samples, counts, sizes = zip(*probe(files, self.head, name), strict=True)
        self._options, self._unchecked = options, len(sampled) < len(files)
        self._kind: Kind = sequence_kind(np.concatenate(samples), options.kind, name)
        for file, sample in zip(sampled, samples, strict=True):
            sequence_kind(sample, self._kind, file.name)
        n, size = scaled(sum(counts), sampled, files), scaled(sum(sizes), sampled, files)
        self.description = Description(self._kind, name, None, n, size + 8 * n)

    @abstractmethod
    def head(self, content: Content) -> tuple[File, Array, float, float]:
        """Return a sample of a file's residues, and about how many records and residues it has."""


class FastaReader(SequenceReader):
    """Reads FASTA, and the A2M and A3M alignments that are written like it."""

    framing: Framing = _FastaFraming()

    def line_roles(self, block: Block, is_cut_short: bool = False) -> tuple[Array, Array]:
        """Return the numbers of the header lines and of the sequence lines."""
        starts, stops = block.lines
        marks = block.data[starts]
        headers = np.flatnonzero(marks == ord(">"))
        lines = np.flatnonzero((stops > starts) & (marks != ord(">")) & (marks != ord(";")))
        n_before = np.searchsorted(lines, headers[0]) if len(headers) else len(lines)
        for line in lines[:n_before]:
            if block.text[starts[line] : stops[line]].strip()[:1] not in b"#":
                raise InputError(
                    f"{block.place(line)}: expected a FASTA header, which starts with '>', "
                    f"but found {block.shown(line)}"
                )
        return headers, lines[n_before:]

    def head(self, content: Content) -> tuple[File, Array, float, float]:
        raw, begin = content.head(2 * HEAD_BYTES), content.text_start
        block = _without_nuls(Block(raw[begin:], content.file, begin))
        is_cut_short = len(raw) == 2 * HEAD_BYTES
        headers, lines = self.line_roles(block, is_cut_short)
        if len(headers) == 0 and not is_cut_short:
            raise InputError(f"{content.file.name}: is empty: it holds no sequences")
        starts, stops = block.lines
        residues = gather(block.data, starts[lines], stops[lines])[1]
        scale = content.estimate_length() / len(raw)
        return content.file, residues, len(headers) * scale, len(residues) * scale

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        if piece.start == 0 and self._unchecked:
            sequence_kind(self.head(content)[1], self._kind, content.file.name)
        for block in map(_without_nuls, blocks(content, piece, self.framing, content.text_start)):
            headers, lines = self.line_roles(block)
            if len(headers) or block.notes:
                yield self._batch(block, headers, lines)

    def _batch(self, block: Block, headers: Array, lines: Array) -> Batch:
        (starts, stops), place = block.lines, block.place
        rejects = Rejects(len(headers), lambda i: place(int(headers[i])), self._options)
        points, valid = sequence_points(
            *gather(block.data, starts[lines], stops[lines]),
            self._kind,
            rejects,
            np.append(np.searchsorted(lines, headers), len(lines)),
            lambda j: place(int(lines[j])),
        )
        titles = gather(block.data, starts[headers] + 1, stops[headers])
        ids, notes = _first_words(*titles), block.notes | rejects.notes
        return Batch(points, rejects.place, valid, ids, strings_from_buffers(*titles), notes)
