"""Readers: whatever the user has, as a `Source` that plans splits for the shards to read."""

from typing import Any

from distlm.sources.base import Batch, Description, ReadOptions, Source, Split
from distlm.sources.files.listing import as_locations
from distlm.sources.files.source import FileSource
from distlm.sources.memory import memory_source

__all__ = ["Batch", "Description", "ReadOptions", "Source", "Split", "open_source"]


def open_source(data: Any, options: ReadOptions | None = None) -> Source:
    """Open files, folders, globs, URLs, ``"-"`` for standard input, or data in memory.

    Only metadata and the heads of a few files are read here. Close the source after use.
    """
    options = options or ReadOptions()
    if type(data).__module__.startswith("ray.data."):
        from distlm.sources.ray_data import RayDataSource

        return RayDataSource(data, options)
    locations = as_locations(data, options)
    return memory_source(data, options) if locations is None else FileSource(locations, options)
