"""Extend a seed with gaps, in a band of 64 diagonals that follows the alignment.

One lane holds one diagonal, so a step along the target is a few vector operations, and the cost is
linear in the alignment's length. An extension ends when its score has dropped too far (X-drop).
"""

from typing import Any

import numpy as np

from distlm.core.jit import inline, step
from distlm.core.points import Array
from distlm.core.simd import add, maximum, store, subtract
from distlm.core.workspace import aligned
from distlm.sequences.blosum import GAP_OPEN, PADDING, PADDING_SCORE
from distlm.sequences.lanes import (
    LANES,
    at_least,
    down_1,
    down_16,
    greatest,
    load,
    lowest_bit,
    running_maximum,
    splat,
    up_16,
    widen,
)

_DROPS = 38, 70
"""The X-drop grows with the score from 15 to 27 bits, much as in BLAST's two passes."""
_REACH = 64
"""Columns on each side of a seed that `promise` looks at."""
_STRIDE = 8
"""Columns between two looks at the score. The targets' padding is at least as long."""
_CENTRE = LANES // 2
_MARGIN = 2 * LANES
"""Padding on both sides of a query, into which the band may slide."""
_UNREACHED, _REBASE = -4096, 16384
_RAMP = np.arange(LANES, dtype=np.int16)
_START = np.where(_RAMP < _CENTRE, _UNREACHED, _CENTRE + 1 - GAP_OPEN - _RAMP).astype(np.int16)
_START[_CENTRE] = 0
_DETOUR = (GAP_OPEN - 1 + np.abs(_RAMP - _CENTRE)).astype(np.int8)
_DETOUR[_CENTRE] = 127


def workspace(longest_query: int, longest_target: int) -> tuple[Array, Array, Array]:
    """Room for a query's scores by letter, for the band's columns, and for where the band lay."""
    return (
        np.empty((2, PADDING + 1, longest_query + 2 * _MARGIN), np.int8),
        aligned((longest_target + _STRIDE, LANES), np.int16),
        np.empty((longest_target // _STRIDE + 1, 2), np.int64),
    )


@step
def lay_out(scores: Array, by_letter: Array) -> None:
    """Transpose a profile, once forwards and once backwards."""
    length = len(scores)
    for letter in range(PADDING + 1):
        ahead, back = by_letter[0, letter], by_letter[1, letter]
        for i in range(_MARGIN):
            ahead[i] = back[i] = PADDING_SCORE
            ahead[_MARGIN + length + i] = back[_MARGIN + length + i] = PADDING_SCORE
        for i in range(length):
            ahead[np.uint64(_MARGIN + i)] = scores[i, letter]
            back[np.uint64(_MARGIN + length - 1 - i)] = scores[i, letter]


@inline
def promise(rows: Array, i: int, text: Array, j: int, way: int, room: int) -> int:
    """A quick estimate of `extend`'s score, at a thirtieth of its cost.

    It is the better of two paths: along the seed's diagonal alone, or with one gap to the best
    segment of another diagonal. Sums wrap around only once the estimate is high enough anyway.
    """
    zero = running = best = splat(_DETOUR, 0)
    along = furthest = 0
    at = _MARGIN + i - _CENTRE
    for c in range(min(room, _REACH)):
        cell = text[np.uint64(j + way * c)] * rows.shape[1] + at + c
        running = maximum(add(running, load(rows, cell)), zero)
        best = maximum(best, running)
        along += rows[0, np.uint64(cell + _CENTRE)]
        furthest = max(furthest, along)
    return furthest + max(greatest(subtract(best, load(_DETOUR, 0))), 0)


@inline
def _stride(rows: Array, at: int, text: Array, way: int, state: Any, out: Any, close: bool) -> Any:
    """Take `_STRIDE` columns. Returns the scores, those of open gaps, and each lane's highest.

    A gap along the query takes a scan of all lanes, for which the next column would wait. Unless
    gaps may be `close`, the paths that took one are followed apart, and rejoin at the end.
    """
    (scores, across, j), (columns, first) = state, out
    ramp, unreached = load(_RAMP, 0), splat(_RAMP, _UNREACHED)
    one, opening = splat(_RAMP, 1), splat(_RAMP, GAP_OPEN)
    crossing = add(ramp, splat(_RAMP, GAP_OPEN - 1))
    highest = gapped = unreached
    for c in range(first, first + _STRIDE):
        gains = widen(load(rows, text[np.uint64(j + way * c)] * rows.shape[1] + at + c))
        across = down_1(maximum(subtract(across, one), subtract(scores, opening)), unreached)
        scores = maximum(add(scores, gains), across)
        opened = subtract(running_maximum(add(scores, ramp)), crossing)
        gapped = opened if close else maximum(add(gapped, gains), opened)
        both = maximum(scores, gapped)
        scores, highest = both if close else scores, maximum(highest, both)
        store(columns, c * LANES, both)
    return maximum(scores, gapped), across, highest


@step
def extend(
    rows: Array, i: int, rest: int, text: Array, j: int, way: int, room: int, band: Any
) -> tuple[int, int, int]:
    """Align `rest` query positions from i with `room` residues from ``text[j]``, going `way`.

    `rows` is the query laid out in that direction. `band` is the columns and frames of `workspace`,
    and whether gaps may be close, as `trace` needs. Returns the best score, and the query positions
    and target residues that it takes.
    """
    columns, frames, close_gaps = band
    scores, unreached = load(_START, 0), splat(_RAMP, _UNREACHED)
    across, best_start = unreached, -1
    best = base = drift = 0
    for start in range(0, room, _STRIDE):
        frames[start // _STRIDE, 0], frames[start // _STRIDE, 1] = drift, base
        at, state, out = _MARGIN + i + drift - _CENTRE, (scores, across, j), (columns, start)
        if close_gaps:
            scores, across, highest = _stride(rows, at, text, way, state, out, np.True_)
        else:
            scores, across, highest = _stride(rows, at, text, way, state, out, np.False_)
        top = greatest(highest)
        if top + base > best:
            best, best_start = top + base, start
            lane = lowest_bit(at_least(highest, top))
            if lane >= _CENTRE + 12:
                scores, across = down_16(scores, unreached), down_16(across, unreached)
                drift += 16
            elif lane < _CENTRE - 12:
                scores, across = up_16(scores, unreached), up_16(across, unreached)
                drift -= 16
            if top > _REBASE:
                lower = splat(_RAMP, _REBASE)
                scores, across = subtract(scores, lower), subtract(across, lower)
                base += _REBASE
        elif top + base < best - min(max(best, _DROPS[0]), _DROPS[1]):
            break
        if start + drift - _CENTRE >= rest:
            break
    if best_start >= 0:
        drift, base = frames[best_start // _STRIDE, 0], frames[best_start // _STRIDE, 1]
        for c in range(best_start, best_start + _STRIDE):
            found = at_least(load(columns, c * LANES), best - base)
            if found != 0:
                return best, c + drift + lowest_bit(found) - _CENTRE + 1, c + 1
    return 0, 0, 0


@inline
def _score_at(band: Any, positions: int, residues: int) -> int:
    """The score of the last extension, where it has taken so many of each."""
    columns, frames, _ = band
    if positions < 0 or residues < 0:
        return _UNREACHED
    if residues == 0:
        return 1 - GAP_OPEN - positions if positions else 0
    frame = (residues - 1) // _STRIDE
    lane = positions - residues - frames[frame, 0] + _CENTRE
    return columns[residues - 1, lane] + frames[frame, 1] if 0 <= lane < LANES else _UNREACHED


@step
def trace(
    rows: Array, i: int, text: Array, j: int, way: int, band: Any, taken: Any, out: Array, at: int
) -> None:
    """Walk the last extension back, and write the residue that faces each position, from `at`."""
    score, positions, residues = taken
    while positions > 0 and residues > 0:
        letter = text[j + way * (residues - 1)]
        before = _score_at(band, positions - 1, residues - 1)
        if before + rows[letter, _MARGIN + i + positions - 1] == score:
            out[at + way * (positions - 1)] = letter
            score, positions, residues = before, positions - 1, residues - 1
            continue
        for gap in range(1, max(positions, residues) + 1):
            if _score_at(band, positions - gap, residues) == score + GAP_OPEN - 1 + gap:
                positions -= gap
                break
            if _score_at(band, positions, residues - gap) == score + GAP_OPEN - 1 + gap:
                residues -= gap
                break
        else:
            return
        score += GAP_OPEN - 1 + gap
