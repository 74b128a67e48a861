"""Files of one format as a source: cut into shares of equal size, whatever their number."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.sources.base import Batch, ReadOptions, Source, Split
from distlm.sources.columns.layout import listed
from distlm.sources.files.listing import STANDARD_INPUT, is_stream, list_files, spool
from distlm.sources.formats import detect_format, format_by_extension
from distlm.sources.formats.content import open_content
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece, Reader


@dataclass(frozen=True)
class FileSplit(Split):
    reader: Reader
    pieces: tuple[Piece, ...]

    def batches(self) -> Iterator[Batch]:
        for piece in self.pieces:
            with open_content(piece.file) as content:
                yield from self.reader.batches(content, piece)

    def locations(self) -> tuple[Location, ...]:
        return tuple(piece.file.location for piece in self.pieces)


class FileSource(Source):
    def __init__(self, locations: Sequence[Location], options: ReadOptions) -> None:
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        try:
            self._open(locations, options)
        except BaseException:
            self.close()
            raise

    def _open(self, locations: Sequence[Location], options: ReadOptions) -> None:
        found: dict[str, File] = {}
        remarks = []
        for location in locations:
            files, ignored = (
                ([self._spool(location)], []) if is_stream(location) else list_files(location)
            )
            found.update((file.location.url, file) for file in files)
            if ignored:
                names = sorted(os.path.basename(file.name) for file in ignored)
                remarks.append(f"Not reading {listed(names)} in {location}")
        self.files = sorted(found.values(), key=lambda file: (file.name, file.location.url))
        name = "standard input" if locations[0] == STANDARD_INPUT else str(locations[0])
        if len(locations) > 1:
            name += f" and {len(locations) - 1} more"

        by_format = {format_by_extension(file.name): file for file in self.files}
        clash = [file for format, file in by_format.items() if format and not format.is_vague]
        if len(clash) > 1:
            raise InputError(
                f"{clash[0].name} and {clash[1].name} have different formats. "
                "Name the files of one format, for example with a glob"
            )
        first = next((file for file in self.files if file.size), None)
        if first is None:
            raise InputError(f"{self.files[0].name}: is empty")
        with open_content(first) as content:
            format = detect_format(first.name, content.head(), options)
        # The files' locations carry the credentials. The reader has no need of a second copy.
        self._reader = format.load()(self.files, replace(options, storage_options={}), name)
        description = self._reader.description
        self.description = replace(description, remarks=(*remarks, *description.remarks))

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
        return tokens

    def close(self) -> None:
        if self._scratch is not None:
            self._scratch.cleanup()
