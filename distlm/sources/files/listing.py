"""From what the user named to a sorted list of files, using metadata alone."""

import glob
import hashlib
import os
import re
import stat
from collections.abc import Iterator
from typing import IO, Any

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.sources.base import ReadOptions
from distlm.sources.files.side_files import data_files, with_companions, without_runs
from distlm.sources.formats import format_by_extension
from distlm.sources.formats.file import File

STANDARD_INPUT = Location("-")

_URL = re.compile(r"[a-z][a-z0-9+]*://\S", re.IGNORECASE)
_REMOTE_VERSIONS = ("ETag", "etag", "generation", "md5Hash", "LastModified", "mtime", "created")


def _names_files(text: str) -> bool:
    if _URL.match(text):
        return True
    if len(text) > 4096 or "\0" in text:
        return False
    path = os.path.expanduser(text)
    if os.path.isfile(path) or format_by_extension(text):
        return True
    # A bare word such as "docs" or "*" is likelier to be data than to mean what it matches here.
    return ("/" in text or "." in text.strip(".")) and any(glob.iglob(path, recursive=True))


def as_locations(data: Any, options: ReadOptions) -> list[Location] | None:
    """The places that `data` names, or None if it is the data itself."""

    def is_place(item: Any) -> bool:
        if isinstance(item, str):
            return options.kind != "objects" and _names_files(item)
        return isinstance(item, os.PathLike | Location)

    if isinstance(data, str | os.PathLike | Location):
        data = [data]
    elif not (isinstance(data, list | tuple) and data and all(map(is_place, data))):
        return None

    def locate(item: Any) -> Location:
        if isinstance(item, Location):
            return item
        if item == "":
            raise InputError("the input's name is empty")
        return STANDARD_INPUT if item == "-" else Location.of(item, options.storage_options)

    return [locate(item) for item in data]


def _is_hidden(relative: str) -> bool:
    """Writers leave ``_SUCCESS``, ``.crc`` files and ``_temporary`` folders beside the parts."""
    return any(
        (part.startswith(("_", ".", "~$")) and "=" not in part)
        or part.endswith((".crc", "$folder$"))
        for part in relative.split("/")
    )


def _local_file(path: str) -> File:
    status = os.stat(path)
    return File(Location(path), path, status.st_size, f"{status.st_size}:{status.st_mtime_ns}")


def _raise(error: OSError) -> None:
    raise error


def _local_files(path: str) -> Iterator[File]:
    if os.path.isdir(path):
        for folder, folders, names in os.walk(path, onerror=_raise, followlinks=True):
            folders[:] = [name for name in folders if not _is_hidden(name)]
            yield from (_local_file(f"{folder}/{name}") for name in names if not _is_hidden(name))
    elif os.path.exists(path) or not glob.has_magic(path):
        yield _local_file(path)
    else:
        fixed = _fixed_part(path)
        for match in glob.iglob(path, recursive=True):
            if not _is_hidden(match[len(fixed) :]):
                yield from _local_files(match)


def _fixed_part(pattern: str) -> str:
    """The folders of a glob that come before its first wildcard."""
    return pattern[: re.split(r"[*?[]", pattern)[0].rfind("/") + 1]


def _remote_files(location: Location) -> Iterator[File]:
    fs, path = location.fs, location.path

    def file(at: Location, info: dict[str, Any]) -> File:
        if info.get("size") is None:
            raise InputError(f"{at}: the server does not tell its size. Download it first")
        version = next((info[key] for key in _REMOTE_VERSIONS if info.get(key)), "")
        return File(at, str(at), info["size"], f"{info['size']}:{version}")

    if location.is_web:
        yield file(location, fs.info(path, versioned=True))
        return
    if glob.has_magic(path) and not fs.exists(path):
        fixed, found = _fixed_part(path), fs.glob(path, detail=True)
    else:
        info = fs.info(path)
        if info["type"] != "directory":
            yield file(location, info)
            return
        fixed, found = path, {path: info}
    for name, info in found.items():
        inside = fs.find(name, detail=True) if info["type"] == "directory" else {name: info}
        for member, details in inside.items():
            is_file = details["type"] != "directory" and not member.endswith("/")
            if is_file and not _is_hidden(member[len(fixed) :]):
                yield file(location.with_path(member), details)


def list_files(location: Location) -> tuple[list[File], list[File]]:
    """The files to read at one location, and the others that were found there."""
    with location.explained():
        found = list(_local_files(location.url) if location.is_local else _remote_files(location))
    found = list({file.name: file for file in found}.values())
    if not found:
        raise InputError(f"{location}: no files found")
    found = with_companions(without_runs(found))
    # A glob says exactly what is wanted, so nothing that it matches is left out.
    files = found if glob.has_magic(location.path) else data_files(found)
    kept = {file.name for file in files}
    return files, [file for file in found if file.name not in kept]


def is_stream(location: Location) -> bool:
    """Whether it can be read only once, as standard input and a shell's ``<(...)`` can."""
    if location == STANDARD_INPUT or location.url == "/dev/stdin":
        return True
    try:
        return location.is_local and stat.S_ISFIFO(os.stat(location.url).st_mode)
    except (OSError, ValueError):
        return False


def spool(stream: IO[bytes], name: str, path: str) -> File:
    """Copy a stream to `path`, so that every shard can read it, and read it again."""
    digest, location = hashlib.sha256(), Location(path)
    with location.explained(), open(path, "wb") as copy:
        while chunk := stream.read(1 << 20):
            digest.update(chunk)
            copy.write(chunk)
        return File(location, name, copy.tell(), digest.hexdigest())
