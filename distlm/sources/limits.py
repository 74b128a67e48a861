"""How large a record may be, and how much is read at a time."""

from distlm.core.errors import InputError

BATCH_BYTES = 4 << 20
SEARCHED_BLOCKS = 2
"""Of text, searched on the driver for the first value of a column that starts empty."""

MAX_LENGTH = {"protein": 100_000, "nucleotide": 100_000_000, "text": 10_000_000}
MAX_DENSE_WIDTH = 1 << 20
WIDEST_DENSIFIED = 1024
"""Wider sparse vectors in a file stay sparse. The width decides, so no sample can sway it."""
MAX_RECORD_BYTES = 128 << 20
MAX_MULTILINE_ROW_BYTES = 256 << 10
"""A CSV row with a quoted line break. A shard looks back this far to tell if it starts in one."""
TEXT_BYTES = 600
"""Of the text that describes a record. The rest is not kept."""


def check_width(width: int, name: str) -> None:
    if width < 1:
        raise InputError(f"{name}: the vectors hold no numbers")
    if width > MAX_DENSE_WIDTH:
        raise InputError(
            f"{name}: vectors of {width:,} numbers are over the limit of {MAX_DENSE_WIDTH:,}"
        )


def batch_rows(row_bytes: float) -> int:
    return max(1, int(BATCH_BYTES // max(row_bytes, 16)))
