"""JSON files that are one value: an array of records, or an object that holds them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.columns import names
from distlm.sources.formats.blocks import LF, Block, Framing, blocks
from distlm.sources.formats.content import HEAD_BYTES, Content
from distlm.sources.formats.reader import Piece
from distlm.sources.limits import BATCH_BYTES, MAX_RECORD_BYTES

_DEPTH_STEPS = np.zeros(256, np.int8)
_DEPTH_STEPS[list(b"[{")], _DEPTH_STEPS[list(b"]}")] = 1, -1
_INDENT = re.compile(rb"\n[ \t]+")
_FEWEST_KEYS = 8
"""An object with fewer keys, all of one type, is likelier a record than a collection."""


def _punctuation(raw: bytes) -> tuple[Array, Array]:
    """Return the places of the brackets and commas outside strings, and the depth after each."""
    if b"\\" in raw:
        raw = raw.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
    data = np.frombuffer(raw, np.uint8)
    places = np.flatnonzero((_DEPTH_STEPS[data] != 0) | (data == ord(",")))
    places = places[np.searchsorted(np.flatnonzero(data == ord('"')), places) % 2 == 0]
    return places, np.cumsum(_DEPTH_STEPS[data[places]], dtype=np.int64)


class _ElementFraming(Framing):
    """The elements of an array, each with the comma before it. Only the top can be entered."""

    def starts(self, raw: bytes) -> Array:
        places, depths = _punctuation(raw)
        is_open = np.minimum.accumulate(depths) == 0
        commas = places[
            (depths == 0) & is_open & (np.frombuffer(raw, np.uint8)[places] == ord(","))
        ]
        return commas[commas > 0]

    def foothold(self, content: Content, begin: int, offset: int) -> int:
        return begin


@dataclass(frozen=True)
class JsonArray:
    """A file that is one array. Shards stream it from the top, and parse their own elements."""

    begin: int

    def lines(self, content: Content, piece: Piece) -> Iterator[tuple[bytes, Block]]:
        """Yield the piece's elements as JSON Lines, each stretch with its block."""
        framing = _ElementFraming()
        for block in blocks(content, piece, framing, self.begin):
            text = block.text.strip()
            if block.ends_file:
                _, depths = _punctuation(text)
                if not text.endswith(b"]") or (depths < 0).nonzero()[0].tolist() != [
                    len(depths) - 1
                ]:
                    raise InputError(f"{content.file.name}: is cut off, or is not one JSON array")
                text = text[:-1]
            data = np.frombuffer(text.replace(b"\n", b" "), np.uint8).copy()
            data[framing.starts(text)] = LF
            yield _INDENT.sub(b"\n", data.tobytes().removeprefix(b",").lstrip(b" ")), block

    def count_before(self, content: Content, offset: int) -> int:
        """Return the number of elements before a block. It is slow, and only for messages."""
        piece = Piece(content.file, 0, offset, offset + 1, offset + 1)
        return sum(text.count(b"\n") + 1 for text, _ in self.lines(content, piece))


def _first_value(content: Content, limit: int) -> tuple[bytes, bool] | None:
    """Return the file's first value and whether more follows, or None if it is over `limit`."""
    size = HEAD_BYTES
    while True:
        head = content.head(size)
        raw = head[content.text_start :]
        places, depths = _punctuation(raw)
        if len(ends := places[depths <= 0]) and (rest := raw[ends[0] + 1 :].strip(b" \t\r\n\x1a")):
            return raw[: ends[0] + 1], bool(rest)
        if len(head) < size:
            return raw, False
        if size >= limit:
            return None
        size = min(8 * size, limit)


def open_document(content: Content) -> JsonArray | list[Any] | None:
    """Return an array to stream, or the records of another whole value, or None for JSON Lines."""
    top = content.head()[content.text_start :]
    if opening := re.match(rb'\s*\[(?=\s*["{\[])', top):
        first = _first_value(content, 4 * BATCH_BYTES)
        is_lines = first is not None and first[1] and b"\n" not in first[0].strip()
        return None if is_lines else JsonArray(content.text_start + opening.end())
    lines = top.strip().splitlines()
    if not re.match(rb"\s*[{\[]", top) or any(line[:1] in (b"{", b"[") for line in lines[1:]):
        return None
    if (first := _first_value(content, MAX_RECORD_BYTES)) is None:
        raise InputError(
            f"{content.file.name}: is one JSON object of over {MAX_RECORD_BYTES >> 20} MiB. "
            "Save its records as an array, or as JSON Lines"
        )
    try:
        return None if first[1] else _records(json.loads(Block(first[0], content.file, 0).text))
    except (ValueError, RecursionError):
        return None


def _is_collection(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list | dict)


def _with_id(key: str, value: Any) -> dict[str, Any]:
    return {"id": key} | (value if isinstance(value, dict) else {"values": value})


def _are_columns(outer: list[str], inner: list[str]) -> bool:
    """Return whether objects in an object are columns keyed by row, as pandas writes them."""
    for keys, role in ((outer, "features"), (inner, "records")):
        if found := names.series_role(keys):
            return found == role
    has_fields = any(names.is_id_name(key) or names.VECTORS.fullmatch(key) for key in inner)
    return len(inner) > len(outer) and not has_fields


def _records(document: Any) -> list[Any]:
    """Return the records in a value, which may be just one record itself."""
    if not isinstance(document, dict) or not document:
        return [document]
    keys, values = list(document), list(document.values())
    if all(isinstance(value, dict) for value in values):
        rows = list(values[0])
        if all(list(value) == rows for value in values) and _are_columns(keys, rows):
            records = [{key: document[key][row] for key in keys} for row in rows]
            return records if all(map(str.isdigit, rows)) else list(map(_with_id, rows, records))
        return list(map(_with_id, keys, values)) if len(keys) > 2 else [document]
    has_fields = any(key.lower() == "id" or names.VECTORS.fullmatch(key) for key in keys[:100])
    is_uniform = len(set(map(type, values))) == 1 and isinstance(values[0], list | str)
    if is_uniform and len(keys) >= _FEWEST_KEYS and not (has_fields and len(keys) < 100):
        return list(map(_with_id, keys, values))

    collections = [key for key in keys if _is_collection(document[key])]
    has_vector = any(isinstance(v, list) and v and isinstance(v[0], float) for v in values)
    if not collections or has_vector or isinstance(document.get("id"), str | int):
        return [document]
    first = document[collections[0]]
    if len(collections) == 1 and isinstance(first[0], dict):
        return list(first)
    columns = [k for k in keys if isinstance(document[k], list) and len(document[k]) == len(first)]
    return [{key: document[key][i] for key in columns} for i in range(len(first))]
