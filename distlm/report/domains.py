"""A run's domains as text, and as data for the report's bars."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from distlm.core.columns import to_arrow
from distlm.core.points import Ints
from distlm.core.text import printable
from distlm.report.lines import lines, unquoted
from distlm.store.result import Result

_MOST_KEYWORDS = 3
"""Of a family, in the legend of the bars."""


def domain_lines(result: Result) -> Iterator[bytes]:
    """Each domain's id, first residue, last residue and family."""

    def text(table: pa.Table) -> bytes:
        names = "id", "start", "end", "family"
        ids, *rest = (table[name].cast(pa.large_string()).combine_chunks() for name in names)
        return lines([unquoted(ids), *rest], "\t")[1].tobytes()

    return map(text, result.domain_tables())


def architectures(result: Result, records: Ints) -> list[list[int]]:
    """The families of the domains of some of `Overview`'s records, in their order."""
    found = result.domains.examples["domains"].take(to_arrow(records.clip(0))).to_pylist()
    return [it[2::3] * (record >= 0) for it, record in zip(found, records.tolist(), strict=True)]


def bars(result: Result, records: Ints) -> dict[str, Any]:
    """For each of some of `Overview`'s records: its length, then each start, end and family."""
    shown = result.domains.examples.take(to_arrow(records)).to_pydict()
    used = sorted({family for domains in shown["domains"] for family in domains[2::3]})
    table = result.domains.families.to_pydict()
    return {
        "proteins": [[length, *it] for length, it in zip(*shown.values(), strict=True)],
        "families": {
            it: [table["size"][it], printable(", ".join(table["keywords"][it][:_MOST_KEYWORDS]))]
            for it in used
        },
    }
