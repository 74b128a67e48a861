"""The order in which the files are read, which is the order of the result's rows."""

import re
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import TypedDict

from distlm.sources.base import FileOrder
from distlm.sources.formats.file import File

_DIGITS = re.compile(r"([0-9]+)")


class FileRows(TypedDict):
    """The rows of the result that came from one file: from `start` up to `stop`, exclusive."""

    name: str
    start: int
    stop: int


def file_rows(counts: Mapping[str, int]) -> list[FileRows]:
    """Return each file's rows, from the files' numbers of records in the order of reading."""
    spans = pairwise(accumulate(counts.values(), initial=0))
    return [
        FileRows(name=name, start=a, stop=b) for name, (a, b) in zip(counts, spans, strict=True)
    ]


def _by_name(file: File) -> tuple[str, str]:
    return file.name, file.location.url


def _by_number(file: File) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(file.name))]


def in_order(groups: Sequence[Sequence[File]], order: FileOrder | None) -> list[File]:
    """Return each file once. A group holds the files of one input, as the user named them."""
    given = {f.location.url: f for group in groups for f in sorted(group, key=_by_name)}
    if order == "given":
        return list(given.values())
    files = sorted(given.values(), key=_by_name)
    return sorted(files, key=_by_number) if order == "numeric" else files


def order_warning(files: Sequence[File], given: Sequence[File]) -> str | None:
    """Return a warning if the sorted `files` are not in the order that the user may expect."""
    rank = {file.location.url: i for i, file in enumerate(given)}
    surprises = [
        (a, b, "given") for a, b in pairwise(files) if rank[a.location.url] > rank[b.location.url]
    ]
    last: dict[str, File] = {}
    for file in files:
        # Only names that differ in nothing but their numbers have a numeric order.
        pattern = _DIGITS.sub("0", file.name)
        if pattern in last and _by_number(last[pattern]) > _by_number(file):
            surprises.append((last[pattern], file, "numeric"))
        last[pattern] = file
    if not surprises:
        return None
    first, second, order = surprises[0]
    return (
        f"The records have no ids, and the files are read in sorted order: {first.name} before "
        f"{second.name}. Use --file-order {order}, or see each file's rows in run.json"
    )
