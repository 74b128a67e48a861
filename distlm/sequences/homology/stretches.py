"""Cut from proteins what is no evidence of a relation: shared stretches, and runs of X.

A *shared stretch* is one that otherwise unrelated proteins carry almost unchanged, such as a
purification tag, a linker, or the remains of a vector. `shared.py` finds them.
"""

from dataclasses import dataclass

import numpy as np
from numba import boolean, int8, int32, int64, uint8

from distlm.core.columns import to_strings
from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints, Points, string_buffers, strings_from_buffers
from distlm.core.workspace import Workspace
from distlm.sequences.blosum import AMINO_ACIDS, CODES, PADDING
from distlm.sequences.homology.text import Text

LEAST_MATCH = 8
"""Equal residues less unequal ones. Chance gives so many to one pair of places in a billion."""
_LEAST_REST = 0.1
"""Of what would be cut. A protein with less left is the stretch itself, as GFP is, and stays."""
_UNKNOWN_RUN = 10
"""A shorter run of X costs an alignment less than the gap would that cutting it leaves."""
_WORD = 4
_X = CODES[ord("X")]


@dataclass(frozen=True)
class Stretches:
    texts: tuple[str, ...] = ()

    def cut(self, sequences: Points, workspace: Workspace | None = None) -> Points:
        """The sequences without their `marks`. Nothing is copied if there are none."""
        (offsets, data), words = string_buffers(sequences), self._words()
        ends, room = (
            np.zeros(len(offsets), np.int64),
            np.empty(np.diff(offsets).max(initial=0), bool),
        )
        _cut(offsets, data, CODES, *words, room, ends, np.empty(0, np.uint8))
        if ends[-1] == offsets[-1] - offsets[0]:
            return sequences
        out = (workspace or Workspace()).empty(int(ends[-1]), np.uint8)
        _cut(offsets, data, CODES, *words, room, ends, out)
        return strings_from_buffers(ends, out)

    def marks(self, sequences: Points) -> Array:
        """For each residue, whether it is to be cut. No sequence loses all of its residues."""
        offsets, data = string_buffers(sequences)
        marks, ends = np.empty(offsets[-1] - offsets[0], bool), np.zeros(len(offsets), np.int64)
        _cut(offsets, data, CODES, *self._words(), marks, ends, np.empty(0, np.uint8))
        return marks

    def _words(self) -> tuple[Array, Array, Array]:
        """The stretches' codes, each word's last place in them, and each place's one before."""
        codes = Text.of(to_strings(list(self.texts))).codes
        last = np.zeros(AMINO_ACIDS**_WORD * bool(self.texts), np.int32)
        before = np.zeros(len(codes), np.int32)
        for place in range(len(codes) - _WORD):
            if max(letters := codes[place : place + _WORD].tolist()) < AMINO_ACIDS:
                word = sum(letter * AMINO_ACIDS**i for i, letter in enumerate(letters[::-1]))
                before[place], last[word] = last[word], place
        return codes, last, before


def all_unknown(sequences: Points) -> Array:
    """Which of these cut sequences are nothing but X. No other still begins with one."""
    offsets, data = string_buffers(sequences)
    return CODES[data[offsets[:-1]]] == _X


@inline
def _mark_copy(own: Array, code: Array, i: int, codes: Array, j: int, marks: Array) -> None:
    """Mark the copy of a stretch, if there is one, in which residue i faces ``codes[j]``."""
    while i and codes[j - 1] != PADDING:
        i, j = i - 1, j - 1
    score = best = start = stop = 0
    since = i
    while i < len(own) and codes[j] != PADDING:
        score += 1 if code[own[i]] == codes[j] else -1
        i, j = i + 1, j + 1
        if score <= 0:
            score, since = 0, i
        elif score > best:
            best, start, stop = score, since, i
    for at in range(start, stop if best >= LEAST_MATCH else 0):
        marks[at] = True


@kernel(
    (
        *(reads(int64), reads(uint8), reads(uint8), reads(int8), reads(int32), reads(int32)),
        *(writes(boolean), writes(int64), writes(uint8)),
    )
)
def _cut(
    offsets: Ints,
    data: Array,
    code: Array,
    codes: Array,
    last: Array,
    before: Array,
    room: Array,
    ends: Ints,
    out: Array,
) -> None:
    """Write where each cut sequence ends, and its residues if `out` has room.

    The marks of all sequences stay in `room` if they fit.
    """
    for s in range(len(ends) - 1):
        own = data[offsets[s] : offsets[s + 1]]
        first = offsets[s] - offsets[0] if len(room) == offsets[-1] - offsets[0] else 0
        marks = room[first : first + len(own)]
        marks[:] = False
        word = plain = run = cut = 0
        for i in range(len(own) if len(last) else 0):
            letter = code[own[i]]
            plain = plain + 1 if letter < AMINO_ACIDS else 0
            word = (word * AMINO_ACIDS + letter) % AMINO_ACIDS**_WORD if plain else 0
            place = last[word] if plain >= _WORD and not marks[i] else 0
            while place:
                _mark_copy(own, code, i + 1 - _WORD, codes, place, marks)
                place = before[place]
        for i in range(len(own) if len(last) else 0):
            cut += marks[i]
        if len(own) - cut < _LEAST_REST * cut:
            marks[:], cut = False, 0
        for i in range(len(own) + 1):
            if i < len(own) and code[own[i]] == _X:
                run += 1
            elif run:
                for at in range(i - run, i if run >= _UNKNOWN_RUN or i in (run, len(own)) else 0):
                    marks[at], cut = True, cut + (not marks[at])
                run = 0
        if cut == len(own):
            marks[:], cut = False, 0
        at, ends[s + 1] = ends[s], ends[s] + len(own) - cut
        for i in range(len(own) if len(out) else 0):
            if not marks[i]:
                out[np.uint64(at)], at = own[i], at + 1
