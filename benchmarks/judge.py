"""Identity and coverage by parasail's full alignments, which share no code with distlm's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import parasail
import pyopal
from rapidfuzz import distance, process

from distlm.core.points import Array

_LEAST_SCORE = 2
"""For each matching residue, which scores over 5 by itself."""
_LONGEST_16 = 2500
"""Letters whose score fits in 16 bits."""
_SHORTFALL = 0.03
"""Of the identity, by which a pair's longest common subsequence may fall short."""


def _nucleotide_scores() -> parasail.Matrix:
    letters = "ACGTRYKMBVDHSWN"
    matrix = parasail.matrix_create(letters, 2, -4)
    for a in range(len(letters)):
        for b in range(4, len(letters)):
            matrix[a, b] = matrix[b, a] = 0
    return matrix


_SCORING = {"protein": (12, 1, parasail.blosum62), "nucleotide": (20, 2, _nucleotide_scores())}


@dataclass(frozen=True)
class Judge:
    """For sequences that all lie on one strand."""

    kind: str
    sequences: Sequence[str]

    def measure(self, representative: int, member: int, is_local: bool = False) -> Array:
        """The identity, and the member's aligned share. End gaps are free unless it `is_local`."""
        align = parasail.sw_trace_scan_16 if is_local else parasail.sg_trace_scan_16
        mine, theirs = self.sequences[member], self.sequences[representative]
        if len(mine) > _LONGEST_16 and not is_local:
            align = parasail.sg_trace_scan_32
        found = align(mine, theirs, *_SCORING[self.kind]).traceback
        rows = np.array([np.frombuffer(it.encode(), np.uint8) for it in (found.query, found.ref)])
        is_letter = rows != ord("-")
        if not is_letter.any(axis=1).all():
            return np.zeros(2)
        start, cut = is_letter.argmax(axis=1).max(), is_letter[:, ::-1].argmax(axis=1).max()
        inner = slice(start, rows.shape[1] - cut)
        unknown = ord("X" if self.kind == "protein" else "N")
        matches = (rows[0, inner] == rows[1, inner]) & (rows[0, inner] != unknown)
        return np.array(
            [matches.sum() / max(len(matches), 1), is_letter[0, inner].sum() / len(mine)]
        )

    def shortlist(self, row: int, others: Array, identity: float) -> Array:
        """Those of `others` that are not plainly too far from the sequence in that `row`."""
        shorter = np.minimum(self.lengths[others], self.lengths[row])
        if self.kind == "protein":
            aligner = pyopal.Aligner(gap_open=12, gap_extend=1)
            found = aligner.align(self._plain(row), self._database, algorithm="ov")
            scores = np.array([it.score for it in found])[others]
            return others[scores >= _LEAST_SCORE * identity * shorter]
        texts = [self.sequences[other] for other in others]
        common = process.cdist([self.sequences[row]], texts, scorer=distance.LCSseq.similarity)[0]
        return others[common >= (identity - _SHORTFALL) * shorter]

    @cached_property
    def lengths(self) -> Array:
        return np.array(list(map(len, self.sequences)))

    @cached_property
    def _database(self) -> pyopal.Database:
        return pyopal.Database(map(self._plain, range(len(self.sequences))))

    def _plain(self, row: int) -> str:
        return self.sequences[row].translate(str.maketrans("JOU", "XXX"))
