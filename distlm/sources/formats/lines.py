"""Plain text with one record on each line."""

from collections.abc import Iterator, Sequence

import numpy as np

from distlm.sources.base import Batch, Description, ReadOptions
from distlm.sources.columns.alphabet import string_kind
from distlm.sources.columns.buffers import gather, trimmed
from distlm.sources.columns.rejects import Rejects
from distlm.sources.columns.sequences import sequence_points, string_points
from distlm.sources.columns.vectors import refuse_column_options
from distlm.sources.formats.blocks import Block, Framing, blocks, head_lines
from distlm.sources.formats.content import Content
from distlm.sources.formats.file import File, extension_of
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.formats.structure import check_lines

BLANK = "{count} {line is|lines are} blank and unassigned"
_TEXT = ("txt", "text", "log", "list", "lst", "smi", "")
"""Extensions of files that are expected to have a record on each line."""


def _head(content: Content) -> tuple[File, list[str], float] | None:
    raw = head_lines(content, 5)
    if not raw.strip():
        return None
    lines = Block(raw, content.file, 0).text.decode().split("\n")[:-1]
    return content.file, lines[:1000], len(lines) * content.estimate_length() / len(raw)


class LinesReader(Reader):
    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        refuse_column_options(options, name)
        sampled, heads, counts = zip(*probe(files, _head, name), strict=True)
        doubts = [
            check_lines(h, file.name, options) for h, file in zip(heads, sampled, strict=True)
        ]
        lines = [line for head in heads for line in head]
        kind, n = string_kind(lines, options.kind, name), scaled(sum(counts), sampled, files)
        size = n * (8 + sum(map(len, lines)) // len(lines))
        self._options = options
        remark = f"Reading each line as one {kind} record"
        if kind == "text" and not options.kind and extension_of(sampled[0].name) not in _TEXT:
            doubts.append(f"{sampled[0].name}: has no known format. {remark}")
        warnings = tuple(filter(None, doubts))[:1]
        self.description = Description(
            kind, name, None, n, size, remarks=(remark,), warnings=warnings
        )

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        kind = self.description.kind
        for block in blocks(content, piece, Framing(), content.text_start):
            starts, stops = trimmed(block.data, *block.lines)
            rejects = Rejects(len(starts), block.place, self._options)
            lines = gather(block.data, starts, stops)
            if kind == "text":
                # Lines have no ids, so a blank one keeps its row and later rows match their lines.
                rejects.excuse(np.flatnonzero(starts == stops), BLANK)
                points, valid = string_points(*lines, kind, rejects)
            else:
                points, valid = sequence_points(*lines, kind, rejects)
            yield Batch(points, block.place, valid, notes=block.notes | rejects.notes)
