"""Tables of results, for the terminal and for their place in docs/."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    """Markdown, from a header whose cells are separated by bars."""
    lines = [header, " | ".join(["---"] * len(header.split("|")))]
    return "\n".join(f"| {line} |" for line in lines + [" | ".join(map(str, row)) for row in rows])


def publish(name: str, text: str, page: Path | None) -> None:
    """Print a table, and put it between its marks on the page, if the page has them."""
    print(f"{name}\n\n{text}\n", flush=True)
    if page and page.exists():
        start, end = f"<!-- table: {name} -->", "<!-- end -->"
        parts = re.split(f"{start}.*?{end}", page.read_text(), flags=re.DOTALL)
        if len(parts) > 2:
            raise SystemExit(f"{page} must hold {start} at most once")
        page.write_text(f"{start}\n\n{text}\n\n{end}".join(parts))
