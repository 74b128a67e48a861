"""Where a shard keeps its large arrays: in memory up to a budget, and on local disk beyond it."""

import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any
from weakref import WeakSet

import numpy as np

from distlm.core.errors import DistlmError
from distlm.core.points import Array

_WINDOW_BYTES = 1 << 25


def aligned(shape: int | tuple[int, ...], dtype: Any) -> Array:
    """An empty array that starts on a cache line, so that no register straddles two."""
    size = int(math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@dataclass
class Workspace:
    budget: float = math.inf
    """Bytes that may still be taken from memory."""
    folder: str | None = None
    """Where to spill. None means the system's temporary folder."""
    maps: WeakSet[mmap.mmap] = field(default_factory=WeakSet, compare=False)
    """Of the arrays that spilled."""

    def take(self, size: int) -> bool:
        """Charge `size` bytes to the budget if they fit."""
        fits = size <= self.budget
        self.budget -= size * fits
        return fits

    def empty(self, shape: int | tuple[int, ...], dtype: Any) -> Array:
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size == 0 or self.take(size):
            return aligned(shape, dtype)
        with self.spilling(), self.file() as file:
            # Claiming the blocks now turns a full disk into an error here, not a SIGBUS later.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return self.mapped(file, shape, dtype)

    def file(self) -> IO[bytes]:
        """A file with no name, which the system reclaims however the process ends."""
        return tempfile.TemporaryFile(dir=self.folder)

    def mapped(self, file: IO[bytes], shape: int | tuple[int, ...], dtype: Any) -> Array:
        array: Any = np.memmap(file, dtype, "r+", shape=shape)
        self.maps.add(array.base)
        return np.asarray(array)

    def release(self) -> None:
        """Give up the pages of the arrays that spilled. They are read again at their next use."""
        for pages in list(self.maps):
            pages.madvise(mmap.MADV_DONTNEED)

    def windows(self, array: Array, rows: Array) -> Iterator[Array | slice]:
        """Yield parts of `rows`. Of a spilled `array`, each is a stretch that is then given up."""
        base: Any = array
        while isinstance(base, np.ndarray):
            base = base.base
        if not (isinstance(base, mmap.mmap) and base in self.maps):
            yield slice(None)
            return
        stretches = rows * array.strides[0] // _WINDOW_BYTES
        order = np.argsort(stretches, kind="stable")
        for part in np.split(order, 1 + np.flatnonzero(np.diff(stretches[order]))):
            yield part
            base.madvise(mmap.MADV_DONTNEED)

    def gathered(self, array: Array, rows: Array) -> Array:
        """Return ``array[rows]``, with little of a spilled array in memory at a time."""
        out = np.empty((len(rows), *array.shape[1:]), array.dtype)
        for part in self.windows(array, rows):
            if isinstance(part, slice):
                return array[rows]
            out[part] = array[rows[part]]
        return out

    @contextmanager
    def spilling(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DistlmError(
                f"{self.folder or tempfile.gettempdir()}: cannot spill to disk: {error.strerror}. "
                "Free some space, choose another folder with --scratch, or raise --memory."
            ) from error
