"""FASTQ with four lines to a record. Qualities are checked for length, then dropped."""

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.core.wording import counted
from distlm.sources.formats.blocks import Block, Framing, line_starts
from distlm.sources.formats.sequences.fasta import FastaReader


def _headers(marks: Array) -> Array:
    """Qualities can start with @ too, but then a sequence lies two lines on, never a +."""
    return np.flatnonzero((marks[:-2] == ord("@")) & (marks[2:] == ord("+")))


class _FastqFraming(Framing):
    def starts(self, raw: bytes) -> Array:
        starts = line_starts(raw)
        return starts[_headers(np.frombuffer(raw, np.uint8)[starts])]


class FastqReader(FastaReader):
    framing = _FastqFraming()

    def line_roles(self, block: Block, is_cut_short: bool = False) -> tuple[Array, Array]:
        starts, stops = block.lines
        marks = block.data[starts]
        if is_cut_short:
            # One read can be longer than the whole head of the file.
            headers = _headers(np.append(marks, [ord("+")] * 2)[: len(marks) + 1])
            return headers, headers + 1

        headers = _headers(marks)
        lengths = np.append(stops - starts, 0)
        uses = np.bincount((headers[:, None] + np.arange(4)).ravel(), minlength=len(lengths))
        for line in np.flatnonzero((uses > 1) | ((uses == 0) & (lengths > 0))).tolist():
            if uses[line] or block.text[starts[line] : stops[line]].strip():
                raise InputError(
                    f"{block.place(line)}: {block.shown(line)} does not fit FASTQ's four lines: "
                    "@header, sequence, +, qualities"
                )
        for header in headers[lengths[headers + 1] != lengths[headers + 3]]:
            sequence, qualities = (
                block.text[starts[j] : stops[j]].strip() if j < len(starts) else b""
                for j in (header + 1, header + 3)
            )
            if len(sequence) != len(qualities):
                raise InputError(
                    f"{block.place(header + 3)}: {counted(len(qualities), 'quality')} for "
                    f"{counted(len(sequence), 'base')}. The file may be cut off"
                )
        return headers, headers + 1
