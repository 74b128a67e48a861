"""Raw sequence text as upper-case residues, whatever format it came from."""

import re
from collections.abc import Callable

import numpy as np

from distlm.core.points import Array, Kind, Points, strings_from_buffers
from distlm.sources.columns.alphabet import BASES, ONLY_IN_PROTEINS
from distlm.sources.columns.buffers import gather, offsets_of
from distlm.sources.columns.rejects import Rejects
from distlm.sources.limits import MAX_LENGTH

CLEANED = (
    "{count} {sequence was|sequences were} cleaned of lower case, gaps, spaces, numbers "
    "or a final *"
)
EMPTY = "{count} {record has|records have} no residues and {is|are} unassigned"
LIKE_NUCLEOTIDE = (
    "{count} {sequence looks|sequences look} like DNA or RNA but {was|were} read as protein, "
    "like the rest"
)

_DROP, _ILLEGAL = 0, 1
_STOP = ord("*")
_UPPER = np.full(256, _ILLEGAL, np.uint8)
_UPPER[65:91] = _UPPER[97:123] = np.arange(65, 91)
_UPPER[_STOP] = _STOP
_UPPER[list(b"-.~ \t\r\n0123456789")] = _DROP
_IS_BASE = np.isin(np.arange(256), list(BASES))

# A server's complaint can be all letters, digits and spaces, which cleaning would make a peptide.
# Sequences are printed in blocks of ten, so a capitalised word of that length proves nothing.
_COMPLAINT = re.compile(
    rb"\b(?:[A-Z][a-z]{3,8}\b(?= +\w)|(?i:errors?|not found|timed out|time ?out|denied|failed|"
    rb"unavailable|exception|forbidden|unauthorized|bad gateway|too many|no such|try again)\b)"
)


def _owners(offsets: Array, positions: Array) -> Array:
    return np.searchsorted(offsets, positions, side="right") - 1


def _counts(flags: Array, offsets: Array) -> Array:
    """How many flags are set between each pair of offsets."""
    counts = np.zeros(len(offsets) - 1, np.int64)
    filled = np.flatnonzero(np.diff(offsets))
    if len(filled):
        counts[filled] = np.add.reduceat(flags, offsets[filled], dtype=np.int64)
    return counts


def _foreign_lines(lines: Array, data: Array, mapped: Array) -> Array:
    """The lines that hold something other than a sequence."""
    foreign = _counts(mapped == _ILLEGAL, lines) > 0
    spaced = np.flatnonzero(_counts(data == ord(" "), lines))
    offsets, text = gather(data, lines[spaced], lines[spaced + 1])
    text = np.insert(text, offsets[1:], ord("\n"))
    found = np.array([match.start() for match in _COMPLAINT.finditer(text.tobytes())], np.int64)
    foreign[spaced[_owners(offsets + np.arange(len(offsets)), found)]] = True
    return np.flatnonzero(foreign)


def _clean(
    lines: Array, data: Array, firsts: Array, rejects: Rejects, place: Callable[[int], str]
) -> tuple[Array, Array]:
    offsets, mapped = lines[firsts], _UPPER[data]
    foreign = _foreign_lines(lines, data, mapped)
    if len(foreign):
        line = int(foreign[0])
        text = data[lines[line] : lines[line + 1]].tobytes().decode(errors="replace")
        odd = re.search(r"[^A-Za-z0-9*.~\s-]", text, re.ASCII)
        shown = text[max(0, odd.start() - 30) if odd else 0 :][:60]
        cause = f"{odd[0]!r} is not a residue, in {shown!r}" if odd else f"{shown!r} is no sequence"
        rejects.reject(np.unique(_owners(firsts, foreign)), cause, lambda _: place(line))
    changed = _counts(mapped != data, offsets) > 0
    kept = mapped > _ILLEGAL
    offsets, data = offsets_of(_counts(kept, offsets)), mapped[kept]
    stars = np.flatnonzero(data == _STOP)
    if len(stars):
        # A star is trailing if only stars lie between it and the end of its record.
        ends = offsets[_owners(offsets, stars) + 1]
        trailing = stars[np.searchsorted(stars, ends) - np.arange(len(stars)) == ends - stars]
        changed[_owners(offsets, trailing)] = True
        offsets, data = offsets - np.searchsorted(trailing, offsets), np.delete(data, trailing)
    rejects.note(CLEANED, int((changed & ~rejects.rejected).sum()))
    return offsets, data


def _count_like_nucleotide(offsets: Array, data: Array) -> int:
    long = np.flatnonzero(np.diff(offsets) >= 60)
    suspects = long[_IS_BASE[data[offsets[long, None] + np.arange(8)]].all(axis=1)]
    offsets, data = gather(data, offsets[suspects], offsets[suspects + 1])
    return int((_counts(_IS_BASE[data], offsets) >= 0.95 * np.diff(offsets)).sum())


def string_points(
    offsets: Array, data: Array, kind: Kind, rejects: Rejects
) -> tuple[Points, Array | None]:
    """Return ``(points, valid)`` for strings that need no more cleaning."""
    lengths, limit = np.diff(offsets), MAX_LENGTH[kind]
    rejects.reject(
        np.flatnonzero(lengths > limit),
        lambda i: f"a length of {lengths[i]:,} is over the limit of {limit:,} for {kind}",
    )
    valid = rejects.settle()
    if valid is not None:
        offsets, data = gather(data, offsets[:-1][valid], offsets[1:][valid])
    return strings_from_buffers(offsets, data), valid


def sequence_points(
    lines: Array,
    data: Array,
    kind: Kind,
    rejects: Rejects,
    firsts: Array | None = None,
    place: Callable[[int], str] | None = None,
) -> tuple[Points, Array | None]:
    """Clean and check sequences, and return ``(points, valid)``.

    Line j is ``data[lines[j]:lines[j + 1]]``, and `place` names it. Record i is made of lines
    ``firsts[i]`` up to ``firsts[i + 1]``, by default of line i alone.
    """
    lines, data = lines - lines[0], data[lines[0] : lines[-1]]
    firsts = np.arange(len(lines)) if firsts is None else firsts
    offsets = lines[firsts]
    if len(data) and (data.min() < ord("A") or data.max() > ord("Z")):
        offsets, data = _clean(lines, data, firsts, rejects, place or rejects.place)
    if kind == "protein":
        rejects.note(LIKE_NUCLEOTIDE, _count_like_nucleotide(offsets, data))
    elif kind == "nucleotide":
        raw = data.tobytes()
        if any(letter in raw for letter in ONLY_IN_PROTEINS):
            odd = np.flatnonzero(np.isin(data, list(ONLY_IN_PROTEINS)))
            cause = f"{chr(data[odd[0]])!r} is not a nucleotide, and the input is DNA or RNA"
            rejects.reject(np.unique(_owners(offsets, odd)), cause)
    rejects.excuse(np.flatnonzero(np.diff(offsets) == 0), EMPTY)
    return string_points(offsets, data, kind, rejects)
