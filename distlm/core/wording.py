"""Counts and lists of names, as messages spell them."""

import re
from collections.abc import Sequence


def counted(n: int, noun: str) -> str:
    """Return ``"1 row"`` or ``"1,200 rows"``."""
    stem = re.sub(r"(?<=[^aeiou])y$", "ie", noun) + "e" * noun.endswith("s")
    return f"{n:,} {noun if n == 1 else stem + 's'}"


def with_count(note: str, n: int) -> str:
    """Fill in a note such as ``"{count} {row is|rows are} blank"``."""
    agreed = re.sub(r"\{([^{|}]*)\|([^{|}]*)\}", r"\1" if n == 1 else r"\2", note)
    return agreed.replace("{count}", f"{n:,}")


def listed(names: Sequence[str]) -> str:
    """Return the names in quotes, without the middle of a long list."""
    shown = [*map(repr, names[:6]), "...", repr(names[-1])] if len(names) > 8 else map(repr, names)
    return ", ".join(shown)


def duration(seconds: float) -> str:
    for unit, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit:
            return f"{seconds / unit:,.0f} {name}"
    return f"{max(seconds, 1):.0f} s"
