"""Vectors that were printed as text, such as ``[0.1, 0.2]``, ``tensor([0.1, 0.2])`` or ``1 2``."""

import re

import pyarrow as pa

from distlm.sources.columns.rejects import Rejects

_BRACKETS = "[](){} \t\r\n"
_SEPARATOR = re.compile(r"\s*[,;|]\s*|\s+")
_BRACKETED = re.compile(r"\s*[\[({]\s*(?:[-+.\d]|nan|inf)[-+.,;\deEnaifNI\s]*[\])}]\s*")
# What NumPy, PyTorch, TensorFlow, JAX, R and Spark print around the numbers.
_WRAPPING = re.compile(
    r"\A\s*<tf\.Tensor:[^\[]{0,200}?numpy=|>\s*\Z"
    r"|\b(?:[a-z]{1,8}\.)?(?i:tensor|(?:device|wrapped)?array|matrix|c|list|(?:dense)?vector|"
    r"b?float\d*|u?int\d+|decimal)(?=\()"
    r"|,\s{0,40}[a-z_]{1,16}=(?:\([^()]{0,80}\)|<[^<>]{0,80}>|'[^']{0,80}'|[\w.]+)"
    r"|['\"]"
)
_SCALAR = re.compile(r"\(([^\s,()\[\]]+)\)")
_SQUARE = str.maketrans("(){}", "[][]")
_INNERMOST = re.compile(r"\[([^\[\]]*)\]")


def is_bracketed(cell: str) -> bool:
    """Return whether the cell is numbers in one pair of brackets, and nothing else."""
    return _BRACKETED.fullmatch(cell) is not None


def items_of(cell: str) -> list[str]:
    """Return the items of a printed vector. A printed matrix gives its rows one after another.

    Raises ValueError if the brackets are those of neither, as in a sparse vector.
    """
    text = _SCALAR.sub(r"\1", _WRAPPING.sub("", cell)).translate(_SQUARE)
    inside = text.strip(_BRACKETS)
    if "[" not in inside and "]" not in inside:
        return _SEPARATOR.split(inside) if inside else []
    rows = [_SEPARATOR.split(row.strip()) for row in _INNERMOST.findall(text)]
    if len(set(map(len, rows))) != 1 or _INNERMOST.sub("", text).strip(_BRACKETS + ",;"):
        raise ValueError(cell)
    return [item for row in rows for item in row]


def printed_width(cell: str) -> int:
    """Return how many numbers the cell holds, or 0 if it is not a printed vector."""
    try:
        return len([float(item) for item in items_of(cell)])
    except ValueError:
        return 0


def is_enclosed(cell: str) -> bool:
    """Return whether the cell ends as a printed container does."""
    return cell.rstrip().endswith(("]", ")", "}", ">"))


def is_vector(cell: str) -> bool:
    """Return whether the cell is a printed vector. Two bare numbers may be one, such as ``1,5``."""
    return is_bracketed(cell) or printed_width(cell) >= (2 if is_enclosed(cell) else 3)


def parse_printed(column: pa.Array, rejects: Rejects) -> pa.Array:
    """Return printed vectors as lists of numbers, and reject the cells that are none."""
    import pyarrow.compute as pc

    column = column.cast(pa.large_string())
    try:
        cells = pc.split_pattern(pc.utf8_trim(column, _BRACKETS), ",")
        values = pc.ascii_trim_whitespace(cells.values).cast(pa.float64())
        return pa.Array.from_buffers(
            pa.list_(pa.float64()), len(cells), cells.buffers()[:2], children=[values]
        )
    except pa.ArrowInvalid:
        rows: list[list[float] | None] = []
        causes = {}
        for i, cell in enumerate(column.to_pylist()):
            try:
                rows.append([float(item) for item in items_of(cell)] if cell else None)
            except ValueError:
                rows.append(None)
                causes[i] = f"{cell[:60]!r} is not a list of numbers"
                if "..." in cell:
                    causes[i] += ": printing has put '...' in place of some"
        rejects.reject_each(causes)
        return pa.array(rows, pa.list_(pa.float64()))
