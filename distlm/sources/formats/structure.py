"""Signs that a text has records of several lines, in a format that is not known."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

_FEWEST_RECORDS = 3
_REGULAR = 0.8
"""The share of the cases in which a pattern must hold."""
_KEY = re.compile(
    r"\s*(?:-\s+)?([A-Z][A-Z_\d]+(?=\s|$)|[\w\" -]{1,24}?\s?[:=](?=\s|$)|[@%<\[]\W?[A-Za-z]+)"
)
_NOT_KEYS = re.compile(r"(?i)\W*(debug|info|warn(ing)?|error|fatal|trace|get|post|put|delete)\W*")
"""Lines of a log start with these, and each is a record."""
_CLOSING = re.compile(r"[^\w\s]{2,}|[})]|END\w*")
_SEQUENCE = re.compile(r"[A-Z*.-]{30,}|[acgtun-]{30,}")


def _key(line: str) -> str:
    match = _KEY.match(line)
    return match[1] if match and not _NOT_KEYS.fullmatch(match[1]) else ""


def _keys_repeat_in_order(lines: Sequence[str]) -> bool:
    keys = [key for key, _ in groupby(filter(None, map(_key, lines)))]
    if len(keys) < max(2 * _FEWEST_RECORDS, len(lines) / 20):
        return False
    pairs, usual = Counter(pairwise(keys)), Counter[str]()
    for (key, _), count in pairs.items():
        usual[key] = max(usual[key], count * (count >= _FEWEST_RECORDS))
    # Any two words alternate once their repeats are merged.
    is_telling = len(set(keys)) > 2 or len(keys) > _REGULAR * sum(map(bool, map(_key, lines)))
    return is_telling and usual.total() >= _REGULAR * (len(keys) - 1)


def sign_of_structure(lines: Sequence[str]) -> str | None:
    """Return what suggests that a file's first lines are not one record each, if anything."""
    filled = [line.rstrip() for line in lines if line.strip()]
    closings = Counter(line.strip() for line in filled if _CLOSING.fullmatch(line.strip()))
    for closing, count in closings.most_common(1):
        if count >= _FEWEST_RECORDS and 2 * closings.total() <= len(filled) <= 200 * count:
            return f"the line {closing!r} recurs"
    if _keys_repeat_in_order(filled):
        return "its lines start with keywords that recur in order"
    n_sequences = sum(bool(_SEQUENCE.fullmatch(line.strip())) for line in filled)
    n_others = sum(not re.fullmatch(r"[A-Za-z*.-]+", line.strip()) for line in filled)
    if min(n_sequences, n_others) >= max(_FEWEST_RECORDS, len(filled) / 20):
        return "sequences alternate with other lines"
    n_indented = sum(line[0] in " \t" for line in filled)
    if n_indented >= _FEWEST_RECORDS and 0.4 <= n_indented / len(filled) < 1 and filled[0][0] > " ":
        return "many lines are indented under others"
    sizes = [
        len(list(run)) for is_filled, run in groupby(lines, lambda s: bool(s.strip())) if is_filled
    ]
    for size, count in Counter(sizes).most_common(1):
        if 1 < size <= 12 and count >= max(2 * _FEWEST_RECORDS, _REGULAR * len(sizes)):
            return f"blank lines divide it into groups of {size} lines"
    return None
