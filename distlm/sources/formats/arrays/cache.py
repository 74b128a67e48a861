"""A file object for libraries that make many small reads, as those for ZIP and HDF5 do."""

from functools import lru_cache

from distlm.sources.formats.arrays.stored import seeking_reader
from distlm.sources.formats.content import Content, Cursor

_PAGE_BYTES = 128 << 10
_PAGES = 64


def paged_file(content: Content) -> Cursor:
    """Return the decompressed bytes of a file. Small reads share pages, and so share requests."""
    fetch, length = seeking_reader(content)
    page = lru_cache(_PAGES)(lambda i: fetch(i * _PAGE_BYTES, _PAGE_BYTES))

    def read_at(offset: int, size: int) -> bytes:
        if size >= _PAGE_BYTES:
            return fetch(offset, size)
        i, start = divmod(offset, _PAGE_BYTES)
        data = page(i)[start : start + size]
        return data + page(i + 1)[: size - len(data)] if len(data) < size else data

    return Cursor(read_at, 0, length)
