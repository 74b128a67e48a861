"""One input file, as a listing describes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from distlm.core.filesystem import Location

_EXTENSION = re.compile(r"\.(\w+?)(\.(gz|gzip|bgz|bz2|xz|zst|zstd))?$", re.IGNORECASE)


@dataclass(frozen=True)
class File:
    location: Location
    name: str
    """The file as messages call it."""
    size: int
    token: str
    """Changes when the content does."""
    companions: "tuple[File, ...]" = ()
    """The barcodes and the features of a matrix that Cell Ranger wrote."""


def partitions(name: str) -> dict[str, str]:
    """Return the columns and values that a file's Hive-style ``key=value`` folders stand for."""
    return dict(re.findall(r"/([^/=]+)=([^/]*)(?=/)", name))


def partition_keys(files: Sequence[File]) -> set[str]:
    return {key for file in files for key in partitions(file.name)}


def extension_of(name: str) -> str:
    """Return a name's extension in lower case, without that of any compression."""
    match = _EXTENSION.search(name)
    return match[1].lower() if match else ""


def without_extension(name: str) -> str:
    return _EXTENSION.sub("", name)
