"""safetensors. Its library checks and lists the tensors, whose rows are then read by range."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from distlm.core.errors import InputError
from distlm.sources.formats.arrays.cache import paged_file
from distlm.sources.formats.arrays.reader import ArrayReader
from distlm.sources.formats.arrays.stored import BFLOAT16, FileArrays, raw_array
from distlm.sources.formats.content import Content, damaged
from distlm.sources.formats.extras import optional_module
from distlm.sources.limits import MAX_RECORD_BYTES

_DTYPES = {"BOOL": np.dtype(bool), "BF16": BFLOAT16} | {
    f"{kind}{8 * size}": np.dtype(f"<{kind.lower()}{size}")
    for kind, sizes in {"F": (2, 4, 8), "I": (1, 2, 4, 8), "U": (1, 2, 4, 8)}.items()
    for size in sizes
}


def _tensors(header: bytes, size: int, name: str) -> list[tuple[str, str, tuple[int, ...]]]:
    """Return each tensor's name, type and shape. They fill the rest of the file, in this order."""
    safetensors = optional_module("safetensors", "safetensors", name)
    # The library opens only local files, so it gets one with a hole in place of the tensors.
    with tempfile.NamedTemporaryFile(prefix="distlm-header-") as hollow:
        hollow.write(header)
        hollow.truncate(size)
        try:
            with safetensors.safe_open(hollow.name, "numpy") as file:
                tensors = ((key, file.get_slice(key)) for key in file.offset_keys())
                return [(key, t.get_dtype(), tuple(t.get_shape())) for key, t in tensors]
        except safetensors.SafetensorError as error:
            raise damaged(name, error, "safetensors") from error


class SafetensorsReader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        name, file = content.file.name, paged_file(content)
        offset = 8 + int.from_bytes(file.read_at(0, 8), "little")
        header = file.read_at(0, offset if offset <= MAX_RECORD_BYTES else 8)
        arrays = {}
        for key, type, shape in _tensors(header, file.size, name):
            if type not in _DTYPES:
                raise InputError(f"{name}: {key!r} holds {type} values. Save it as 16 or 32 bits")
            if shape:
                arrays[key] = raw_array(file.read_at, offset, shape, _DTYPES[type], False, name)
            offset += math.prod(shape) * _DTYPES[type].itemsize
        yield FileArrays(arrays)
