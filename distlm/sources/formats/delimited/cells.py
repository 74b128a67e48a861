"""What a cell of delimited text holds, as people and spreadsheets write it."""

import re
import unicodedata
from collections.abc import Sequence

from distlm.core.errors import InputError
from distlm.sources.columns.printed import is_vector

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "?")

_FLAGS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?(?:(?:\d++[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A)
_DRESSED = re.compile(r"[-+(]?[$€£¥]? ?[-+]?\d+(?:[., '’]\d{3})*(?:[.,]\d+)? ?[%$€£¥)-]?")  # noqa: RUF001
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_PADDED = re.compile(r"0\d+")


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    return cell.strip().strip('"').removeprefix("'")


def is_number(cell: str) -> bool:
    """True also for ``1,234.5`` and ``5%``, so that such a column is refused and not left out."""
    cell = _tidy(cell)
    return bool(_NUMBER.fullmatch(cell) or _DRESSED.fullmatch(cell)) or cell.lower() in _FLAGS


def is_numeric(cell: str) -> bool:
    """Return whether the cell is a number or a printed vector."""
    return is_number(cell) or is_vector(cell)


def is_vector_column(cells: Sequence[str]) -> bool:
    """Return whether the first and last of the cells that hold anything are printed vectors."""
    present = [cell for cell in cells if cell not in MISSING and cell != "[]"]
    return bool(present) and all(
        not is_number(c) and is_vector(c) for c in (present[0], present[-1])
    )


def is_numeric_column(cells: Sequence[str]) -> bool:
    """Half is enough: a few bad cells must be reported, and not make the column text."""
    present = [cell for cell in cells if cell.strip() not in MISSING]
    return bool(present) and 2 * sum(map(is_number, present)) >= len(present)


def has_fractions(cells: Sequence[str]) -> bool:
    return any(is_number(cell) and ("." in cell or "," in cell) for cell in cells)


def is_zero_padded(cells: Sequence[str]) -> bool:
    return any(_PADDED.fullmatch(cell) for cell in cells) and not has_fractions(cells)


def decimal_marks(cells: Sequence[str], delimiter: str, name: str) -> str:
    """The characters that may be the decimal mark in these numbers, the likelier one first."""
    commas = [cell for cell in map(_tidy, cells) if "," in cell and _NUMBER.fullmatch(cell)]
    n_points = sum("." in cell and "," not in cell for cell in cells)
    if len(commas) <= n_points:
        return ".," if delimiter == ";" and not n_points else "."
    if delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for cell in commas):
        raise InputError(
            f"{name}: the comma in {commas[0]!r} could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator"
        )
    return ","


def parse_number(cell: str, marks: str) -> float | None:
    """None for a missing value. ValueError for anything that is not plainly a number."""
    cell = _tidy(cell)
    if cell in MISSING:
        return None
    if cell.lower() in _FLAGS:
        return _FLAGS[cell.lower()]
    if not _NUMBER.fullmatch(cell) or any(mark in cell for mark in ".," if mark not in marks):
        raise ValueError(cell)
    return float(cell.replace(",", "."))
