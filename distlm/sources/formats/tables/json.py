"""JSON records: objects, or bare lists or strings that are the points themselves.

The records of a JSON document are turned into JSON Lines, and read in the same way.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns.blanks import with_later_values
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.forms import element_dtype
from distlm.sources.columns.layout import SAMPLE_ROWS, choose_layout
from distlm.sources.columns.rejects import Rejects, numbered
from distlm.sources.columns.tables import table_batch
from distlm.sources.formats.blocks import Block, Framing, blocks, head_lines
from distlm.sources.formats.content import HEAD_BYTES, Content, open_content
from distlm.sources.formats.file import File, partition_keys
from distlm.sources.formats.reader import Piece, Reader, probe, scaled
from distlm.sources.formats.tables.json_documents import JsonArray, open_document
from distlm.sources.limits import SEARCHED_BLOCKS, batch_rows

_BARE = "values"
_MISFIT = (pa.ArrowException, TypeError, ValueError, OverflowError)


@dataclass(frozen=True)
class _JsonHead:
    file: File
    records: list[dict[str, Any]]
    n_records: float
    is_bare: bool


@dataclass(frozen=True)
class _JsonLines:
    """Some records, one on a line."""

    block: Block
    numbers: Array
    """The lines that hold a record."""
    place: Callable[[int], str]
    """Names record i."""


def _filled_lines(block: Block) -> Array:
    starts, _ = block.lines
    blank = [match.start() for match in re.finditer(rb"\n[ \t]*(?=\n)", b"\n" + block.text)]
    return np.flatnonzero(~np.isin(starts, blank))


def _integer(digits: str) -> int | str:
    try:
        return int(digits)
    except ValueError:
        return digits


def _loads(line: str) -> Any:
    """Accept what Arrow's parser does: Python's refuses a number of thousands of digits."""
    try:
        return json.loads(line)
    except ValueError:
        return json.loads(line, parse_int=_integer)


def _decode(block: Block, lines: Array) -> tuple[list[Any], dict[int, str]]:
    """Return each line's value, and what is wrong with the lines that have none."""
    (starts, stops), values, causes = block.lines, [], {}
    for i, line in enumerate(lines):
        try:
            values.append(_loads(block.text[starts[line] : stops[line]].decode()))
        except (ValueError, RecursionError):
            values.append({})
            causes[i] = f"{block.shown(line)} is not one whole JSON value"
    return values, causes


def _as_record(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {_BARE: value}


def _line_place(place: Callable[[int], str], numbers: Array, i: int) -> str:
    return place(int(numbers[i]))


def _element_place(array: JsonArray, file: File, offset: int, i: int) -> str:
    with open_content(file) as content:
        return numbered(file.name, array.count_before(content, offset))(i)


def _as_lines(
    content: Content, piece: Piece, document: JsonArray | list[Any] | None
) -> Iterator[_JsonLines]:
    file = content.file
    if document is None:
        for block in blocks(content, piece, Framing(), content.text_start):
            if len(numbers := _filled_lines(block)):
                yield _JsonLines(block, numbers, partial(_line_place, block.place, numbers))
    elif isinstance(document, JsonArray):
        for text, source in document.lines(content, piece):
            block, place = (
                Block(text + b"\n", file, 0),
                partial(_element_place, document, file, source.place.offset),
            )
            block.notes = source.notes
            yield _JsonLines(block, np.arange(len(block.lines[0])), place)
    elif document:
        (start, stop), step = piece.share(len(document)), batch_rows(file.size / len(document))
        for first in range(start, stop, step):
            records = document[first : min(first + step, stop)]
            block = Block("\n".join(map(json.dumps, records)).encode(), file, 0)
            yield _JsonLines(block, np.arange(len(records)), numbered(file.name, first))


def _head(content: Content) -> _JsonHead | None:
    document = open_document(content)
    if isinstance(document, list):
        values, n = document[:SAMPLE_ROWS], float(len(document))
    else:
        size = 4 * HEAD_BYTES if document else len(head_lines(content, 20)) + content.text_start
        found = list(_as_lines(content, Piece(content.file, 0, 1, 2, 2 * size), document))
        values, faults = [], []
        for lines in found:
            more, causes = _decode(lines.block, lines.numbers[: SAMPLE_ROWS - len(values)])
            values += more
            faults += [(lines, i, cause) for i, cause in causes.items()]
        if 2 * len(faults) > len(values):
            lines, i, cause = faults[0]
            raise InputError(
                f"{lines.place(i)}: {cause}. The file is cut off, or is neither JSON nor JSON Lines"
            )
        length = content.estimate_length()
        n = sum(len(lines.numbers) for lines in found) * length / max(min(size, length), 1)
    if not values:
        return None
    return _JsonHead(
        content.file, list(map(_as_record, values)), n, not isinstance(values[0], dict)
    )


def _later(file: File, key: str) -> Iterator[pa.Array]:
    with open_content(file) as content:
        everything = _as_lines(content, Piece(file, 0, 1, 1, 0), open_document(content))
        for lines in islice(everything, SEARCHED_BLOCKS):
            for start in range(0, len(lines.numbers), SAMPLE_ROWS):
                values = _decode(lines.block, lines.numbers[start : start + SAMPLE_ROWS])[0]
                yield _column([_as_record(value).get(key) for value in values], None)[0]


def _column(values: list[Any], type: pa.DataType | None) -> tuple[pa.Array, list[int]]:
    """Return the values as an array, with null for those that do not fit, and their rows."""
    try:
        return pa.array(values, type), []
    except _MISFIT:
        pass
    types: list[pa.DataType | None] = []
    for value in values:
        try:
            types.append(_widened(pa.array([value], type).type))
        except _MISFIT:
            types.append(None)
    known = [found for found in types if found not in (None, pa.null())] or [pa.null()]
    type = type or max(dict.fromkeys(known), key=known.count)
    misfits = [i for i, found in enumerate(types) if found != type and values[i] is not None]
    kept = [value if found == type else None for value, found in zip(values, types, strict=True)]
    try:
        return pa.array(kept, type), misfits
    except _MISFIT:
        return pa.nulls(len(values), type), list(range(len(values)))


def _widened(type: pa.DataType) -> pa.DataType:
    """Early lines may hold whole numbers where later ones hold fractions."""
    if pa.types.is_list(type) and element_dtype(type) is not None:
        return pa.list_(_widened(type.value_type))
    return pa.float64() if pa.types.is_integer(type) else type


def _as_floats(value: Any, depth: int = 8) -> Any:
    """Round large whole numbers, as Arrow's parser does and its converter refuses to."""
    if isinstance(value, list) and depth:
        return [_as_floats(item, depth - 1) for item in value]
    return float(str(value)) if type(value) is int else value


def _as_id(value: Any) -> str | None:
    return value if isinstance(value, str | None) else json.dumps(value)


def _whole(block: Block, lines: Array) -> pa.Table:
    """Return every field. One whose values have no type in common is kept as JSON text."""
    records, columns = list(map(_as_record, _decode(block, lines)[0])), {}
    for key in dict.fromkeys(key for record in records for key in record):
        values = [record.get(key) for record in records]
        try:
            column = pa.array(values)
        except _MISFIT:
            column = None
        # Parquet has no type for an object without fields.
        if column is None or "struct<>" in str(column.type):
            texts = (it and it.encode(errors="replace").decode() for it in map(_as_id, values))
            column = string_array(list(texts))
        columns[key.encode(errors="replace").decode()] = column
    return pa.table(columns or {_BARE: pa.nulls(len(records))})


class JsonReader(Reader):
    """Reads JSON Lines, a JSON array, or an object that holds the records."""

    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        heads = probe(files, _head, name)
        records, self._options = heads[0].records, options
        keys = list(dict.fromkeys(key for record in records for key in record))
        arrays = [_column([record.get(key) for record in records], None)[0] for key in keys]
        names = [key.encode(errors="replace").decode() for key in keys]
        sample = with_later_values(
            pa.Table.from_arrays(arrays, names),
            options,
            lambda key: (stretch for head in heads for stretch in _later(head.file, key)),
        )
        layout = choose_layout(sample, options, heads[0].file.name, partition_keys(files))
        self._layout = layout
        self._is_bare = heads[0].is_bare and _BARE in layout.columns
        self._types = {column: _widened(sample[column].type) for column in layout.columns}
        if layout.id_column is not None and layout.id_column not in self._types:
            is_integer = pa.types.is_integer(sample[layout.id_column].type)
            self._types[layout.id_column] = pa.int64() if is_integer else pa.string()
        if layout.text_column is not None:
            self._types.setdefault(layout.text_column, pa.string())
        n = scaled(sum(head.n_records for head in heads), [head.file for head in heads], files)
        self.description = layout.describe(name, n)

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        return map(self._batch, _as_lines(content, piece, open_document(content)))

    def _batch(self, records: _JsonLines) -> Batch:
        block, lines = records.block, records.numbers
        rejects = Rejects(len(lines), records.place, self._options)
        rejects.notes.update(block.notes)
        table = self._parse(block, lines)
        if table is None:
            table = self._parse_by_line(block, lines, rejects)
        batch = table_batch(table, self._layout, rejects)
        return replace(batch, rows=_whole(block, lines)) if self._layout.whole_rows else batch

    def _parse(self, block: Block, lines: Array) -> pa.Table | None:
        text, (starts, _) = block.text, block.lines
        if self._is_bare:
            opening = b'{"%b":' % _BARE.encode()
            text = opening + text[:-1].replace(b"\n", b"}\n" + opening) + b"}"
        elif (block.data[starts[lines]] != ord("{")).any():
            return None
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(text),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
                pyarrow.json.ParseOptions(
                    pa.schema(self._types), unexpected_field_behavior="ignore"
                ),
            )
        except pa.ArrowException:
            return None
        return table if table.num_rows == len(lines) else None

    def _parse_by_line(self, block: Block, lines: Array, rejects: Rejects) -> pa.Table:
        values, causes = _decode(block, lines)
        records, arrays = list(map(_as_record, values)), []
        for name, type in self._types.items():
            column = [record.get(name) for record in records]
            if name not in self._layout.columns:
                arrays.append(string_array(list(map(_as_id, column))))
                continue
            array, misfits = _column(column, type)
            if misfits and element_dtype(type) is not None:
                array, misfits = _column(list(map(_as_floats, column)), type)
            arrays.append(array)
            for i in misfits:
                causes.setdefault(i, f"{name!r} is {json.dumps(column[i])[:60]}, not {type}")
        rejects.reject_each(causes)
        return pa.Table.from_arrays(arrays, list(self._types))
