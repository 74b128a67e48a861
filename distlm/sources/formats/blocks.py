"""A piece of a text file as blocks of whole records, in UTF-8 with plain line ends.

A record belongs to the piece that holds its first byte, so any cut gives each record once.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.formats.content import HEAD_BYTES, Content, open_content
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece
from distlm.sources.limits import BATCH_BYTES, MAX_RECORD_BYTES

LEGACY_ENCODING = "{count} {line is|lines are} not UTF-8 and {was|were} read as Windows-1252"

LF, CR = 10, 13
_NO_LINE = re.compile(rb"(?:\xef\xbb\xbf)*+\x1a?(?:\xef\xbb\xbf)*+")
"""What may follow the last line: the byte-order mark of an empty file, or DOS's end of file."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


# Byte by byte, so that a line reads the same whichever block it falls in.
codecs.register_error("distlm-windows-1252", _as_windows_1252)


def line_starts(raw: bytes) -> Array:
    """Where each line after the first begins, with LF, CRLF or CR as line ends."""
    data = np.frombuffer(raw, np.uint8)
    ends = data[:-1] == LF
    if b"\r" in raw:
        ends |= (data[:-1] == CR) & (data[1:] != LF)
    return np.flatnonzero(ends) + 1


class Framing:
    """How records are told apart in raw text. Here, each line is one."""

    def starts(self, raw: bytes) -> Array:
        """The records that certainly begin in `raw`, other than at its first byte."""
        return line_starts(raw)

    def foothold(self, content: Content, begin: int, offset: int) -> int:
        """A position from `begin` up to `offset`, exclusive, from which `starts` is right."""
        return offset - 1


@dataclass(frozen=True)
class LinePlaces:
    """Names the lines of a block. It reads the file up to there, so it is only for messages."""

    file: File
    offset: int

    def __call__(self, line: int) -> str:
        with open_content(self.file) as content:
            stream, left, last = content.stream(), self.offset, b""
            while left and (chunk := stream.read(min(left, BATCH_BYTES))):
                line += chunk.count(b"\n") + chunk.count(b"\r") - (last + chunk).count(b"\r\n")
                left, last = left - len(chunk), chunk[-1:]
        return f"{self.file.name}, line {line + 1}"


class Block:
    """Whole lines, each ending in LF."""

    def __init__(self, raw: bytes, file: File, offset: int, ends_file: bool = False) -> None:
        self.place, self.ends_file = LinePlaces(file, offset), ends_file
        self.notes: dict[str, int] = {}
        if b"\r" in raw:
            raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not raw.isascii():
            # Joining files leaves their byte-order marks in the middle.
            raw = self._as_utf8(raw.replace(codecs.BOM_UTF8, b""))
        raw = raw.removesuffix(b"\x1a")
        self.text = raw if raw.endswith(b"\n") else raw + b"\n"
        self.data = np.frombuffer(self.text, np.uint8)

    def _as_utf8(self, raw: bytes) -> bytes:
        try:
            raw.decode()
        except UnicodeDecodeError:
            text = raw.decode(errors="distlm-windows-1252").encode()
            self.notes[LEGACY_ENCODING] = sum(
                map(bytes.__ne__, raw.split(b"\n"), text.split(b"\n"))
            )
            return text
        return raw

    @cached_property
    def lines(self) -> tuple[Array, Array]:
        """``(starts, stops)`` of each line, without its line end."""
        stops = np.flatnonzero(self.data == LF)
        return np.concatenate([[0], stops[:-1] + 1]), stops

    def shown(self, line: int) -> str:
        starts, stops = self.lines
        return repr(self.text[starts[line] : stops[line]][:60].decode(errors="replace"))


def head_lines(content: Content, at_least: int) -> bytes:
    """The file's first whole lines, raw, without a byte-order mark."""
    size = HEAD_BYTES
    while True:
        raw = content.head(size)
        if len(raw) < size:
            break
        starts = line_starts(raw)
        if len(starts) >= at_least or (len(starts) >= 2 and size >= BATCH_BYTES):
            raw = raw[: starts[-1]]
            break
        if size >= MAX_RECORD_BYTES:
            raise InputError(_too_long(f"{content.file.name}, line {len(starts) + 1}"))
        size = min(4 * size, MAX_RECORD_BYTES)
    if b"\0" in raw:
        raise InputError(f"{content.file.name}: is not text, nor a binary format that distlm reads")
    return raw.removeprefix(codecs.BOM_UTF8)


def _too_long(place: str) -> str:
    return f"{place}: a record is over the limit of {MAX_RECORD_BYTES >> 20} MiB"


def blocks(content: Content, piece: Piece, framing: Framing, begin: int) -> Iterator[Block]:
    """Read the records of a piece. The file's first record is at byte `begin`."""
    start, stop = piece.share(piece.length)
    if piece.stop == piece.whole:
        # The length may be an estimate, so the last piece takes whatever is left.
        stop = 1 << 62
    position = begin
    if start > begin and content.is_plain:
        position = framing.foothold(content, begin, start)
    stream, raw, at_end = content.stream(position), b"", False

    while position < stop and not at_end:
        size = max(min(BATCH_BYTES, stop - position + (16 << 10)), len(raw))
        chunk = stream.read(size)
        raw, at_end = raw + chunk, len(chunk) < size
        edges = np.concatenate([[0], framing.starts(raw), [len(raw)] * at_end]).astype(np.int64)
        found = np.searchsorted(edges, [start - position, stop - position])
        low, high = edges[np.minimum(found, len(edges) - 1)].tolist()
        if not _NO_LINE.fullmatch(raw, low, max(low, high)):
            yield Block(raw[low:high], content.file, position + low, at_end and high == len(raw))
        raw, position = raw[high:], position + high
        if len(raw) > MAX_RECORD_BYTES and high == 0:
            raise InputError(_too_long(LinePlaces(content.file, position)(0)))


def all_blocks(content: Content, framing: Framing, begin: int) -> Iterator[Block]:
    """Read every record of a file, from the one at byte `begin`."""
    return blocks(content, Piece(content.file, 0, 1, 1, 0), framing, begin)
