"""The table of `Run.describe` as text, for a terminal or for a file."""

import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from distlm.core.text import one_line, printable, shortened

_FORMULA = re.compile(r"""\s*["=+\-@]""")
"""A spreadsheet would evaluate or unquote a cell that starts like this."""
_KEYWORDS_WIDTH = 48


def aligned(table: pa.Table, width: int) -> Iterator[str]:
    """A line for each cluster, of at most `width` characters."""
    names = ["cluster", "size", "keywords", "representative_text"]
    rows = [
        (str(cluster), f"{size:,}", _safe(", ".join(words)), _safe(text or ""))
        for cluster, size, words, text in zip(*(table[c].to_pylist() for c in names), strict=True)
    ]
    digits = max((len(row[1]) for row in rows), default=0) + 4
    room = min(max((len(row[2]) for row in rows), default=0), _KEYWORDS_WIDTH, width // 2)
    for cluster, size, words, text in [("cluster", "size", "keywords", "representative"), *rows]:
        middle = f"{shortened(words, max(room, 8)):{max(room, 8)}}  " * bool(room)
        yield shortened(f"{cluster:>7}{size:>{digits}}  {middle}{text}", width)


def aligned_domains(table: pa.Table, width: int) -> Iterator[str]:
    """A line for each family of domains, of at most `width` characters."""
    yield f"{'family':>7}{'domains':>11}{'proteins':>11}{'length':>8}  keywords"
    for family, size, proteins, length, words in zip(*table.to_pydict().values(), strict=True):
        line = f"{family:>7}{size:>11,}{proteins:>11,}{length:>8,}  {_safe(', '.join(words))}"
        yield shortened(line.rstrip(), width)


def tab_separated(table: pa.Table) -> Iterator[str]:
    """A line for each row, with every column."""
    yield "\t".join(table.column_names)
    for row in table.to_pylist():
        yield "\t".join(_cell(name, value) for name, value in row.items())


def in_full(table: pa.Table, cluster: int) -> Iterator[str]:
    """Several lines about one cluster."""
    (row,) = table.slice(cluster, 1).to_pylist()
    neighbours = [(str(near), table["keywords"][near].as_py()[:4]) for near in row["nearest"]]
    representative = [(row["representative"], row["representative_text"])]
    confident = row["confident"]
    fields: dict[str, list[Any]] = {
        "cluster": [cluster],
        "size": [f"{row['size']:,}"],
        "parent": [row["parent"]],
        "confident": [None if confident is None else f"{confident:.0%} of the members"],
        "keywords": [", ".join(row["keywords"]) or None],
        "domains": [", ".join(map(str, row.get("domains", ()))) or None],
        "representative": _members(representative),
        "typical": _members(zip(row["example_ids"], row["examples"], strict=True)),
        "borderline": _members(zip(row["borderline_ids"], row["borderline"], strict=True)),
        "nearest": [f"{near}  {', '.join(words)}" for near, words in neighbours],
    }
    for name, values in fields.items():
        for i, value in enumerate(value for value in values if value is not None):
            yield f"{'' if i else name:16}{printable(str(value).replace(chr(10), ' '))}".rstrip()


def _members(pairs: Any) -> list[str | None]:
    return [id if text == id else f"{id}  {text}" for id, text in pairs]


def _safe(text: str) -> str:
    return printable(one_line(text))


def _cell(name: str, value: Any) -> str:
    if isinstance(value, list):
        value = (", " if name in ("keywords", "nearest", "domains") else " | ").join(
            map(str, value)
        )
    text = "" if value is None else _safe(str(value))
    return "'" + text if _FORMULA.match(text) else text
