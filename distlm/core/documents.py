"""Small whole files, each of which appears complete or not at all."""

import io
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.points import Array
from distlm.core.retries import s3_error

REQUESTS_AT_ONCE = 16


def write_bytes(file: Location, content: bytes, exclusive: bool = False) -> bool:
    """Return False if the write was to be `exclusive`, and the file was there."""
    with file.explained():
        try:
            if not file.is_local:
                file.fs.pipe_file(file.path, content, mode="create" if exclusive else "overwrite")
                return True
            os.makedirs(os.path.dirname(file.path), exist_ok=True)
            if exclusive:
                with open(file.path, "xb") as stream:
                    stream.write(content)
                return True
        except FileExistsError:
            if exclusive:
                return False
            raise
        draft = f"{file.path}.{uuid.uuid4().hex[:8]}.draft"
        try:
            with open(draft, "wb") as stream:
                stream.write(content)
            os.replace(draft, file.path)
        finally:
            with suppress(FileNotFoundError):
                os.remove(draft)
    return True


def read_bytes(file: Location) -> bytes | None:
    with file.explained(), suppress(FileNotFoundError, NotADirectoryError):
        return bytes(file.fs.cat_file(file.path))
    return None


def read_required(file: Location) -> bytes:
    if (content := read_bytes(file)) is None:
        raise InputError(f"{file}: this part of the run is missing")
    return content


def names_in(folder: Location) -> list[str]:
    """A missing folder is empty, and a missing bucket is an error."""
    with folder.explained():
        try:
            found = [path.rstrip("/") for path in folder.fs.ls(folder.path, detail=False)]
        except FileNotFoundError as error:
            if s3_error(error.__cause__)[0] == "NoSuchBucket":
                raise
            return []
    return sorted(path.rpartition("/")[2] for path in found if path != folder.path)


def remove(place: Location) -> None:
    """Delete a file, or a folder with all that it holds."""
    with place.explained(), suppress(FileNotFoundError):
        if place.is_local:
            shutil.rmtree(place.path) if os.path.isdir(place.path) else os.remove(place.path)
            return
        found = place.fs.find(place.path, withdirs=not place.is_s3, detail=True)
        folders = {path for path, info in found.items() if info["type"] == "directory"}
        remove_files([place.with_path(path) for path in found.keys() - folders])
        for path in sorted(folders, reverse=True):
            # In an object store, a folder has gone with its last file.
            with suppress(OSError):
                place.fs.rmdir(path)


def remove_files(files: Sequence[Location]) -> None:
    """Delete each by a request of its own.

    fsspec's `rm` reads a name as a pattern, and takes no notice of what a bulk delete refused.
    """

    def remove_one(file: Location) -> None:
        with file.explained("cannot be deleted: "), suppress(FileNotFoundError, NotADirectoryError):
            file.fs.rm_file(file.path)

    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as threads:
        list(threads.map(remove_one, files))


def to_json(value: Any) -> bytes:
    """A dict gets a line for each entry. Indenting every number would take 60 bytes for each."""
    if not isinstance(value, dict):
        return json.dumps(value, allow_nan=False).encode() + b"\n"
    lines = []
    for key, item in value.items():
        indent = 1 if isinstance(item, dict) else None
        text = json.dumps(item, indent=indent, allow_nan=False).replace("\n", "\n ")
        lines.append(f" {json.dumps(key)}: {text}")
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_json(file: Location) -> Any:
    content = read_bytes(file)
    with _parsing(file):
        return None if content is None else json.loads(content)


def write_array(file: Location, *arrays: Array) -> None:
    """Several arrays of one length become the rows of one."""
    if len(arrays) == 1:
        np.save(buffer := io.BytesIO(), arrays[0], allow_pickle=False)
        write_bytes(file, buffer.getvalue())
        return
    rows = [np.ascontiguousarray(row, np.result_type(*arrays)) for row in arrays]
    about = np.lib.format.header_data_from_array_1_0(rows[0]) | {"shape": (len(rows), len(rows[0]))}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), about)
    write_bytes(file, b"".join([buffer.getvalue(), *(row.data for row in rows)]))


def read_array(file: Location) -> Array:
    content = read_required(file)
    with _parsing(file):
        return np.load(io.BytesIO(content), allow_pickle=False)


def write_table(file: Location, table: pa.Table) -> None:
    import pyarrow.parquet as pq

    pq.write_table(table, buffer := pa.BufferOutputStream())
    write_bytes(file, buffer.getvalue().to_pybytes())


def read_table(file: Location) -> pa.Table:
    content = read_required(file)
    with _parsing(file):
        return _parquet(pa.BufferReader(content)).read(use_threads=False)


def row_groups(stream: IO[bytes]) -> Iterator[pa.Table]:
    parquet = _parquet(stream)
    for group in range(parquet.num_row_groups):
        yield parquet.read_row_group(group, use_threads=False)


def _parquet(source: Any) -> Any:
    """A reader that keeps off Arrow's threads, if each read says so too.

    They can still hold Python's file or bytes after a read has returned. One that lets go while the
    interpreter exits cannot get the GIL, and aborts the process.
    """
    import pyarrow.parquet as pq

    return pq.ParquetFile(source, pre_buffer=False)


@contextmanager
def _parsing(file: Location) -> Iterator[None]:
    try:
        yield
    except (ValueError, EOFError, OSError) as error:
        raise InputError(f"{file}: damaged, or not written by distlm ({error})") from None
