"""Signs that a text has records of several lines, in a format that is not known."""

import operator
import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

from distlm.core.errors import InputError
from distlm.sources.base import ReadOptions

_FEWEST_RECORDS = 3
_REGULAR = 0.8
"""The share of the cases in which a pattern must hold."""
_KEY = re.compile(
    r"\s*(?:-\s+)?([A-Z][A-Z_\d]+(?=\s|$)|[\w\" -]{1,24}?\s?[:=](?=\s|$)|[@%<\[]\W?[A-Za-z]+)"
)
_NOT_KEYS = re.compile(r"(?i)\W*(debug|info|warn(ing)?|error|fatal|trace|get|post|put|delete)\W*")
"""Lines of a log start with these, and each is a record."""
_CLOSING = re.compile(r"[^\w\s]{2,}|[})]|END\w*")
_RESIDUES = re.compile(
    r"[A-Z*.-]{30,}|[acgtun-]{30,}|(?:[A-Z*.-]{10} ){2}[A-Z*.-]{10}|(?:[acgtun-]{10} ){2}[acgtun]"
)
_PLAIN_SEQUENCE = re.compile(r"[A-Za-z*.-]+|(?:[A-Za-z*.-]{10} )+[A-Za-z*.-]{1,10}")
_OPENING = re.compile(r"[^\w\s]|[A-Za-z_]{1,24}(?==)|(?P<letters>[A-Z*.-]+$|[a-z]{25,}$)|")
_NUMBER = re.compile(r"[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?")
_LONGEST_RECORD = 12
"""Lines, in a record whose length is to be found by its recurrence."""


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


def _has_sequences_among_text(lines: Sequence[str], is_skipping: bool) -> bool:
    found = (match[0] for line in lines if (match := _RESIDUES.search(line)))
    n_sequences = sum(len(set(filter(str.isalpha, residues))) >= 4 for residues in found)
    n_others = sum(not _PLAIN_SEQUENCE.fullmatch(line) for line in lines)
    # A few bad lines among sequences are invalid records, which the user may skip.
    fewest = 1 if 2 * n_others >= len(lines) else _FEWEST_RECORDS
    return min(n_sequences, n_others) >= max(fewest, len(lines) / (4 if is_skipping else 20))


def _are_wrapped(groups: Sequence[Sequence[str]]) -> bool:
    """Return whether all lines have one length, but for the last of each group."""
    full = {len(line) for group in groups for line in group[:-1]}
    ends = [len(group[-1]) for group in groups if len(group) > 1]
    return len(full) == 1 and sum(end < min(full) for end in ends) >= _FEWEST_RECORDS


def _period(lines: Sequence[str]) -> int | None:
    """Return after how many lines their kinds recur, if neighbours are often of different kinds."""
    openings = (_OPENING.match(line.strip()) for line in lines)
    kinds = [match and (match.lastgroup or match[0]) for match in openings]

    def agreement(step: int) -> float:
        return sum(map(operator.eq, kinds, kinds[step:])) / (len(kinds) - step)

    steps = range(2, min(_LONGEST_RECORD, len(kinds) // (2 * _FEWEST_RECORDS)) + 1)
    return next((s for s in steps if agreement(s) >= 0.95 and agreement(1) <= 0.7), None)


def _sign_of_structure(lines: Sequence[str], is_skipping: bool) -> str | None:
    """Return what suggests that a file's first lines are not one record each, if anything."""
    filled = [line.rstrip() for line in lines if line.strip()]
    closings = Counter(line.strip() for line in filled if _CLOSING.fullmatch(line.strip()))
    for closing, count in closings.most_common(1):
        if count >= _FEWEST_RECORDS and 2 * closings.total() <= len(filled) <= 200 * count:
            return f"the line {closing!r} recurs"
    if _keys_repeat_in_order(filled):
        return "its lines start with keywords that recur in order"
    if _has_sequences_among_text([line.strip() for line in filled], is_skipping):
        return "sequences alternate with other text"
    n_indented = sum(line[0] in " \t" for line in filled)
    if n_indented >= _FEWEST_RECORDS and 0.4 <= n_indented / len(filled) < 1 and filled[0][0] > " ":
        return "many lines are indented under others"
    runs = groupby(map(str.strip, lines), bool)
    groups = [list(run) for is_filled, run in runs if is_filled]
    for size, count in Counter(map(len, groups)).most_common(1):
        if 1 < size <= _LONGEST_RECORD and count >= max(
            2 * _FEWEST_RECORDS, _REGULAR * len(groups)
        ):
            return f"blank lines divide it into groups of {size} lines"
    if _are_wrapped(groups):
        return "blank lines divide it into wrapped sequences"
    if period := _period(filled):
        return f"its lines repeat a pattern every {period} lines"
    return None


def _are_numbers(lines: Sequence[str]) -> bool:
    """Return whether most lines are a list of numbers, perhaps after a name."""
    rows = (line.split()[1:] for line in lines)
    return 2 * sum(len(row) > 1 and all(map(_NUMBER.fullmatch, row)) for row in rows) > len(lines)


def check_lines(lines: Sequence[str], name: str, options: ReadOptions) -> str | None:
    """Refuse records of several lines, unless the metric says that it is text. Return a warning."""
    if options.kind != "text" and _are_numbers(lines):
        raise InputError(
            f"{name}: its lines hold numbers, but not equally many. For a triangle of distances, "
            "use --metric precomputed, and for text, --metric levenshtein"
        )
    if sign := _sign_of_structure(lines, options.on_invalid == "skip"):
        problem = f"{name}: seems to have records of several lines: {sign}"
        if options.kind == "text":
            return f"{problem}. Each line is read as one record"
        raise InputError(
            f"{problem}. Convert it to FASTA, CSV or JSON Lines. If each line is a record of text, "
            "use --metric levenshtein"
        )
    return None
