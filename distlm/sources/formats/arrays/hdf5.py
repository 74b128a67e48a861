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
from distlm.sources.formats.arrays.single_cell import by_feature_type, data_frame, joined, text
from distlm.sources.formats.arrays.stored import (
    BFLOAT16,
    FileArrays,
    StoredArray,
    as_text,
    widened,
)
from distlm.sources.formats.content import Content, Cursor, damaged
from distlm.sources.formats.extras import optional_module
from distlm.sources.limits import MAX_RECORD_BYTES

_DAMAGE = (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError)
_DEEPEST = 16
"""Groups within groups. Links can also form a circle."""
_ANNDATA_GROUPS = ("X", "obs", "obsm", "obsp", "layers", "raw")
_BESIDE_10X = ("barcodes", "features/feature_type")
_FEATURE_TYPES = {"matrix": "matrix/features/feature_type", "X": "var/feature_types"}
"""For 10x's matrix and AnnData's, the array that says what each column counts."""
_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_ENTRY = struct.Struct("<H6xQ")
"""An object's index and length. The heap's own header has its size in the same place."""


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
    """Lists the arrays of an open file. It follows no link to other files.

    A soft link is a second name, which would make an array its own rival. It is therefore followed
    only if a step of its path is among the `wanted`.
    """

    def __init__(self, h5py: Any, root: Any, name: str, file_size: int, wanted: set[str]) -> None:
        self._h5py, self._root, self._name, self._file_size = h5py, root, name, file_size
        self._wanted = wanted
        self._seen: set[Any] = set()
        self.warnings: list[str] = []

    def arrays(
        self, group: Any, steps: tuple[str, ...] = (), link: Any = None
    ) -> Iterator[tuple[str, StoredArray]]:
        """`steps` is the path to the group, and `link` the last soft link on it."""
        h5py = self._h5py
        self._seen.add((link, group.id))
        for key in group:
            path, by = (*steps, text(key)), link
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                if self._wanted.isdisjoint(path):
                    continue
                by = (group.id, key)
            node = self._within_file(group, key)
            is_group = isinstance(node, h5py.Group) and len(path) <= _DEEPEST
            if isinstance(node, h5py.Dataset) and node.shape:
                yield path[-1], self._dense(node)
            elif is_group and (by, node.id) not in self._seen:
                yield from self._group(node, path, dict(self.arrays(node, path, by)))

    def _within_file(self, group: Any, key: Any) -> Any:
        """Return what a name leads to, or None if that is nowhere or in another file."""
        node, left, n_links = group, [key], 0
        while left:
            is_group = isinstance(node, self._h5py.Group)
            link = node.get(step := left.pop(), getlink=True) if is_group else None
            if isinstance(link, self._h5py.HardLink):
                node = node[step]
            elif isinstance(link, self._h5py.SoftLink) and (n_links := n_links + 1) <= _DEEPEST:
                node = self._root if link.path.startswith("/") else node
                left += [step for step in reversed(link.path.split("/")) if step not in ("", ".")]
            else:
                return None
        return node

    def _group(
        self, group: Any, path: tuple[str, ...], parts: dict[str, StoredArray]
    ) -> Iterator[tuple[str, StoredArray]]:
        try:
            whole = joined(group.attrs, parts, self._name)
        except InputError as error:
            whole = _unreadable(error)
        if whole is not None:
            checks = [whole.check, *(part.check for part in parts.values())]
            whole = replace(whole, check=lambda: [check() for check in checks])
            parts = {key: array for key, array in parts.items() if key in _BESIDE_10X}
        elif path[0] == "obsm":
            whole = data_frame(group.attrs, parts)
        if whole is not None:
            yield path[-1], whole
        yield from ((f"{path[-1]}/{key}", array) for key, array in parts.items())

    def _dense(self, dataset: Any) -> StoredArray:
        # An open dataset takes memory, and a file may have one for each record.
        path, shape, chunks = dataset.name, dataset.shape, dataset.chunks
        is_text = self._h5py.check_string_dtype(dataset.dtype) is not None
        row_bytes = math.prod(shape[1:]) * dataset.dtype.itemsize
        is_checked = False

        def checked() -> Any:
            nonlocal is_checked
            found = self._root[path]
            is_checked = is_checked or self._check(found)
            return found

        def read(start: int, stop: int) -> Array:
            return widened(np.asarray(checked()[start:stop]))

        # A chunk is decompressed whole, however few of its rows are wanted.
        rows_at_once = min(chunks[0], MAX_RECORD_BYTES // max(row_bytes, 1)) if chunks else 1
        dtype = np.dtype(str) if is_text else dataset.dtype
        if dtype == BFLOAT16:
            dtype, self.warnings = np.dtype(np.float32), [f"{self._name}: {AS_BFLOAT16}"]
        array = StoredArray(shape, dtype, read, rows_at_once=rows_at_once)
        return replace(array, check=checked) if dataset.nbytes > self._file_size else array

    def _check(self, dataset: Any) -> bool:
        where = f"{self._name}: the dataset {dataset.name!r}"
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{where} lies in other files. Name those")
        if not _is_written(dataset, self._file_size):
            raise InputError(f"{where} claims a shape of {dataset.shape}, but not all was written")
        properties = dataset.id.get_create_plist()
        for number, *_ in map(properties.get_filter, range(properties.get_nfilters())):
            if not self._h5py.h5z.filter_avail(number):
                # Importing it adds zstd, Blosc, LZ4 and others.
                optional_module("hdf5plugin", "hdf5", self._name)
            if not self._h5py.h5z.filter_avail(number):
                raise InputError(f"{where} needs HDF5's filter {number}, which is not installed")
        return True


def _unreadable(error: InputError) -> StoredArray:
    """Stands for a broken matrix, which is refused only if it is chosen."""

    def refuse(*_: int) -> None:
        raise error

    return StoredArray((0, 2), np.dtype(np.float32), refuse, check=refuse)


def _as_anndata(root: Any, arrays: dict[str, StoredArray]) -> FileArrays:
    """Keep what has a row for each observation."""
    kept = {
        key: array
        for key, array in arrays.items()
        if key.split("/")[0] in _ANNDATA_GROUPS and not key.startswith("raw/var")
    }
    index = text(root["obs"].attrs.get("_index", "_index"))
    return FileArrays(kept, "X" if "X" in kept else None, f"obs/{index}")


class Hdf5Reader(ArrayReader):
    @contextmanager
    def open(self, content: Content) -> Iterator[FileArrays]:
        name = content.file.name
        h5py, file = optional_module("h5py", "hdf5", name), paged_file(content)
        try:
            with h5py.File(_checking_heaps(file), "r") as root:
                yield self._arrays(h5py, root, name, file.size)
        except DistlmError:
            raise
        except _DAMAGE as error:
            raise damaged(name, error) from error

    def _arrays(self, h5py: Any, root: Any, name: str, size: int) -> FileArrays:
        tops, columns = set(root), self._options.columns or ()
        if {"matrix", "row_attrs", "col_attrs"} <= tops:
            raise InputError(f"{name}: is Loom, whose rows are genes. Save it as h5ad")
        is_anndata = {"obs", "var"} <= tops
        wanted = {
            step for it in (*columns, self._options.id_column or "") for step in it.split("/")
        }
        walk = _Walk(h5py, root, name, size, wanted | set(_ANNDATA_GROUPS * is_anndata))
        arrays = dict(walk.arrays(root))
        is_anndata = is_anndata and any(key.startswith("obs") for key in arrays)
        found = _as_anndata(root, arrays) if is_anndata else FileArrays(arrays)
        found = replace(found, warnings=walk.warnings)
        for key, listed_in in _FEATURE_TYPES.items():
            if key in found.arrays and (types := arrays.get(listed_in)):
                types.check()
                kinds = as_text(types.read(0, types.shape[0]))
                found = by_feature_type(found, key, kinds, bool(columns), name)
        return found
