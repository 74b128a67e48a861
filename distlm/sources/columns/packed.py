"""Vectors packed as the bytes of their numbers, raw or spelled in hex, base64 or Python's way."""

import base64
import codecs
import re
from collections.abc import Sequence

import numpy as np

_HEX = re.compile(r"(?:\\x|0x)?((?:[0-9a-fA-F]{2})+)")
_BASE64 = re.compile(r"(?:b')?((?:[\w+/-]{4})+(?:[\w+/-]{2}==|[\w+/-]{3}=)?)'?", re.ASCII)
_LITERAL = re.compile(r"""b(['"])([ -~]*)\1""")
_FEWEST_BYTES = 16
_ORDINARY = 0.85
"""The share of floats whose size is ordinary. Of a hash's bytes, a third look so."""


def unspelled(cell: str) -> bytes:
    """Return the bytes that a cell spells, or none if it is other text."""
    if match := _HEX.fullmatch(cell):
        return bytes.fromhex(match[1])
    if (match := _BASE64.fullmatch(cell)) and re.search("[a-z]", match[1]):
        return base64.urlsafe_b64decode(match[1])
    if match := _LITERAL.fullmatch(cell):
        # Only the escapes that Python prints, since it warns of unknown ones.
        known = re.sub(r"(\\x[0-9a-f]{2}|\\[\\'tnr])|\\", r"\1", match[2])
        return codecs.decode(known, "unicode_escape").encode("latin-1")
    return b""


def packed_width(cells: Sequence[bytes]) -> int:
    """Return how many floats each cell seems to hold, or 0 if they are not floats."""
    length = len(cells[0])
    if length < _FEWEST_BYTES or any(len(cell) != length for cell in cells):
        return 0
    data = np.frombuffer(b"".join(cells), np.uint8)
    if data.max() < 0x80:
        return 0
    for size in (2, 4, 8):
        # A little-endian float's last byte holds its sign and the top of its exponent.
        exponents = data[size - 1 :: size] & 0x7F
        exponents = exponents[exponents > 0]
        n_ordinary = ((exponents >= 0x24) & (exponents < 0x50)).sum()
        if length % size == 0 and n_ordinary > max(_FEWEST_BYTES, _ORDINARY * len(exponents)):
            return length // size
    return 0
