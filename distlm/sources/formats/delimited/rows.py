"""The rows in a block of delimited text, without comments and empty rows."""

import re

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array
from distlm.sources.columns.buffers import gather
from distlm.sources.formats.blocks import LF, Block
from distlm.sources.formats.delimited import cells
from distlm.sources.formats.delimited.dialect import Dialect, single_spaced
from distlm.sources.formats.delimited.quoting import (
    are_whole_rows,
    escape_bare_quotes,
    quote_vectors,
)
from distlm.sources.limits import MAX_MULTILINE_ROW_BYTES

TOTALS = "{count} {row is|rows are} labelled Total but read as data. Remove any that is a sum"
EMPTY_ROWS = "{count} {row|rows} with only empty cells {is|are} not counted among the records"
REPEATED_HEADERS = "{count} {row repeats|rows repeat} the header, as when files are joined"
JOINED_ROWS = (
    "{count} quoted {cell spans|cells span} lines that could each be a row. If a quote is stray, "
    "double it, inside quotes"
)
COMMENTED_ROWS = (
    "{count} {row starts|rows start} with '# ', and {is a comment|are comments}, not data"
)


def data_rows(block: Block, dialect: Dialect) -> tuple[bytes, Array]:
    """Return the block's records as well-quoted text, and the line on which each starts."""
    text = single_spaced(block.text) if dialect.delimiter == " " else block.text
    if dialect.has_unquoted_vectors:
        text = quote_vectors(text, dialect.delimiter)
    edges = np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8) == LF) + 1)
    lines = np.flatnonzero(~dialect.framing.is_quoted(text, edges, is_complete=True))
    if lines[-1] != len(edges) - 1:
        raise InputError(f"{block.place(int(lines[-1]))}: a quote is opened and never closed")
    edges, lines, n_lines = edges[lines], lines[:-1], np.diff(lines)
    mark = dialect.delimiter.encode()
    for row in np.flatnonzero(n_lines > 1).tolist():
        joined = text[edges[row] : edges[row + 1]]
        if cause := _fault_of_joined(joined, dialect):
            raise InputError(f"{block.place(int(lines[row]))}: {cause}")
        if {line.count(mark) + 1 for line in joined.splitlines()} == {len(dialect.names)} != {1}:
            block.notes[JOINED_ROWS] = block.notes.get(JOINED_ROWS, 0) + 1
    if dialect.has_header and len(dialect.names) > 1 and dialect.names[1].isdigit():
        # Names that are words are refused as they are parsed. Numbers would pass for data.
        header = re.escape(dialect.delimiter.join(dialect.names).encode())
        if repeats := len(re.findall(rb"\n%b(?=\n)" % header, b"\n" + text)):
            block.notes[REPEATED_HEADERS] = repeats
    if totals := (b"\n" + text).count(b"\nTotal" + mark):
        block.notes[TOTALS] = totals

    if not (kept := _are_records(text, edges, dialect, block.notes)).all():
        edges, data = gather(np.frombuffer(text, np.uint8), edges[:-1][kept], edges[1:][kept])
        text, lines = data.tobytes(), lines[kept]
    if dialect.has_bare_quotes and b'"' in text:
        text = escape_bare_quotes(text, edges, dialect.delimiter, len(dialect.names))
    return text, lines


def _fault_of_joined(row: bytes, dialect: Dialect) -> str | None:
    """Return what is wrong with a row of several lines, if anything."""
    if len(row) > MAX_MULTILINE_ROW_BYTES:
        return (
            "a row with quoted line breaks is over the limit of "
            f"{MAX_MULTILINE_ROW_BYTES >> 10} KiB. A quote may have been left open"
        )
    if are_whole_rows(row.decode().split("\n"), dialect.delimiter, len(dialect.names)):
        return "a quote is opened, and would swallow the rows after it. Double it, inside quotes"
    return None


def _are_records(text: bytes, edges: Array, dialect: Dialect, notes: dict[str, int]) -> Array:
    """Flag the rows that are neither empty nor comments, and count the doubtful among the rest."""
    mark, width = dialect.delimiter.encode(), len(dialect.names)
    filler = rb'(?:[ \t%b]|"")*+|#[^\n%b]*+|# .*' % ((re.escape(mark),) * 2)
    pattern = rb"\n(%b)(?=\n)" % (filler if width > 1 else rb"[ \t]*")
    found = {match.start(): match[1] for match in re.finditer(pattern, b"\n" + text)}
    kept = ~np.isin(edges[:-1], list(found))
    for row in np.flatnonzero(~kept).tolist():
        line = found[edges[row]].strip(b" ")
        parts = line.decode().split(dialect.delimiter)
        is_like_data = len(parts) == width > 1 and cells.is_numeric(parts[-1])
        if line[:1] not in b"#":
            notes[EMPTY_ROWS] = notes.get(EMPTY_ROWS, 0) + 1
        elif is_like_data and dialect.starts_with_words:
            if parts[0] == "#" and cells.is_numeric_column(parts[1:]):
                kept[row] = True
            else:
                notes[COMMENTED_ROWS] = notes.get(COMMENTED_ROWS, 0) + 1
    return kept
