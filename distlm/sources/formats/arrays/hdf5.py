"""HDF5, with the layouts that AnnData (h5ad) and 10x Genomics give it."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from distlm.core.errors import DistlmError, InputError
from distlm.core.points import Array
from distlm.sources.formats.arrays.cache import paged_file
from distlm.sources.formats.arrays.npy import AS_BFLOAT16
from distlm.sources.formats.arrays.reader import ArrayReader
from distlm.sources.formats.arrays.stored import (
    BFLOAT16,
    FileArrays,
    StoredArray,
    sparse_matrix,
    widened,
)
from distlm.sources.formats.content import Content, Cursor, damaged
from distlm.sources.formats.extras import optional_module
from distlm.sources.limits import MAX_RECORD_BYTES

_DAMAGE = (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError)
_DEEPEST = 16
"""Groups within groups. Links can also form a circle."""
_ANNDATA_GROUPS = ("X", "obs", "obsm", "layers", "raw")
_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_ENTRY = struct.Struct("<H6xQ")
"""An object's index and length. The heap's own header has its size in the same place."""


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _check_heap(file: Cursor, start: int) -> None:
    """Refuse a heap of strings whose objects do not fill it. The library would loop for ever."""
    size = _HEAP_ENTRY.unpack(file.read_at(start, _HEAP_ENTRY.size).ljust(_HEAP_ENTRY.size))[1]
    heap, at = file.read_at(start, min(size, MAX_RECORD_BYTES)), _HEAP_ENTRY.size
    while at + _HEAP_ENTRY.size <= len(heap):
        index, length = _HEAP_ENTRY.unpack_from(heap, at)
        # Object 0 is the free space, whose length counts its own header.
        step = _HEAP_ENTRY.size + -(-length // 8) * 8 if index else length
        if not 0 < step <= size - at:
            raise OSError("a heap of strings is broken")
        at += step


def _checking_heaps(file: Cursor) -> Cursor:
    def read_at(offset: int, size: int) -> bytes:
        data = file.read_at(offset, size)
        if data.startswith(_HEAP_SIGNATURE):
            _check_heap(file, offset)
        return data

    return Cursor(read_at, 0, file.size)


def _is_written(dataset: Any, file_size: int) -> bool:
    """Return whether the file holds every value. HDF5 makes up zeros for those that it lacks."""
    if dataset.size == 0:
        return True
    if dataset.chunks is None:
        return dataset.id.get_storage_size() >= dataset.nbytes and dataset.nbytes <= file_size
    n_chunks = math.prod(
        -(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)
    )
    return bool(dataset.id.get_num_chunks() >= n_chunks)


class _Walk:
    """Lists the arrays of an open file. It follows no link to other files."""

    def __init__(self, h5py: Any, root: Any, name: str, file_size: int) -> None:
        self._h5py, self._root, self._name, self._file_size = h5py, root, name, file_size
        self._seen: set[Any] = set()
        self.warnings: list[str] = []

    def arrays(self, group: Any, depth: int = 0) -> Iterator[tuple[str, StoredArray]]:
        h5py = self._h5py
        self._seen.add(group.id)
        for key in group:
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node = group[key]
            if isinstance(node, h5py.Dataset) and node.shape:
                yield _text(key), self._dense(node)
            elif isinstance(node, h5py.Group) and depth < _DEEPEST and node.id not in self._seen:
                inside = dict(self.arrays(node, depth + 1))
                if (joined := self._joined(node, inside)) is not None:
                    yield _text(key), joined
                    inside = {k: array for k, array in inside.items() if k == "barcodes"}
                yield from ((f"{_text(key)}/{k}", array) for k, array in inside.items())

    def _dense(self, dataset: Any) -> StoredArray:
        # An open dataset takes memory, and a file may have one for each record.
        path, shape, chunks = dataset.name, dataset.shape, dataset.chunks
        is_text = self._h5py.check_string_dtype(dataset.dtype) is not None
        row_bytes = math.prod(shape[1:]) * dataset.dtype.itemsize
        is_checked = False

        def read(start: int, stop: int) -> Array:
            nonlocal is_checked
            found = self._root[path]
            is_checked = is_checked or self._check(found)
            return widened(np.asarray(found[start:stop]))

        if dataset.nbytes > self._file_size:
            is_checked = self._check(dataset)
        # A chunk is decompressed whole, however few of its rows are wanted.
        rows_at_once = min(chunks[0], MAX_RECORD_BYTES // max(row_bytes, 1)) if chunks else 1
        dtype = np.dtype(str) if is_text else dataset.dtype
        if dtype == BFLOAT16:
            dtype, self.warnings = np.dtype(np.float32), [f"{self._name}: {AS_BFLOAT16}"]
        return StoredArray(shape, dtype, read, rows_at_once=rows_at_once)

    def _check(self, dataset: Any) -> bool:
        where = f"{self._name}: the dataset {dataset.name!r}"
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{where} lies in other files. Name those")
        if not _is_written(dataset, self._file_size):
            raise InputError(f"{where} claims a shape of {dataset.shape}, but not all was written")
        return True

    def _joined(self, group: Any, parts: dict[str, StoredArray]) -> StoredArray | None:
        """Return the one array that a group stands for, if it does."""
        attributes = group.attrs
        if {"data", "indices", "indptr"} <= parts.keys():
            if "barcodes" in parts and "shape" in parts:
                # Genes by cells in compressed columns is cells by genes in compressed rows.
                return sparse_matrix("csr", parts["shape"].read(0, 3)[::-1], parts, self._name)
            layout = _text(attributes.get("encoding-type", attributes.get("h5sparse_format")))[:3]
            if layout in ("csr", "csc"):
                shape = attributes.get("shape", attributes.get("h5sparse_shape"))
                return sparse_matrix(layout, shape, parts, self._name)
        if parts.keys() == {"values", "mask"} and "encoding-type" in attributes:
            return parts["values"] if not parts["values"].is_numeric else None
        if parts.keys() == {"codes", "categories"}:
            codes, categories = parts["codes"], parts["categories"]

            def read(start: int, stop: int) -> Array:
                labels = [*map(_text, categories.read(0, categories.shape[0])), ""]
                return np.array(labels, object)[codes.read(start, stop)]

            return StoredArray(codes.shape, np.dtype(str), read)
        return None


def _as_anndata(root: Any, arrays: dict[str, StoredArray]) -> FileArrays:
    """Keep what has a row for each observation."""
    kept = {
        key: array
        for key, array in arrays.items()
        if key.split("/")[0] in _ANNDATA_GROUPS and not key.startswith("raw/var")
    }
    index = _text(root["obs"].attrs.get("_index", "_index"))
    return FileArrays(kept, "X" if "X" in kept else None, f"obs/{index}")


class Hdf5Reader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        name = content.file.name
        h5py, file = optional_module("h5py", "hdf5", name), paged_file(content)
        try:
            with h5py.File(_checking_heaps(file), "r") as root:
                walk = _Walk(h5py, root, name, file.size)
                arrays = dict(walk.arrays(root))
                tops = set(root)
                if {"matrix", "row_attrs", "col_attrs"} <= tops:
                    raise InputError(f"{name}: is Loom, whose rows are genes. Save it as h5ad")
                is_anndata = {"obs", "var"} <= tops and any(k.startswith("obs") for k in arrays)
                contents = _as_anndata(root, arrays) if is_anndata else FileArrays(arrays)
                yield replace(contents, warnings=walk.warnings)
        except DistlmError:
            raise
        except _DAMAGE as error:
            raise damaged(name, error) from error
