"""Chain the words that a pair shares, and lay a corridor for its alignment along the chain.

A *row* is a place in the member, and a *diagonal* is a place in the representative less the row.
"""

from distlm.core.jit import inline, step
from distlm.core.points import Array, Ints

STOP, LOW, HIGH = range(3)
"""A corridor's columns. A stretch ends before the row STOP, and joins those diagonals."""
DIAGONAL_SLOTS = 2048
"""Diagonals whose latest hit is remembered. So many stay in the first-level cache."""
_LOOKBACK = 16
"""Earlier hits that are tried as a predecessor, which keeps chaining linear, as in minimap2."""
_SLIGHT_SHIFT = 3
"""A hit this near the best chain's diagonal joins it, with no look at the others."""
_ONE_STRETCH = 24
"""The chain may wander over this many diagonals without starting another stretch."""
_LONG_SHIFT, _STEP_ROWS = 256, 64
"""Across a longer shift the corridor goes in steps of so many rows, or it would fill a square."""
_LONGEST_CROSSING = 1024
"""The rows and columns in which such a gap is placed freely."""


@inline
def _gap_cost(shift: int) -> int:
    """About the bits of evidence that a shift between two words takes away."""
    return min(shift, 16 + shift // 8)


@step
def chain(
    hits: Array, worth: int, lowest: int, highest: int, longest_gap: int, links: Ints, latest: Ints
) -> tuple[int, int, int]:
    """Return the last hit of the best chain on those diagonals, its hits, and all hits on them.

    Each hit is `worth` so many bits. `links` gets each one's score, predecessor and number, and
    `latest` the last hit on each diagonal. It may hold anything from 0 up beforehand.
    """
    best, best_score, inside = -1, 0, 0
    for i in range(len(hits)):
        row, diagonal = hits[i, 1], hits[i, 0] - hits[i, 1]
        score, before = 0, -1
        if not lowest <= diagonal <= highest:
            links[i, 0] = 0
            continue
        inside += 1
        slot = diagonal & DIAGONAL_SLOTS - 1
        same, latest[slot] = latest[slot], i
        if same >= i or hits[same, 0] - hits[same, 1] != diagonal:
            same = best
        # The many hits of a repeat must hide neither the best chain, nor this diagonal's.
        for back in range(-1, min(i, _LOOKBACK) + 1 if best >= 0 else -1):
            other = i - back if back > 0 else best if back else same
            if hits[other, 0] < hits[i, 0] and hits[other, 1] < row:
                shift = abs(hits[other, 0] - hits[other, 1] - diagonal)
                if shift <= longest_gap and links[other, 0] - _gap_cost(shift) > score:
                    score, before = links[other, 0] - _gap_cost(shift), other
            if score >= best_score - _SLIGHT_SHIFT:
                break
        links[i, 0], links[i, 1] = score + worth, before
        links[i, 2] = 1 + (links[before, 2] if before >= 0 else 0)
        if score + worth > best_score:
            best, best_score = i, score + worth
    return best, links[best, 2] if best >= 0 else 0, inside


@inline
def stretches_needed(n_hits: int, n_rows: int) -> int:
    return 3 * n_hits + n_rows // _STEP_ROWS + 1


@step
def lay_corridor(
    hits: Array, links: Ints, last: int, n_rows: int, corridor: Ints
) -> tuple[int, int]:
    """Fill `corridor` from its end. Return the place of its first stretch, and its longest gap."""
    at, longest = len(corridor) - 1, 0
    low = high = hits[last, 0] - hits[last, 1]
    corridor[at, STOP] = n_rows
    for _ in range(links[last, 2] - 1):
        before = links[last, 1]
        here, there = hits[last, 0] - hits[last, 1], hits[before, 0] - hits[before, 1]
        if max(high, there) - min(low, there) > _ONE_STRETCH:
            corridor[at, LOW], corridor[at, HIGH] = low, high
            at, low, high = at - 1, here, here
            corridor[at, STOP], longest = hits[last, 1] + 1, max(longest, abs(here - there))
            if abs(here - there) > _LONG_SHIFT:
                at, low, high = _cross(hits[before], hits[last], corridor, at), there, there
        low, high, last = min(low, there), max(high, there), before
    if high - low > _ONE_STRETCH:
        corridor[at, LOW], corridor[at, HIGH] = low, high
        at, low = at - 1, hits[last, 0] - hits[last, 1]
        corridor[at, STOP], high = hits[last, 1], low
    corridor[at, LOW], corridor[at, HIGH] = low, high
    return at, longest


@inline
def _cross(before: Array, after: Array, corridor: Ints, at: int) -> int:
    """Lay stretches over the rectangle between two hits, and return the place of the next."""
    here, there = after[0] - after[1], before[0] - before[1]
    straight = max(min(after[0] - before[0], after[1] - before[1]) - _LONGEST_CROSSING, 0)
    column, row = before[0] + straight, before[1] + straight
    while corridor[at, STOP] > row + 1:
        stop = corridor[at, STOP]
        start = max(stop - _STEP_ROWS, row + 1)
        corridor[at, LOW] = max(min(here, there), column - stop)
        corridor[at, HIGH] = min(max(here, there), after[0] - start + 1)
        at -= 1
        corridor[at, STOP] = start
    return at
