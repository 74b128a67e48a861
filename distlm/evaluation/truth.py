"""Known classes, from a file, a run or a mapping."""

import csv
import io
import os
import re
import sys
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.errors import InputError
from distlm.core.filesystem import Location, Storage
from distlm.core.points import Array
from distlm.sources.columns.names import is_id_name
from distlm.sources.files.listing import STANDARD_INPUT, is_stream, list_files, spool
from distlm.sources.formats.blocks import Framing, blocks
from distlm.sources.formats.content import open_content
from distlm.sources.formats.file import File
from distlm.sources.formats.reader import Piece
from distlm.store.folder import open_result
from distlm.store.view import RunView

_HEAD_LINES = 200
_CLASS_NAME = re.compile(
    r"(?i:(.*[_ .-])?(class|label|cluster|family|group|category|target|truth|y)([_ .-]?(id|name))?)"
)
_EXPORTED = ["row", "id", "cluster", "confidence"]


@dataclass(frozen=True)
class Truth:
    """Distinct ids, each with a class."""

    name: str
    ids: pa.Array
    classes: pa.Array


def read_truth(truth: Any, storage_options: Storage = None) -> dict[str, str]:
    """From id to class. `truth` is a file, a finished run or its folder, or a mapping."""
    found = load_truth(truth, storage_options)
    return dict(zip(found.ids.to_pylist(), found.classes.to_pylist(), strict=True))


def is_by_id(truth: Any) -> bool:
    """Whether `load_truth` takes it. A pandas Series with an index of text counts as a mapping."""
    labelled = getattr(getattr(truth, "index", None), "inferred_type", None) == "string"
    is_series = labelled and truth.ndim == 1
    return is_series or isinstance(truth, RunView | Mapping | str | os.PathLike | Location)


def load_truth(truth: Any, storage_options: Storage = None) -> Truth:
    """The same as `read_truth`, as Arrow columns."""
    if not is_by_id(truth):
        kind = type(truth).__name__
        raise InputError(f"the truth must be a file, a run or a mapping from id to class: {kind}")
    if isinstance(truth, RunView):
        return _of_run(truth, "the other run")
    if not isinstance(truth, str | os.PathLike | Location):
        pairs = [(str(id), str(name)) for id, name in truth.items() if not _is_null(name)]
        ids, classes = (pa.array([pair[i] for pair in pairs], pa.large_string()) for i in (0, 1))
        return _distinct("the truth", ids, classes, np.arange(len(ids)), "item")
    if truth == "":
        raise InputError("the truth file's name is empty")
    place = truth if isinstance(truth, Location) else Location.of(truth, storage_options)
    if _is_folder(place):
        return _of_run(RunView(open_result(place)), str(place))
    with _one_file(STANDARD_INPUT if truth == "-" else place) as file:
        return _of_text(_text(file), file.name)


def _is_folder(place: Location) -> bool:
    """By `info`, since `isdir` needs the right to list even for a file."""
    with place.explained(), suppress(FileNotFoundError):
        if place.is_local:
            return os.path.isdir(place.path)
        return not place.is_web and place.fs.info(place.path)["type"] == "directory"
    return False


def _is_null(value: Any) -> bool:
    return value is None or str(value) == "<NA>" or bool(value != value)


def _of_run(run: RunView, name: str) -> Truth:
    table = run.to_arrow()
    table = table.filter(pc.greater_equal(table["cluster"], 0))
    ids, classes = (table[c].cast(pa.large_string()).combine_chunks() for c in ("id", "cluster"))
    return _distinct(name, ids, classes, table["row"].to_numpy(), "row")


@contextmanager
def _one_file(place: Location) -> Iterator[File]:
    with ExitStack() as stack:
        if is_stream(place):
            copy = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "truth")
            if place == STANDARD_INPUT:
                yield spool(sys.stdin.buffer, "standard input", copy)
            else:
                yield spool(stack.enter_context(open(place.url, "rb")), str(place), copy)
        elif len(files := list_files(place)[0]) == 1:
            yield files[0]
        else:
            raise InputError(f"{place}: matches {len(files)} files, and the truth must be one")


def _text(file: File) -> str:
    with open_content(file) as content:
        if b"\0" in content.head():
            raise InputError(f"{file.name}: is not text. Give an id, a tab and a class a line")
        whole = Piece(file, 0, 1, 1, file.size)
        return b"".join(block.text for block in blocks(content, whole, Framing(), 0)).decode()


def _of_text(text: str, name: str) -> Truth:
    separator = _separator(text)
    rows, lines = _cells(text, separator)
    if separator == " ":
        rows = _without_empty_cells(rows)
    start, header = _preamble(rows[:_HEAD_LINES].to_pylist())
    rows, lines = rows[start:], lines[start:]
    wanted = _columns(header, name)
    width = max(len(header), 2)

    filled = _without_empty_cells(rows)
    is_used = pc.list_value_length(filled).to_numpy() > 0
    spare = _without_empty_cells(pc.list_slice(rows, width))
    is_short = pc.list_value_length(rows).to_numpy() <= max(wanted)
    is_bad = is_used & (is_short | (pc.list_value_length(spare).to_numpy() > 0))
    if not is_bad.any():
        rows, lines = rows.filter(is_used), lines[is_used]
        ids, classes = (pc.list_element(rows, column) for column in wanted)
        is_bad = pc.binary_length(ids).to_numpy() == 0
    if is_bad.any():
        bad = int(is_bad.argmax())
        shown = separator.join(rows[bad].as_py())[:80]
        raise InputError(f"{name}, line {lines[bad]}: expected an id and a class, not {shown!r}")
    # An exported run marks its unassigned records with -1, which elsewhere is a class.
    blanks = ["", "-1"] if header == _EXPORTED else [""]
    known = ~pc.is_in(classes, pa.array(blanks)).to_numpy(zero_copy_only=False)
    return _distinct(name, ids.filter(known), classes.filter(known), lines[known], "line")


def _separator(text: str) -> str:
    """The first that most lines hold, since a title or an id may hold any of the others."""
    head = re.sub(r'"[^"\n]*"', "x", text[: 1 << 16]).split("\n")[:_HEAD_LINES]
    head = [line.strip(" ") for line in head if line.strip() and not line.startswith("#")]
    counts = {mark: sum(mark in line for line in head) for mark in "\t;,"}
    if most := max(counts.values()):
        return next(mark for mark, count in counts.items() if 2 * count > most)
    return " " if all(" " in line for line in head[1:]) else "\t"


def _cells(text: str, separator: str) -> tuple[pa.Array, Array]:
    """Each row's trimmed cells, and the number of its line."""
    rows = None
    if '"' in text:
        # A quote that breaks the rules of CSV is part of an id.
        with suppress(csv.Error):
            stream = io.StringIO(text)
            reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
            found = [(row, reader.line_num) for row in reader]
            rows = pa.array([row for row, _ in found], pa.list_(pa.large_string()))
            lines = np.array([0, *(line for _, line in found[:-1])]) + 1
    if rows is None:
        whole = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
        rows, lines = pc.split_pattern(whole, separator), np.arange(len(whole)) + 1
    return pa.ListArray.from_arrays(rows.offsets, pc.utf8_trim_whitespace(rows.values)), lines


def _without_empty_cells(rows: pa.Array) -> pa.Array:
    cells = rows.flatten()
    kept = pc.binary_length(cells).to_numpy() > 0
    offsets = rows.offsets.to_numpy()
    before = np.concatenate([[0], np.cumsum(kept)])[offsets - offsets[0]]
    return pa.ListArray.from_arrays(before.astype(np.int32), cells.filter(kept))


def _preamble(head: list[list[str]]) -> tuple[int, list[str]]:
    """How many rows come before the first record, and the header among them, if any."""
    counts = Counter(cell for row in head for cell in row[1:])
    for number, row in enumerate(head):
        while row and not row[-1]:
            row = row[:-1]
        if len(row) < 2:
            continue
        is_comment = row[0].startswith("#") and len(row) > 2
        if not is_comment and _is_header(row, counts):
            return number + 1, row
        if not row[0].startswith("#") or counts[row[1]] > 1:
            return number, []
    return 0, []


def _is_header(row: list[str], counts: Counter[str]) -> bool:
    """A class called "group" comes again, and an id such as "id_1" has a digit."""
    first = row[0].lstrip("# ")
    if _CLASS_NAME.fullmatch(first) and any(map(is_id_name, row[1:])):
        return True
    if is_id_name(first) and not re.search(r"\d", first) and counts[row[1]] < 2:
        return True
    return any(_CLASS_NAME.fullmatch(cell) and counts[cell] < 2 for cell in row[1:])


def _columns(header: list[str], name: str) -> tuple[int, int]:
    """Where the id and the class are."""
    classes = [i for i, cell in enumerate(header) if _CLASS_NAME.fullmatch(cell)]
    ids = [i for i, cell in enumerate(header) if cell.lower() == "id"]
    ids = ids or [i for i, cell in enumerate(header) if is_id_name(cell) and i not in classes]
    if len(ids) == len(classes) == 1:
        return ids[0], classes[0]
    if len(header) > 2:
        raise InputError(f"{name}: has {len(header)} columns. Name two of them 'id' and 'class'")
    return 0, 1


def _distinct(name: str, ids: pa.Array, classes: pa.Array, places: Array, unit: str) -> Truth:
    if not len(ids):
        raise InputError(f"{name}: gives no record a class")
    # An accent can be typed in two ways. Ids stay as they are, because the run's do.
    coded = classes.dictionary_encode()
    names = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
    classes = pa.array(names, pa.large_string()).take(coded.indices)
    codes = ids.dictionary_encode().indices.to_numpy()
    # Codes are given in order of first appearance.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    clash = pc.index(pc.not_equal(classes, classes.take(firsts[codes])), True).as_py()
    if clash >= 0:
        first = firsts[codes[clash]]
        raise InputError(
            f"{name}, {unit} {places[clash]}: the id {ids[clash].as_py()!r} has the class "
            f"{classes[clash].as_py()!r}, but {classes[first].as_py()!r} in {unit} {places[first]}"
        )
    return Truth(name, ids.take(firsts), classes.take(firsts))
