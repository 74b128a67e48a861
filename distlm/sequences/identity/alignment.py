"""Align a member with a representative inside a corridor, with affine gaps and free end gaps.

One lane holds one diagonal. The representative comes with `LANES` codes of `OUTSIDE` on each side.
"""

from typing import Any

import numpy as np

from distlm.core.jit import inline, step
from distlm.core.points import Array, Ints
from distlm.core.simd import add, maximum, multiply, store, subtract
from distlm.sequences import lanes
from distlm.sequences.identity.alphabets import LETTERS
from distlm.sequences.identity.chains import HIGH, LOW, STOP
from distlm.sequences.lanes import LANES, down_1, greatest, load, pick, running_maximum, splat

_MARGIN = 19
"""Diagonals on each side of a stretch. With its own 25, they fill the 64 lanes."""
_BLOCK = 8
"""Rows between two gaps in the quick count. With fewer, chance matches would pass any pair."""
_UNREACHED = -(1 << 29)
_RAMP = np.arange(LANES, dtype=np.int32)
_BYTES = np.zeros(1, np.int8)
NARROW_ROWS, _NARROW_UNREACHED = 2700, -30_000
"""The scores of so many rows fit in 16 bits, and stay above that."""
_NARROW_RAMP = np.arange(LANES, dtype=np.int16)


@inline
def _facing(padded: Array, place: int) -> Any:
    """The representative's codes from `place` on, however far outside it that is."""
    return load(padded, min(max(place + LANES, 0), len(padded) - LANES))


@inline
def _band(corridor: Ints, stretch: int) -> tuple[int, int]:
    """The first diagonal that a stretch aligns, and how many."""
    low, high = corridor[stretch, LOW], corridor[stretch, HIGH]
    width = (high - low + 2 * _MARGIN + LANES) // LANES * LANES
    return (low + high + 1 - width) >> 1, width


@inline
def _matches(member: Array, padded: Array, start: int, size: int, low: int) -> Any:
    """On each diagonal from `low` on, in so many rows from `start`."""
    at = min(max(start + low + LANES, 0), len(padded) - LANES - size)
    matches = splat(_BYTES, 0)
    for row in range(size):
        letter = splat(padded, member[np.uint64(start + row)])
        matches = subtract(matches, lanes.equal(load(padded, at + row), letter))
    return matches


@step
def may_reach(
    member: Array, padded: Array, corridor: Ints, first: int, last: int, jump: int, most_errors: int
) -> bool:
    """Whether, by a quick estimate, the rows from `first` to `last` have few enough errors.

    Its path may change diagonal only between blocks of rows, at the cost of `jump` errors.
    """
    errors, floor = 0, splat(_BYTES, -jump)
    for stretch in range(len(corridor)):
        low, width = _band(corridor, stretch)
        stop, behind = min(corridor[stretch, STOP], last), splat(_BYTES, 0)
        # A long gap could lie anywhere in a wide stretch, which gets the benefit of the doubt.
        if corridor[stretch, HIGH] - corridor[stretch, LOW] < LANES - 2:
            low += (width - LANES) // 2
            for start in range(first, stop, _BLOCK):
                size = min(_BLOCK, stop - start)
                # With a constant size, the compiler unrolls the loop.
                if size == _BLOCK:
                    matches = _matches(member, padded, start, _BLOCK, low)
                else:
                    matches = _matches(member, padded, start, size, low)
                if jump:
                    matches = add(behind, matches)
                    most = greatest(matches)
                    behind = maximum(subtract(matches, splat(_BYTES, most)), floor)
                else:
                    # No block then waits for the one before.
                    most = greatest(matches)
                errors += size - most
                if errors > most_errors:
                    return False
        first = max(first, stop)
    return True


@step
def may_reach_anywhere(
    member: Array,
    padded: Array,
    corridor: Ints,
    n_rows: int,
    jump: int,
    most_errors: int,
    rows: Ints,
    behind: Array,
) -> bool:
    """`may_reach` for any `n_rows` consecutive rows, in a corridor of one stretch of any width.

    `rows` gets the errors before each block, and `behind` a byte for each diagonal.
    """
    (low, width), floor = _band(corridor, 0), splat(_BYTES, -jump)
    for lane in range(0, width, LANES):
        store(behind, lane, splat(_BYTES, 0))
    blocks, wanted = len(member) // _BLOCK, n_rows // _BLOCK - 1
    first = most = rows[0, 0] = 0
    for block in range(blocks):
        if block - first >= wanted:
            return True
        best, earlier = floor, splat(_BYTES, most)
        for lane in range(0, width, LANES):
            matches = _matches(member, padded, block * _BLOCK, _BLOCK, low + lane)
            matches = add(maximum(subtract(load(behind, lane), earlier), floor), matches)
            store(behind, lane, matches)
            best = maximum(best, matches)
        most = greatest(best)
        rows[block + 1, 0] = errors = rows[block, 0] + _BLOCK - most
        while errors - rows[first, 0] > most_errors:
            first += 1
        if blocks - first < wanted:
            return False
    return True


@step
def room_needed(corridor: Ints) -> int:
    """The length of `align`'s `cells`."""
    size = start = 0
    for stretch in range(len(corridor)):
        size += (corridor[stretch, STOP] - start + 4) * _band(corridor, stretch)[1]
        start = corridor[stretch, STOP]
    return size + 2 * LANES


@step
def align(
    member: Array, padded: Array, corridor: Ints, scoring: Any, cells: Array, rows: Ints
) -> tuple[int, int, int, int]:
    """Return the best alignment's score, matches and columns, and the member's letters in it.

    `scoring` is the table and the two gap costs. `cells` gets the scores, and ``rows[i + 1]`` says
    of row i where in `cells` it lies, which is its first diagonal, and how many it has.
    """
    scores, gap_open, gap_extend = scoring
    opening, extending = splat(_RAMP, gap_open), splat(_RAMP, gap_extend)
    ramp = multiply(load(_RAMP, 0), extending)
    crossing = add(ramp, subtract(opening, extending))
    start = at = gaps = 0
    for stretch in range(len(corridor)):
        low, width = _band(corridor, stretch)
        # The row before is copied to the new band, as are the scores of its open gaps.
        old, old_low, old_width, old_gaps = rows[start, 0], rows[start, 1], rows[start, 2], gaps
        gaps, above = at, at + width + LANES
        for lane in range(width + LANES):
            is_known = stretch > 0 and lane < width and 0 <= low + lane - old_low < old_width
            cells[gaps + lane] = cells[old_gaps + low + lane - old_low] if is_known else _UNREACHED
            if lane < width:
                score = cells[old + low + lane - old_low] if is_known else _UNREACHED
                cells[above + lane] = score if stretch else 0
        if not stretch:
            rows[0, 0], rows[0, 1], rows[0, 2] = above, low, width
        at = above + width
        for row in range(start, corridor[stretch, STOP]):
            rows[row + 1, 0], rows[row + 1, 1], rows[row + 1, 2] = at, low, width
            table, carried = LETTERS * member[np.uint64(row)], _UNREACHED
            for lane in range(0, width, LANES):
                gains = lanes.widen_32(pick(scores, table, _facing(padded, row + low + lane)))
                down = down_1(load(cells, gaps + lane), load(cells, gaps + lane + LANES))
                best = maximum(add(load(cells, above + lane), gains), down)
                across = maximum(running_maximum(add(best, ramp)), splat(_RAMP, carried))
                if lane + LANES < width:
                    carried = greatest(across) - LANES * gap_extend
                best = maximum(best, subtract(across, crossing))
                store(cells, at + lane, best)
                store(
                    cells, gaps + lane, maximum(subtract(down, extending), subtract(best, opening))
                )
            above, at = at, at + width
        start = corridor[stretch, STOP]
    return _trace(member, padded, scoring, cells, rows)


@inline
def is_narrow(corridor: Ints) -> bool:
    return (
        len(corridor) == 1 and corridor[0, STOP] <= NARROW_ROWS and _band(corridor, 0)[1] == LANES
    )


@step
def align_narrow(
    member: Array, padded: Array, corridor: Ints, scoring: Any, cells: Array, rows: Ints
) -> tuple[int, int, int, int]:
    """`align` for the usual corridor, which `is_narrow`: its rows stay in registers of 16 bits."""
    scores, gap_open, gap_extend = scoring
    opening, extending = splat(cells, gap_open), splat(cells, gap_extend)
    ramp = multiply(load(_NARROW_RAMP, 0), extending)
    crossing, low = add(ramp, subtract(opening, extending)), _band(corridor, 0)[0]
    best = splat(cells, 0)
    gaps = unreached = splat(cells, _NARROW_UNREACHED)
    for row in range(len(member) + 1):
        if row:
            table = LETTERS * member[np.uint64(row - 1)]
            gains = lanes.widen(pick(scores, table, _facing(padded, row - 1 + low)))
            down = down_1(gaps, unreached)
            best = maximum(add(best, gains), down)
            best = maximum(best, subtract(running_maximum(add(best, ramp)), crossing))
            gaps = maximum(subtract(down, extending), subtract(best, opening))
        store(cells, row * LANES, best)
        rows[row, 0], rows[row, 1], rows[row, 2] = row * LANES, low, LANES
    return _trace(member, padded, scoring, cells, rows)


@inline
def _score_at(cells: Array, rows: Ints, i: int, j: int) -> int:
    """Of the best alignment of the first i letters of the member and j of the representative."""
    lane = j - i - rows[np.uint64(i), 1]
    if 0 <= lane < rows[np.uint64(i), 2]:
        return cells[np.uint64(rows[np.uint64(i), 0] + lane)]
    return 2 * _UNREACHED


@inline
def _trace(
    member: Array, padded: Array, scoring: Any, cells: Array, rows: Ints
) -> tuple[int, int, int, int]:
    scores, gap_open, gap_extend = scoring
    i, length = len(member), len(padded) - 2 * LANES
    j, score, matches, columns, letters = 0, _UNREACHED, 0, 0, 0
    for lane in range(rows[i, 2]):
        if cells[rows[i, 0] + lane] > score:
            j, score = i + rows[i, 1] + lane, cells[rows[i, 0] + lane]
    total = score
    while i > 0 and j > 0:
        mine, theirs = member[np.uint64(i - 1)], padded[np.uint64(LANES + min(j - 1, length))]
        before = score - scores[np.uint64(LETTERS * mine + theirs)]
        if _score_at(cells, rows, i - 1, j - 1) == before:
            matches += mine == theirs
            columns += j <= length
            letters += j <= length
            i, j, score = i - 1, j - 1, before
            continue
        for gap in range(1, max(i, rows[i, 2]) + 1):
            before = score + gap_open + (gap - 1) * gap_extend
            if gap <= i and _score_at(cells, rows, i - gap, j) == before:
                i, letters = i - gap, letters + gap
                break
            if _score_at(cells, rows, i, j - gap) == before:
                j -= gap
                break
        else:
            return _UNREACHED, 0, 0, 0
        columns, score = columns + gap, before
    return total, matches, columns, letters
