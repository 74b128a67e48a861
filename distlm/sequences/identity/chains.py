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
_LONGEST_GAP = 2048
_ONE_STRETCH = 24
"""The chain may wander over this many diagonals without starting another stretch."""


@inline
def _gap_cost(shift: int) -> int:
    """About the bits of evidence that a shift between two words takes away."""
    return min(shift, 16 + shift // 8)


@step
def chain(
    hits: Array, worth: int, lowest: int, highest: int, links: Ints, latest: Ints
) -> tuple[int, int]:
    """Return the last hit of the best chain among those diagonals, and its number of hits.

    Each hit is `worth` so many bits. `links` gets each one's score, predecessor and number, and
    `latest` the last hit on each diagonal. It may hold anything from 0 up beforehand.
    """
    best, best_score = -1, 0
    for i in range(len(hits)):
        row, diagonal = hits[i, 1], hits[i, 0] - hits[i, 1]
        score, before = 0, -1
        if not lowest <= diagonal <= highest:
            links[i, 0] = 0
            continue
        slot = diagonal & DIAGONAL_SLOTS - 1
        same, latest[slot] = latest[slot], i
        if same >= i or hits[same, 0] - hits[same, 1] != diagonal:
            same = best
        # The many hits of a repeat must hide neither the best chain, nor this diagonal's.
        for back in range(-1, min(i, _LOOKBACK) + 1 if best >= 0 else -1):
            other = i - back if back > 0 else best if back else same
            if hits[other, 0] < hits[i, 0] and hits[other, 1] < row:
                shift = abs(hits[other, 0] - hits[other, 1] - diagonal)
                if shift <= _LONGEST_GAP and links[other, 0] - _gap_cost(shift) > score:
                    score, before = links[other, 0] - _gap_cost(shift), other
            if score >= best_score - _SLIGHT_SHIFT:
                break
        links[i, 0], links[i, 1] = score + worth, before
        links[i, 2] = 1 + (links[before, 2] if before >= 0 else 0)
        if score + worth > best_score:
            best, best_score = i, score + worth
    return best, links[best, 2] if best >= 0 else 0


@step
def lay_corridor(hits: Array, links: Ints, last: int, n_rows: int, corridor: Ints) -> int:
    """Fill `corridor` from its end, and return the place of its first stretch."""
    at = len(corridor) - 1
    low = high = hits[last, 0] - hits[last, 1]
    corridor[at, STOP] = n_rows
    for _ in range(links[last, 2] - 1):
        before = links[last, 1]
        here, there = hits[last, 0] - hits[last, 1], hits[before, 0] - hits[before, 1]
        if max(high, there) - min(low, there) > _ONE_STRETCH:
            corridor[at, LOW], corridor[at, HIGH] = low, high
            at, low, high = at - 1, here, here
            corridor[at, STOP] = hits[last, 1] + 1
        low, high, last = min(low, there), max(high, there), before
    if high - low > _ONE_STRETCH:
        corridor[at, LOW], corridor[at, HIGH] = low, high
        at, low = at - 1, hits[last, 0] - hits[last, 1]
        corridor[at, STOP], high = hits[last, 1], low
    corridor[at, LOW], corridor[at, HIGH] = low, high
    return at
