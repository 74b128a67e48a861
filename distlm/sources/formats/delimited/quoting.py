"""Where the rows of delimited text begin, given that a quoted cell may hold line breaks.

Only a run of an odd number of quotes changes anything. At the start of a cell it opens or closes
one. Anywhere else it closes a cell or is a stray character, and both ways what follows is outside
quotes. That last case lets a shard find its footing without reading from the top of the file.

Many writers of TSV and of word vectors quote nothing, so their quotes are bare: ordinary
characters. In such a file a quote never reaches from one line with all of its cells to the next.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from distlm.core.points import Array
from distlm.sources.formats.blocks import CR, LF, Framing, line_starts
from distlm.sources.formats.content import Content
from distlm.sources.formats.delimited.cells import is_numeric
from distlm.sources.limits import MAX_MULTILINE_ROW_BYTES, MAX_RECORD_BYTES

SELDOM_QUOTED = "\t "
"""Delimiters that cells seldom hold, so that writers see no need to quote."""
_SAMPLE_LINES = 50
_SEQUENCE = re.compile(r"[A-Z*-]{10,}")

# The default of 128 KiB is less than one long vector or sequence.
csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's first line and its cells."""
    reader, line = csv.reader(lines, delimiter=delimiter), 0
    for row in reader:
        yield line, row
        line = reader.line_num


class QuotedFraming(Framing):
    """Rows of delimited text. `bare_width` is their number of cells if quotes may be bare."""

    def __init__(self, delimiter: str, bare_width: int = 0) -> None:
        self._marks = list(b" \t" if delimiter == " " else delimiter.encode())
        self._is_spaced, self._bare_width = delimiter == " ", bare_width

    def _odd_runs(self, data: Array) -> tuple[Array, Array]:
        """Return where each odd run of quotes ends, and whether it starts a cell."""
        quotes = np.flatnonzero(data == ord('"'))
        firsts = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
        lengths = np.diff(firsts, append=len(quotes))
        starts, lengths = quotes[firsts][lengths % 2 == 1], lengths[lengths % 2 == 1]
        return starts + lengths, (starts == 0) | np.isin(data[starts - 1], [LF, CR, *self._marks])

    def _whole_line_ends(self, raw: bytes, data: Array, is_complete: bool) -> Array:
        """Return the end of each line that has all of its cells, if the next line has too."""
        edges = np.concatenate([[0], line_starts(raw), [len(raw)]])
        is_mark, is_break = np.isin(data, self._marks), (data == LF) | (data == CR)
        if self._is_spaced:
            is_gap = is_mark | is_break
            is_mark = ~is_gap & np.append(True, is_gap[:-1])
        n_cells = np.diff(np.searchsorted(np.flatnonzero(is_mark), edges)) + (not self._is_spaced)
        filled = np.flatnonzero(~is_break[edges[:-1]])
        is_whole = np.append(n_cells[filled] >= self._bare_width, is_complete)
        return edges[1:][filled[is_whole[:-1] & is_whole[1:]]]

    def _events(self, raw: bytes, is_complete: bool = False) -> tuple[Array, Array]:
        """Return the places that matter, and whether each toggles quoting or surely ends it."""
        data = np.frombuffer(raw, np.uint8)
        places, toggles = self._odd_runs(data)
        if not self._bare_width or not len(places):
            return places, toggles
        ends = self._whole_line_ends(raw, data, is_complete)
        at = np.searchsorted(places, ends, side="right")
        return np.insert(places, at, ends), np.insert(toggles, at, False)

    def is_quoted(self, raw: bytes, positions: Array, is_complete: bool = False) -> Array:
        """Flag the positions within quotes. `is_complete` says that `raw` ends where a row does."""
        if b'"' not in raw:
            return np.zeros(len(positions), bool)
        places, toggles = self._events(raw, is_complete)
        flips = np.cumsum(toggles)
        inside = (flips - np.maximum.accumulate(np.where(toggles, 0, flips))) % 2 == 1
        return np.append(False, inside)[np.searchsorted(places, positions, side="right")]

    def starts(self, raw: bytes) -> Array:
        starts = line_starts(raw)
        return starts[~self.is_quoted(raw, starts)]

    def foothold(self, content: Content, begin: int, offset: int) -> int:
        reach = 2 * MAX_MULTILINE_ROW_BYTES
        while offset - reach > begin:
            # A line that the window's left edge cuts cannot be judged.
            raw = content.stored(offset - reach, reach)
            first = int(np.append(line_starts(raw), len(raw))[0])
            raw = raw[first:]
            (places, toggles), starts = self._events(raw), self.starts(raw)
            if not toggles.all():
                starts = starts[starts >= places[~toggles][0]]
            elif len(places):
                starts = starts[:0]
            else:
                starts = starts[starts > MAX_MULTILINE_ROW_BYTES]
            if len(starts):
                return offset - reach + first + int(starts[-1])
            reach *= 4
        return begin


def quote_vectors(text: bytes, delimiter: str) -> bytes:
    """Return the text with quotes around cells such as ``[0.1,0.2]``, which would be split."""
    mark = re.escape(delimiter.encode())
    cell = rb'(?<![^\n%b])((?:\w{1,9}\()?\[{1,2} *+[-+.\d][^\[\]\n"]*+\]{1,2}\)?)(?=[\n%b])'
    return re.sub(cell % (mark, mark), rb'"\1"', text)


def has_unquoted_vectors(text: bytes, delimiter: str) -> bool:
    """Return whether most lines hold a bracketed vector with the delimiter in it, unquoted."""
    if b"[" not in text:
        return False
    lines = [line + b"\n" for line in text.split(b"\n", _SAMPLE_LINES)[:-1] if line.strip()]
    quoted = (quote_vectors(line, delimiter) for line in lines if b'"' not in line)
    insides = (b"".join(line.split(b'"')[1::2]) for line in quoted)
    return 2 * sum(delimiter.encode() in inside for inside in insides) > len(lines)


def are_whole_rows(lines: Sequence[str], delimiter: str, width: int) -> bool:
    """Return whether lines that a quote joins are each a row, with data in the same places."""
    rows = [line.split(delimiter) for line in lines if line.strip()]
    if len(rows) < 2 or any(len(row) != width for row in rows):
        return False
    columns = zip(*rows, strict=True)
    return any(all(map(is_numeric, c)) or all(map(_SEQUENCE.fullmatch, c)) for c in columns)


def bare_quote_width(text: bytes, delimiter: str) -> int:
    """Return the number of cells in a row if the quotes in this text may be bare, else 0."""
    lines = text.decode().split("\n")
    sample = [line for line in lines if line.strip() and line[:2] != "# "][:_SAMPLE_LINES]
    widths = Counter(len(next(csv.reader([line], delimiter=delimiter))) for line in sample)
    width = max(widths, key=widths.__getitem__, default=0)
    if width < 2:
        return 0
    firsts = [first for first, _ in split_rows((line + "\n" for line in lines), delimiter)]
    spans = [
        lines[a:b] for a, b in zip(firsts, [*firsts[1:], len(lines)], strict=True) if b > a + 1
    ]
    if delimiter in SELDOM_QUOTED:
        openings = ([line for line in span if line.strip()][:2] for span in spans)
        fit = all(line.count(delimiter) >= width - 1 for pair in openings for line in pair)
        return width if fit else 0
    # The last span reaches the end of the text if its quote is never closed.
    closed = spans[:-1] if firsts[-1] < len(lines) - 1 else spans
    return width if closed and all(are_whole_rows(s, delimiter, width) for s in closed) else 0


def escape_bare_quotes(text: bytes, rows: Array, delimiter: str, width: int) -> bytes:
    """Return the text with bare quotes written as parsers expect. `rows` are the rows' edges."""
    mark = delimiter.encode()
    malformed = re.compile(
        rb'(?<![^\n%b])"(?:[^"\n%b]|"")*+(?!" *[\n%b])' % ((re.escape(mark),) * 3)
    )
    found = [match.start() for match in malformed.finditer(text)]
    parts, done = [], 0
    for row in np.unique(np.searchsorted(rows, found, side="right") - 1).tolist():
        start, stop = rows[row], rows[row + 1] - 1
        line = text[start:stop]
        if b"\n" in line or _is_well_quoted(line, delimiter, width):
            continue
        cells = [b'"%b"' % cell.replace(b'"', b'""') if cell[:1] == b'"' else cell
                 for cell in line.split(mark)]  # fmt: skip
        parts += [text[done:start], mark.join(cells)]
        done = stop
    return b"".join([*parts, text[done:]]) if parts else text


def _is_well_quoted(line: bytes, delimiter: str, width: int) -> bool:
    """Return whether the line is a row as it stands, with delimiters inside its quotes."""
    if line.count(delimiter.encode()) >= width:
        with suppress(csv.Error):
            cells = next(csv.reader([line.decode() + "\n"], delimiter=delimiter))
            return len(cells) >= width and not cells[-1].endswith("\n")
    return False
