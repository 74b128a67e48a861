"""A file's bytes: fetched by range, decompressed, and turned into UTF-8 if it is wider text."""

import codecs
import io
import lzma
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import pyarrow as pa

from distlm.core.errors import DistlmError, InputError
from distlm.sources.formats.file import File
from distlm.sources.limits import BATCH_BYTES

HEAD_BYTES = 64 << 10
BEST_DEFLATION = 1032
"""The most bytes that one byte of a deflated stream can stand for."""

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b\x08",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_ENCODINGS = {
    "utf-32": rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-16-le": rb"([\t-~]\x00){3}",
    "utf-16-be": rb"(\x00[\t-~]){3}",
}
_DAMAGE = (OSError, EOFError, UnicodeError, lzma.LZMAError, pa.ArrowException)


def _marked(marks: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, mark in marks.items() if re.match(mark, head)), None)


def damaged(place: str, error: Exception, format: str = "") -> InputError:
    """Return the refusal of a file that a library could not decode as `format`."""
    cause = " ".join(str(error).split())[:200] or type(error).__name__
    what = f"damaged, cut off or not {format}" if format else "damaged or cut off"
    return InputError(f"{place}: is {what} ({cause})")


def skip(stream: Any, size: int) -> Any:
    """Move a stream that cannot seek forward by `size` bytes, and return it."""
    while size and (skipped := len(stream.read(min(size, BATCH_BYTES)))):
        size -= skipped
    return stream


class Cursor(io.RawIOBase):
    """A position of its own in some bytes. Closing it leaves their file open."""

    def __init__(self, read_at: Callable[[int, int], bytes], position: int, size: int) -> None:
        self.read_at, self._position, self.size = read_at, position, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if (position := offset + (0, self._position, self.size)[whence]) < 0:
            raise OSError("an offset lies before the start of the file")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        left = max(0, self.size - self._position)
        data = self.read_at(self._position, left if size < 0 else min(size, left))
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Content:
    """An open file. Compression and encoding are told from its first bytes, never its name."""

    def __init__(self, file: File, handle: Any, stack: ExitStack) -> None:
        self.file, self._handle, self._stack = file, handle, stack
        self._lock = threading.Lock()
        self._first = b""
        self._first = self.stored(0, HEAD_BYTES)
        self.compression = _marked(_COMPRESSIONS, self._first)

    def detach(self) -> ExitStack:
        """Keep the file open after its block, until the result is closed."""
        return self._stack.pop_all()

    def stored(self, offset: int, size: int) -> bytes:
        """A range of the bytes as they lie in storage."""
        size = min(size, self.file.size - offset)
        known = self._first[offset : offset + max(size, 0)]
        if len(known) >= size:
            return known
        with self._lock, self.file.location.explained():
            self._handle.seek(offset + len(known))
            data = known + self._handle.read(size - len(known))
        if len(data) != size:
            raise InputError(f"{self.file.name}: changed while it was being read")
        return bytes(data)

    def _decompressed(self, raw: Any) -> Any:
        if self.compression == "xz":
            return lzma.LZMAFile(raw)
        return pa.CompressedInputStream(raw, self.compression) if self.compression else raw

    @cached_property
    def encoding(self) -> str | None:
        """UTF-16 or UTF-32. None where ASCII characters are single bytes."""
        return _marked(
            _ENCODINGS, self._decompressed(Cursor(self.stored, 0, self.file.size)).read(8)
        )

    @property
    def is_plain(self) -> bool:
        """Whether a byte range can be read without reading all that comes before it."""
        return not self.compression and not self.encoding

    def _decoded(self, raw: Any) -> Any:
        stream = self._decompressed(raw)
        if self.encoding is None:
            return stream
        return pa.transcoding_input_stream(pa.PythonFile(stream, "r"), self.encoding, "utf-8")

    def stream(self, offset: int = 0, fetch: int = BATCH_BYTES) -> Any:
        """The decoded bytes from `offset` on. A read is short only at the end."""
        if self.is_plain:
            return Cursor(self.stored, offset, self.file.size)
        raw = io.BufferedReader(Cursor(self.stored, 0, self.file.size), fetch)
        return skip(self._decoded(raw), offset)

    def head(self, size: int = HEAD_BYTES) -> bytes:
        return bytes(self.stream(fetch=HEAD_BYTES).read(size))

    @property
    def text_start(self) -> int:
        return len(codecs.BOM_UTF8) if self.head(3) == codecs.BOM_UTF8 else 0

    def estimate_length(self) -> int:
        """The decoded size: exact for a small file, else scaled up from its beginning."""
        size = self.file.size
        if self.is_plain:
            return size
        # bzip2 and zstd give nothing until they have a whole block.
        fetched = min(size, (256 if self.compression == "gzip" else 1024) << 10)
        raw, length = io.BytesIO(self.stored(0, fetched)), 0
        stream = self._decoded(raw)
        try:
            while length < 8 * BATCH_BYTES and (chunk := stream.read(16 << 10)):
                length += len(chunk)
        except _DAMAGE:
            # The sample ends in mid-stream. Real damage is for the shard that reads it to report.
            length = max(length, 1)
        estimate = length * size // max(raw.tell(), 1)
        if self.compression == "gzip" and not self.encoding and fetched < size:
            # The trailer has the exact size, but only of the last member and only modulo 4 GiB.
            trailer = int.from_bytes(self.stored(size - 4, 4), "little")
            if estimate / 1.5 < trailer < estimate * 1.5:
                return trailer
        return estimate

    def random_access(self, mapped: bool = False) -> pa.NativeFile:
        """The decompressed bytes for a format that seeks, through a scratch file if need be."""
        if self.compression:
            copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self.stream(), copy, BATCH_BYTES)
            copy.seek(0)
            return pa.PythonFile(copy, "r")
        if not self.file.location.is_local:
            return pa.PythonFile(Cursor(self.stored, 0, self.file.size), "r")
        path = self.file.location.url
        return self._stack.enter_context(pa.memory_map(path) if mapped else pa.OSFile(path))


@contextmanager
def open_content(file: File) -> Iterator[Content]:
    """Open a file, and turn a decoder's complaint inside the block into a refusal."""
    location = file.location
    with ExitStack() as stack:
        with location.explained():
            if location.is_local:
                handle = stack.enter_context(open(location.url, "rb"))
            else:
                opened = location.fs.open(location.path, "rb", cache_type="none")
                handle = stack.enter_context(opened)
        try:
            yield Content(file, handle, stack)
        except DistlmError:
            raise
        except _DAMAGE as error:
            if isinstance(error, MemoryError):
                raise
            if isinstance(error, OSError) and error.errno:
                with location.explained():
                    raise
            raise damaged(file.name, error) from error
