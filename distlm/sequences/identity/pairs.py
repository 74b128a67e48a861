"""Align one pair where the words that it shares say that this is worth it.

A pair has up to three corridors, and the alignment of the highest score in them counts.
"""

from typing import NamedTuple

from numba import boolean, float64, int8, int64, types

from distlm.core.jit import inline, step, writes
from distlm.core.points import Array, Ints
from distlm.sequences.identity.alignment import (
    align,
    align_narrow,
    is_narrow,
    may_reach,
    may_reach_anywhere,
    room_needed,
)
from distlm.sequences.identity.chains import HIGH, LOW, STOP, chain, lay_corridor
from distlm.sequences.identity.sampling import USUAL_COVERAGE
from distlm.sequences.lanes import LANES

CHAIN, SHORT_GAPS, ALL_DIAGONALS = 1, 2, 4
"""The corridors: along the best chain, along the best with no long gap, and that for repeats."""
_LONG_GAP, _FORMAT_2_GAP = 256, 2048
"""A chain crosses such a gap for fewer words than an alignment would, so both ways are tried."""
_MOST_CELLS = 1 << 24
"""Of the corridor for repeats. That is all diagonals of about 5,000 letters, in 64 MB."""
_NEAR_DIAGONALS = 24
"""Hits within so many diagonals can only give a corridor of one stretch."""
_UNSEEN_GAPS = 16
"""Letters by which the gaps beyond a chain's ends may change the overlap."""
_DOUBT, _MOST_DOUBT, _SPARE_ERRORS = 0.4, 0.07, 3
"""The quick count overrates short gaps, so it may find more errors: a share of those allowed, but
no more than a share of the letters, and a few besides."""
_JUMP, _CLOSE = 2, 0.8
"""What a gap costs in the quick count, below that identity. Above it gaps are free, since chance
matches cannot then make up for many errors, and reads may have no errors but gaps."""


class Criteria(NamedTuple):
    identity: float
    coverage: float
    shortest_overlap: int
    is_format_2: bool
    """Runs of that format had one corridor, with no long gap."""
    scoring: tuple[Array, int, int]


CRITERIA = types.NamedTuple(
    [float64, float64, int64, boolean, types.Tuple([writes(int8), int64, int64])], Criteria
)
NEED, USUAL_NEED, WORTH, STRIDE = range(4)
"""What is known of a member's words. WORTH is the bits of evidence in one."""


class Scratch(NamedTuple):
    """Arrays that one pair after another writes to."""

    links: Ints
    latest: Ints
    corridor: Ints
    rows: Ints
    behind: Array
    cells: Array
    narrow_cells: Array


@inline
def least_coverage(coverage: float, shortest_overlap: int, length: int) -> float:
    """A low coverage does not admit overlaps that are short enough to be chance."""
    return max(coverage, min(USUAL_COVERAGE, shortest_overlap / max(length, 1)))


@inline
def _most_errors(identity: float, rows: int) -> int:
    allowed = 1 - identity
    return int((allowed + min(_DOUBT * allowed, _MOST_DOUBT)) * rows) + _SPARE_ERRORS


@inline
def _is_hopeless(
    member: Array, padded: Array, hits: Array, sampled: Array, criteria: Criteria, corridor: Ints
) -> bool:
    """Rule out most pairs by the range of their hits' diagonals, with no chain."""
    rows, length = len(member), len(padded) - 2 * LANES
    low = high = hits[0, 0] - hits[0, 1]
    for i in range(len(hits)):
        low, high = min(low, hits[i, 0] - hits[i, 1]), max(high, hits[i, 0] - hits[i, 1])
    overlap = max(
        min(min(length - high, rows) - max(-high, 0), min(length - low, rows) - max(-low, 0)), 0
    )
    # The need grows faster than the overlap, and more slowly than its square.
    need = sampled[USUAL_NEED] * (overlap / rows) ** 2
    if sampled[USUAL_NEED] > sampled[NEED] and len(hits) < need:
        return True
    if high - low > _NEAR_DIAGONALS:
        return False
    corridor[0, STOP], corridor[0, LOW], corridor[0, HIGH] = rows, low, high
    first, stop = max(-low, 0), min(length - high, rows)
    errors = _most_errors(criteria.identity, max(stop - first, 0))
    return not may_reach(member, padded, corridor[:1], first, stop, _jump(criteria), errors)


@inline
def _jump(criteria: Criteria) -> int:
    return _JUMP if criteria.identity < _CLOSE else 0


@step
def measure(
    member: Array, padded: Array, hits: Array, sampled: Array, criteria: Criteria, scratch: Scratch
) -> tuple[int, int]:
    """Return the matches and columns of a pair within the threshold, or else no columns.

    Negative columns ask for so many `Scratch.cells`.
    """
    if _is_hopeless(member, padded, hits, sampled, criteria, scratch.corridor):
        return 0, 0
    kinds, best = CHAIN, (-(1 << 62), 0, 0, 0)
    while kinds:
        kind = kinds & -kinds
        at, others = _screen(member, padded, hits, sampled, criteria, kind, scratch)
        kinds, corridor = kinds - kind | others, scratch.corridor[at:]
        if at < 0:
            continue
        if is_narrow(corridor):
            cells = scratch.narrow_cells
            found = align_narrow(member, padded, corridor, criteria.scoring, cells, scratch.rows)
        elif room_needed(corridor) <= len(scratch.cells):
            found = align(member, padded, corridor, criteria.scoring, scratch.cells, scratch.rows)
        else:
            return 0, -room_needed(corridor)
        best = found if found[0] > best[0] else best
    _, matches, columns, letters = best
    least = least_coverage(criteria.coverage, criteria.shortest_overlap, len(member))
    is_within = columns > 0 and matches / columns >= criteria.identity
    return matches, columns if is_within and letters / len(member) >= least else 0


@inline
def _screen(
    member: Array,
    padded: Array,
    hits: Array,
    sampled: Array,
    criteria: Criteria,
    kind: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Lay a corridor of that `kind`.

    Return where it starts in `scratch`, or -1 if it is not worth aligning, and the other kinds
    that are worth trying.
    """
    rows, length, corridor = len(member), len(padded) - 2 * LANES, scratch.corridor
    least = least_coverage(criteria.coverage, criteria.shortest_overlap, rows) * rows
    reach = int(rows - least * criteria.identity) + _UNSEEN_GAPS
    lowest, highest = -reach, length - rows + reach
    jump = _jump(criteria)
    if kind == ALL_DIAGONALS:
        # A narrower band still holds every phase of a repeat whose unit it spans.
        at, half = len(corridor) - 1, max(_MOST_CELLS // rows, LANES) // 2
        middle = min(max(corridor[at, LOW], min(length - rows, 0)), max(length - rows, 0))
        corridor[at, LOW] = max(lowest, middle - half)
        corridor[at, HIGH], corridor[at, STOP] = min(highest, middle + half), rows
        limits = int(least), max(jump, 1), _most_errors(criteria.identity, int(least))
        is_worth = may_reach_anywhere(
            member, padded, corridor[at:], *limits, scratch.rows, scratch.behind
        )
        return at if is_worth else -1, 0
    gap = _LONG_GAP if kind == SHORT_GAPS else rows + length
    gap = _FORMAT_2_GAP if criteria.is_format_2 else gap
    last, size, inside = chain(
        hits, sampled[WORTH], lowest, highest, gap, scratch.links, scratch.latest
    )
    others = 0
    if 2 * inside > 3 * size and kind == CHAIN and not criteria.is_format_2:
        # Hits beside the chain, and far more than chance gives, mean that the words repeat.
        chance = rows / sampled[STRIDE] * (highest - lowest) / (1 << sampled[WORTH])
        others = ALL_DIAGONALS if inside - size >= size / 2 + 8 * chance + 2 else 0
    if not size or (size < sampled[NEED] and not others):
        return -1, 0
    at, longest = lay_corridor(hits, scratch.links, last, rows, corridor)
    others |= SHORT_GAPS if longest > _LONG_GAP and not criteria.is_format_2 else 0
    first, stop = max(-corridor[at, LOW], 0), min(length - corridor[-1, HIGH], rows)
    wander = corridor[at, HIGH] - corridor[at, LOW] + corridor[-1, HIGH] - corridor[-1, LOW]
    if size < sampled[NEED] or stop - first + wander + _UNSEEN_GAPS < least:
        return -1, others
    errors = _most_errors(criteria.identity, stop - first)
    is_worth = may_reach(member, padded, corridor[at:], first, stop, jump, errors)
    return at if is_worth else -1, others
