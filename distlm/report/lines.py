"""Lines from Arrow columns, with users' text made harmless, and sorted in bounded memory."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.columns import to_arrow, to_strings
from distlm.core.points import Array, string_buffers, strings_from_buffers
from distlm.core.text import printable

_HELD_BYTES = 64 << 20
_CHUNK_BYTES = 4 << 20
_FORMULA = r"\s*[=+\-@]"
"""A spreadsheet evaluates a cell that starts like this, unless an apostrophe comes first."""
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"
"""Characters that can steer a terminal."""


def quoted(ids: pa.Array, separator: str) -> pa.Array:
    ids = _marked(inert(ids), _FORMULA)
    # Many spreadsheets split a CSV file at semicolons.
    breaks = pc.match_substring_regex(ids, r'["\t\r\n,;]' if separator == "," else r'["\t\r\n]')
    if not breaks.true_count:
        return ids
    quoted = joined([text('"'), pc.replace_substring(ids, '"', '""'), text('"')], "")
    return pc.if_else(breaks, quoted, ids)


def unquoted(ids: pa.Array, start: str = '"') -> pa.Array:
    """For a spreadsheet, and for readers that split at every tab and give `start` a meaning."""
    return _marked(verbatim(ids), f"{start}|{_FORMULA}")


def verbatim(ids: pa.Array) -> pa.Array:
    """For programs: unchanged, but for what would end a field or steer a terminal."""
    if pc.match_substring_regex(ids, r"[\t\r\n]").true_count:
        for mark in "\t\r\n":
            ids = pc.replace_substring(ids, mark, repr(mark)[1:-1])
    return inert(ids)


def inert(texts: pa.Array) -> pa.Array:
    if not pc.match_substring_regex(texts, _CONTROL).true_count:
        return texts
    return to_strings(
        [re.sub(_CONTROL, lambda found: printable(found[0]), text) for text in texts.to_pylist()]
    )


def _marked(ids: pa.Array, start: str) -> pa.Array:
    risky = pc.match_substring_regex(ids, f"^(?:{start})")
    return pc.if_else(risky, joined([text("'"), ids], ""), ids) if risky.true_count else ids


def text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def joined(columns: list[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*columns, text(separator))


def lines(columns: list[pa.Array], separator: str) -> tuple[Array, Array]:
    """The offset of each line and of the end, and the bytes."""
    offsets, data = string_buffers(joined([joined(columns, separator), text("\n")], ""))
    return offsets, data[: offsets[-1]]


def grouped(batches: Iterable[tuple[Array, pa.Array]], n_groups: int) -> Iterator[bytes]:
    """The lines of all batches, group by group. A batch is its rising groups and its lines.

    They go to a scratch file, which is read back in that order.
    """
    with tempfile.SpooledTemporaryFile(_HELD_BYTES) as scratch:
        bounds = [np.zeros(n_groups + 1, np.int64)]
        for groups, texts in batches:
            if len(texts):
                offsets, data = lines([texts], "")
                starts = np.searchsorted(groups, np.arange(n_groups + 1))
                bounds.append(scratch.tell() + offsets[starts])
                scratch.write(data.tobytes())
        yield from _by_group(scratch, np.array(bounds))


def _by_group(scratch: IO[bytes], bounds: Array) -> Iterator[bytes]:
    """Batch b has the lines of group g from ``bounds[b, g]`` to ``bounds[b, g + 1]``."""

    def read(start: int, stop: int) -> bytes:
        scratch.seek(start)
        return scratch.read(stop - start)

    before, first = bounds.sum(axis=0), 0
    while first + 1 < len(before):
        last = int(np.searchsorted(before, before[first] + _CHUNK_BYTES, "right")) - 1
        last = max(last, first + 1)
        pieces = map(read, bounds[:, first].tolist(), bounds[:, last].tolist())
        if last == first + 1:
            yield from pieces
        else:
            lengths = np.diff(bounds[:, first : last + 1])
            data = np.frombuffer(b"".join(pieces), np.uint8)
            cells = strings_from_buffers(np.append(0, lengths.cumsum()), data)
            order = np.arange(lengths.size).reshape(lengths.shape).T
            yield string_buffers(cells.take(to_arrow(order)))[1][: len(data)].tobytes()
        first = last
