"""JSON Lines: an object on each line, or a bare list or string that is the point itself."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.base import Batch, ReadOptions
from distlm.sources.columns.buffers import string_array
from distlm.sources.columns.forms import element_dtype
from distlm.sources.columns.layout import SAMPLE_ROWS, choose_layout
from distlm.sources.columns.screening import Screen
from distlm.sources.columns.tables import table_batch
from distlm.sources.formats.blocks import Block, Framing, blocks, head_lines
from distlm.sources.formats.content import Content
from distlm.sources.formats.file import File, partition_keys
from distlm.sources.formats.reader import Piece, Reader, probe, scaled

_BARE = "values"
_MISFIT = (pa.ArrowException, TypeError, ValueError, OverflowError)


@dataclass(frozen=True)
class _Head:
    file: File
    records: list[dict[str, Any]]
    n_records: float
    is_bare: bool


def _filled_lines(block: Block) -> Array:
    starts, _ = block.lines
    blank = [match.start() for match in re.finditer(rb"\n[ \t]*(?=\n)", b"\n" + block.text)]
    return np.flatnonzero(~np.isin(starts, blank))


def _decode(block: Block, lines: Array) -> tuple[list[Any], dict[int, str]]:
    """Each line's value, and what is wrong with the lines that have none."""
    (starts, stops), values, causes = block.lines, [], {}
    for i, line in enumerate(lines):
        try:
            values.append(json.loads(block.text[starts[line] : stops[line]].decode()))
        except (ValueError, RecursionError):
            values.append({})
            causes[i] = f"{block.shown(line)} is not one whole JSON value"
    return values, causes


def _as_record(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {_BARE: value}


def _survey(content: Content) -> _Head | None:
    raw = head_lines(content, 20)
    block = Block(raw, content.file, content.text_start)
    lines = _filled_lines(block)
    if len(lines) == 0:
        return None
    values, causes = _decode(block, lines[:SAMPLE_ROWS])
    first = values[0]
    is_document = (
        len(lines) == 1
        and isinstance(first, list)
        and any(isinstance(item, dict | list) for item in first)
    )
    if is_document or 2 * len(causes) > len(values):
        raise InputError(
            f"{block.place(int(lines[min(causes, default=0)]))}: is not JSON Lines, which has one "
            "record on each line. For one JSON array, convert it with: jq -c '.[]'"
        )
    n = len(lines) * content.estimate_length() / len(raw)
    return _Head(content.file, list(map(_as_record, values)), n, not isinstance(first, dict))


def _column(values: list[Any], type: pa.DataType | None) -> tuple[pa.Array, list[int]]:
    """The values as an array, with null in place of those that do not fit, and their rows."""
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


def _as_id(value: Any) -> str | None:
    return value if isinstance(value, str | None) else json.dumps(value)


class JsonLinesReader(Reader):
    def __init__(self, files: Sequence[File], options: ReadOptions, name: str) -> None:
        heads = probe(files, _survey, name)
        records, self._options, self._is_bare = heads[0].records, options, heads[0].is_bare
        keys = list(dict.fromkeys(key for record in records for key in record))
        arrays = [_column([record.get(key) for record in records], None)[0] for key in keys]
        names = [key.encode(errors="replace").decode() for key in keys]
        sample = pa.Table.from_arrays(arrays, names)
        layout = choose_layout(sample, options, heads[0].file.name, partition_keys(files))
        self._layout = layout
        self._types = {column: _widened(sample[column].type) for column in layout.columns}
        if layout.id_column is not None and layout.id_column not in self._types:
            is_integer = pa.types.is_integer(sample[layout.id_column].type)
            self._types[layout.id_column] = pa.int64() if is_integer else pa.string()
        n = scaled(sum(head.n_records for head in heads), [head.file for head in heads], files)
        self.description = layout.describe(name, n)

    def batches(self, content: Content, piece: Piece) -> Iterator[Batch]:
        for block in blocks(content, piece, Framing(), content.text_start):
            if len(lines := _filled_lines(block)):
                yield self._batch(block, lines)

    def _batch(self, block: Block, lines: Array) -> Batch:
        place = block.place
        screen = Screen(len(lines), lambda i: place(int(lines[i])), self._options)
        screen.notes.update(block.notes)
        table = self._parse(block, lines)
        if table is None:
            table = self._parse_by_line(block, lines, screen)
        return table_batch(table, self._layout, screen)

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

    def _parse_by_line(self, block: Block, lines: Array, screen: Screen) -> pa.Table:
        values, causes = _decode(block, lines)
        records, arrays = list(map(_as_record, values)), []
        for name, type in self._types.items():
            column = [record.get(name) for record in records]
            if name not in self._layout.columns:
                arrays.append(string_array(list(map(_as_id, column))))
                continue
            array, misfits = _column(column, type)
            arrays.append(array)
            for i in misfits:
                causes.setdefault(i, f"{name!r} is {json.dumps(column[i])[:60]}, not {type}")
        screen.reject_each(causes)
        return pa.Table.from_arrays(arrays, list(self._types))
