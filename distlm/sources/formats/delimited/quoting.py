"""Where the rows of delimited text begin, given that a quoted cell may hold line breaks.

Only a run of an odd number of quotes changes anything. At the start of a cell it opens or closes
one. Anywhere else it closes a cell or is a stray character, and both ways what follows is outside
quotes. That last case lets a shard find its footing without reading from the top of the file.
"""

import numpy as np

from distlm.core.points import Array
from distlm.sources.formats.blocks import CR, LF, Framing, line_starts
from distlm.sources.formats.content import Content
from distlm.sources.limits import MAX_MULTILINE_ROW_BYTES


class QuotedFraming(Framing):
    def __init__(self, delimiter: str) -> None:
        self._separators = [LF, CR, *(b" \t" if delimiter == " " else delimiter.encode())]

    def _odd_runs(self, raw: bytes) -> tuple[Array, Array]:
        """Where each odd run of quotes ends, and whether it stands at the start of a cell."""
        data = np.frombuffer(raw, np.uint8)
        quotes = np.flatnonzero(data == ord('"'))
        firsts = np.flatnonzero(np.diff(quotes, prepend=-2) > 1)
        lengths = np.diff(firsts, append=len(quotes))
        starts, lengths = quotes[firsts][lengths % 2 == 1], lengths[lengths % 2 == 1]
        return starts + lengths, (starts == 0) | np.isin(data[starts - 1], self._separators)

    def is_quoted(self, raw: bytes, positions: Array) -> Array:
        if b'"' not in raw:
            return np.zeros(len(positions), bool)
        ends, toggles = self._odd_runs(raw)
        flips = np.cumsum(toggles)
        inside = (flips - np.maximum.accumulate(np.where(toggles, 0, flips))) % 2 == 1
        return np.append(False, inside)[np.searchsorted(ends, positions, side="right")]

    def starts(self, raw: bytes) -> Array:
        starts = line_starts(raw)
        return starts[~self.is_quoted(raw, starts)]

    def foothold(self, content: Content, begin: int, offset: int) -> int:
        reach = 2 * MAX_MULTILINE_ROW_BYTES
        while offset - reach > begin:
            # A run of quotes that either edge of the window cuts cannot be counted.
            raw = content.stored(offset - reach, reach).lstrip(b'"')
            first, raw = offset - len(raw), raw.rstrip(b'"')
            ends, toggles = self._odd_runs(raw)
            if not toggles.all():
                return first + int(ends[~toggles][-1])
            if raw and len(ends) == 0:
                return first + len(raw) - 1
            reach *= 4
        return begin
