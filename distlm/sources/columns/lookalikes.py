"""Columns that look like the data without being in one of its plain forms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from statistics import mean, median
from typing import TypeVar

import pyarrow as pa

from distlm.sources.columns import forms, names
from distlm.sources.columns.alphabet import look_like_peptides, look_like_spaced_sequences
from distlm.sources.columns.blanks import filled_rows
from distlm.sources.columns.packed import packed_width, unspelled
from distlm.sources.columns.printed import is_enclosed, printed_width

T = TypeVar("T")

SURE_WIDTH = 8
"""Bare numbers in a cell. Fewer may be a place, a box or a telephone number."""
_CELLS = 20
_REGULAR = 0.8
"""The share of cells of one width that shows bare numbers to be vectors."""
_FEWEST_FRACTIONS = 4
_LONG_CELL = 20
"""Characters. Less is a label or a code."""
_LONGEST_DIGEST = 64
"""Bytes of a hash, which is as even in length and as opaque as a packed vector."""
_FRACTION = re.compile(r"(?<![\w.])\d*\.\d+(?:[eE][-+]?\d+)?(?![\d.])")
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]+=*")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")


@dataclass(frozen=True)
class Lookalike:
    """A column that may be what the user wants clustered."""

    column: str
    holds: str
    """Its content, as a message describes it."""
    size: int = 0
    """About how many numbers or residues a cell has. 0 if that is not known."""
    is_named: bool = False
    """Whether it has a name that such data has."""
    is_sequence: bool = False
    is_readable: bool = False
    is_enclosed: bool = False
    """Whether its cells are printed containers, which settles that they are vectors."""


def _spread(cells: Sequence[T]) -> Sequence[T]:
    """Return a few cells from all over the sample, since its first may all be failures."""
    return cells[:: len(cells) // _CELLS + 1]


def _has_float_list(type: pa.DataType) -> bool:
    type = forms.plain_type(type)
    if forms.is_list(type) and pa.types.is_floating(forms.plain_type(type.value_type)):
        return True
    return any(_has_float_list(type.field(i).type) for i in range(type.num_fields))


def _of_bytes(name: str, cells: list[bytes], is_named: bool) -> Lookalike | None:
    lengths = set(map(len, cells))
    width = packed_width(cells)
    if not (is_named or width or (len(lengths) == 1 and max(lengths) > _LONGEST_DIGEST)):
        return None
    size = width or max(lengths) // 4
    return Lookalike(name, "raw bytes, of no known type of number", size, is_named)


def _of_strings(name: str, column: pa.Array, is_named: bool) -> Lookalike | None:
    strings = [cell for cell in forms.sample_strings(column) if not forms.is_blank(cell)]
    cells = _spread(strings)
    widths = list(map(printed_width, cells))
    widest = max(widths)
    if (is_named and widest >= 2) or (widest >= SURE_WIDTH and widths.count(widest) > 2):
        # The other cells are then failures, such as an error's text.
        cells, widths = list(compress(cells, widths)), list(filter(None, widths))
    width = int(median(widths))
    fractions = int(median(len(_FRACTION.findall(cell)) for cell in cells))
    enclosed = 2 * sum(map(is_enclosed, cells)) > len(cells)
    is_regular = widths.count(width) >= _REGULAR * len(widths)
    if width >= 2 and (enclosed or is_named or (is_regular and (fractions or width >= SURE_WIDTH))):
        return Lookalike(name, "vectors", width, is_named, is_readable=True, is_enclosed=enclosed)

    length, named_so = int(mean(map(len, cells))), bool(names.SEQUENCES.fullmatch(name))
    if look_like_spaced_sequences(strings):
        return Lookalike(name, "sequences", length, named_so, is_sequence=True, is_readable=True)
    if named_so or look_like_peptides(strings):
        return Lookalike(name, "short or unusual sequences", length, named_so, is_sequence=True)

    text = "".join(cells)
    n_digits = sum(map(str.isdigit, text))
    is_encoded = (
        len(set(map(len, cells))) == 1
        and length > 2 * _LONGEST_DIGEST
        and n_digits > 0
        and all(map(_BASE64.fullmatch, cells))
    )
    is_numeric = fractions >= _FEWEST_FRACTIONS and 4 * n_digits > len(text)
    n_packed = packed_width(list(map(unspelled, cells)))
    if n_packed or is_encoded or is_numeric or (is_named and n_digits and length >= _LONG_CELL):
        size = n_packed or (length // 8 if is_encoded else fractions)
        holds = f"text that is not a whole list of numbers, such as {cells[0][:40]!r}"
        return Lookalike(name, holds, size, is_named)
    return None


def lookalike(name: str, column: pa.Array) -> Lookalike | None:
    """Judge a column that is neither numbers nor plain vectors by its first cells."""
    is_named = bool(names.VECTORS.fullmatch(name))
    if len(rows := filled_rows(column)) == 0:
        return Lookalike(name, "nothing in its first rows", 0, True) if is_named else None
    if pa.types.is_nested(column.type):
        size = len(_FRACTION.findall(str(column[int(rows[0])].as_py())))
        if not (is_named or size >= _FEWEST_FRACTIONS or _has_float_list(column.type)):
            return None
        return Lookalike(name, f"{column.type}, which is no list of numbers", size, is_named)
    is_text = forms.form_of(column.type) == "strings"
    if not is_text and not pa.types.is_fixed_size_binary(column.type):
        return None
    cells = [column[i].as_py() for i in _spread(rows.tolist())]
    if not is_text or any(isinstance(cell, bytes) and _CONTROL.search(cell) for cell in cells):
        return _of_bytes(name, cells, is_named)
    return _of_strings(name, column.slice(rows[0]), is_named)


def is_numbers_as_text(column: pa.Array) -> bool:
    """Return whether most cells are single fractions, as when one stray word made them text."""
    if forms.form_of(column.type) != "strings":
        return False
    cells = _spread([cell for cell in forms.sample_strings(column) if not forms.is_blank(cell)])
    return 2 * sum(bool(_FRACTION.fullmatch(cell.strip(" +-"))) for cell in cells) > len(cells)


def is_substantial(column: pa.Array) -> bool:
    """Return whether a column holds more than a label in each row, as texts and images do."""
    if forms.form_of(column.type) != "strings":
        return bool(pa.types.is_nested(column.type))
    cells = forms.sample_strings(column.slice(0, _CELLS))
    return sum(map(len, cells)) > _LONG_CELL * len(cells)
