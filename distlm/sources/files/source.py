"""Files of one format as a source: cut into shares of equal size, whatever their number."""

import glob
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.sources.base import Batch, ReadOptions, Source, Split
from distlm.sources.files.listing import STANDARD_INPUT, is_stream, list_files, spool
from distlm.sources.files.order import in_order, order_warning
from distlm.sources.files.side_files import base_names, doubts_about, is_side_name, with_companions
from distlm.sources.formats import LINES, TABLE, format_by_extension
from distlm.sources.formats.content import Content, open_content
from distlm.sources.formats.detection import detect_format, is_much_numbers
from distlm.sources.formats.file import File
from distlm.sources.formats.items import as_items
from distlm.sources.formats.reader import Piece, Reader, probe

_Listing: TypeAlias = tuple[list[File], list[File]]
"""The files to read at one location, and the others that lie there."""


@dataclass(frozen=True)
class FileSplit(Split):
    reader: Reader
    pieces: tuple[Piece, ...]

    def batches(self) -> Iterator[Batch]:
        for piece in self.pieces:
            with open_content(piece.file) as content:
                for batch in self.reader.batches(content, piece):
                    yield replace(batch, file=piece.file.name)

    def locations(self) -> tuple[Location, ...]:
        files = (piece.file for piece in self.pieces)
        return tuple(it.location for file in files for it in (file, *file.companions))


def _clash(one: File, other: File) -> InputError:
    return InputError(
        f"{one.name} and {other.name} have different formats. "
        "Name the files of one format, for example with a glob"
    )


def _refuse_other_than_lines(
    files: Sequence[File], first: File, options: ReadOptions, name: str
) -> None:
    """Any text can be read as lines, so notes that sort first would decide for the data too."""

    def check(content: Content) -> bool:
        if head := content.head().strip():
            format = detect_format(content, options)
            if format != LINES and (format != TABLE or is_much_numbers(head)):
                raise _clash(first, content.file)
        return True

    probe(files, check, name)


def _reader_for(files: Sequence[File], options: ReadOptions, name: str) -> Reader:
    formats = ((format_by_extension(file.name), file) for file in files)
    clash = list(
        {format.reader: file for format, file in formats if format and not format.is_vague}.values()
    )
    if len(clash) > 1:
        raise _clash(clash[0], clash[1])
    first = next((file for file in files if file.size), None)
    if first is None:
        raise InputError(f"{files[0].name}: is empty")
    with open_content(first) as content:
        format = detect_format(content, options)
    if format == LINES and options.kind != "text" and len(files) > 1:
        _refuse_other_than_lines(files, first, options, name)
    # The files' locations carry the credentials. The reader has no need of a second copy.
    options = replace(options, storage_options={})
    return as_items(format.load()(files, options, name), files, options, name)


def _set_aside(location: Location, kept: list[File], ignored: list[File]) -> _Listing:
    """Return a folder's listing without the files that are named like side files."""
    rest = [file for file in kept if not is_side_name(file)]
    if glob.has_magic(location.path) or len(rest) in (0, len(kept)):
        return kept, ignored
    return rest, [*ignored, *filter(is_side_name, kept)]


class FileSource(Source):
    """The files at some locations. `files` are those that are read, in order."""

    def __init__(self, locations: Sequence[Location], options: ReadOptions) -> None:
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        try:
            self._open(locations, options)
        except BaseException:
            self.close()
            raise

    def _open(self, locations: Sequence[Location], options: ReadOptions) -> None:
        name = "standard input" if locations[0] == STANDARD_INPUT else str(locations[0])
        if len(locations) > 1:
            name += f" and {len(locations) - 1} more"
        listings = [
            ([self._spool(at)], []) if is_stream(at) else list_files(at) for at in locations
        ]
        try:
            self._plan(listings, options, name)
        except InputError:
            # In a folder, labels.npy is a part of the data only if it fits the other parts.
            narrower = [
                _set_aside(at, *listing) for at, listing in zip(locations, listings, strict=True)
            ]
            if narrower == listings:
                raise
            self._plan(listings := narrower, options, name)

        about, remarks, warnings = self._reader.description, [], []
        for location, (kept, ignored) in zip(locations, listings, strict=True):
            if ignored:
                remarks.append(f"Not reading {base_names(ignored)} in {location}")
            if not glob.has_magic(location.path):
                warnings += [
                    f"{location}: {doubt}. To choose, name the files or use a glob"
                    for doubt in doubts_about(kept, ignored)
                ]
        has_ids = self._reader.has_ids or about.id_column is not None
        if options.file_order is None and not has_ids:
            given = in_order([kept for kept, _ in listings], "given")
            warnings += filter(None, [order_warning(self.files, given)])
        if about.width == 1 and len(self.files) > 1 and not (has_ids or options.columns):
            warnings.append(
                f"{name}: each number is read as one record. If each file is one vector, save "
                "the vectors as the rows of one array"
            )
        self.description = replace(
            about, remarks=(*remarks, *about.remarks), warnings=(*warnings, *about.warnings)
        )

    def _plan(self, listings: Sequence[_Listing], options: ReadOptions, name: str) -> None:
        self.files = with_companions(in_order([kept for kept, _ in listings], options.file_order))
        self._reader = _reader_for(self.files, options, name)

    def _spool(self, location: Location) -> File:
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="distlm-input-")
        path = f"{self._scratch.name}/{len(os.listdir(self._scratch.name))}"
        if location == STANDARD_INPUT:
            return spool(sys.stdin.buffer, "standard input", path)
        with location.explained(), open(location.url, "rb") as stream:
            return spool(stream, str(location), path)

    def _length(self, file: File) -> int:
        if not self._reader.splits_decoded_bytes:
            return file.size
        with open_content(file) as content:
            return content.estimate_length()

    def splits(self, n_shards: int) -> list[Split]:
        # Positions are in units of 1 / n_shards bytes, so every cut falls on a whole number.
        share = sum(max(file.size, 1) for file in self.files)
        pieces: list[list[Piece]] = [[] for _ in range(n_shards)]
        position = 0
        for file in self.files:
            whole = max(file.size, 1) * n_shards
            shards = range(position // share, (position + whole - 1) // share + 1)
            length = self._length(file) if len(shards) > 1 else file.size
            for shard in shards:
                start = max(shard * share - position, 0)
                stop = min((shard + 1) * share - position, whole)
                pieces[shard].append(Piece(file, start, stop, whole, length))
            position += whole
        return [FileSplit(self._reader, tuple(own)) for own in pieces]

    def fingerprint(self) -> dict[str, str]:
        tokens: dict[str, str] = {}
        for file in self.files:
            # URLs that differ only in their query have one name.
            tokens[file.name] = f"{tokens.get(file.name, '')} {file.token}".strip()
        if self.files != in_order([self.files], "sorted"):
            names = "\n".join(file.name for file in self.files)
            tokens["file order"] = hashlib.sha256(names.encode(errors="replace")).hexdigest()
        return tokens

    def close(self) -> None:
        if self._scratch is not None:
            self._scratch.cleanup()
