"""How proteins and nucleotides are coded, scored and cut into words."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array
from distlm.sequences import blosum

LETTERS = 32
"""Codes are below this."""
OUTSIDE = LETTERS - 1
"""The code beyond a sequence's ends. It scores 0, which is what makes end gaps free."""
_UNKNOWN = LETTERS - 3
"""The code of N or X in a query. A member's differs from it, in a word's two bits too."""
_BASES, _COMPLEMENTS = "ACGTRYKMBVDHSWN", "TGCAYRMKVBHDSWN"
_CLOSE = 0.8
"""Below this identity, VSEARCH's scores would rather align nothing than the whole pair."""


@dataclass(frozen=True)
class Alphabet:
    codes: Array
    """Of each byte."""
    complements: Array
    """Of each code. Empty if there is one strand."""
    scores: Array
    """Shape (LETTERS, LETTERS)."""
    gap_open: int
    """The cost of a gap's first column."""
    gap_extend: int
    bits: int
    """Of a code, in a word."""
    patterns: tuple[str, ...]
    """The letters that count in a word, from the most selective pattern down."""
    least_identity: float
    unknown: str

    @property
    def worth(self) -> int:
        """About the bits of evidence in one shared letter."""
        return min(self.bits, 4)

    def strands(self, unknowns_match: bool) -> Array:
        """Return a row for each strand of a query, which gives the code that stands for a code."""
        rows = np.tile(np.arange(LETTERS, dtype=np.uint8), (2 if len(self.complements) else 1, 1))
        rows[1:, : len(self.complements)] = self.complements
        if not unknowns_match:
            rows[:, self.codes[ord(self.unknown)]] = _UNKNOWN
        return rows

    def scores_at(self, identity: float) -> Array:
        is_distant = len(self.complements) and identity < _CLOSE
        return (
            np.where(self.scores > 0, 2 * self.scores, self.scores) if is_distant else self.scores
        )


def _codes(letters: str, other: str) -> Array:
    codes = np.full(256, letters.index(other), np.uint8)
    codes[list(letters.encode())] = range(len(letters))
    return codes


def _padded(scores: Array, unknown: int) -> Array:
    table = np.pad(scores, (0, LETTERS - len(scores))).astype(np.int8)
    table[:, _UNKNOWN] = table[:, unknown]
    return table


def _protein() -> Alphabet:
    letters = blosum.ALPHABET + "JOU"
    scored = blosum.CODES[list(letters.encode())]
    return Alphabet(
        codes=_codes(letters, "X"),
        complements=np.zeros(0, np.uint8),
        scores=_padded(blosum.BLOSUM62[np.ix_(scored, scored)], letters.index("X")),
        gap_open=blosum.GAP_OPEN,
        gap_extend=1,
        bits=5,
        patterns=("11111111", "11101011", "1101011", "11011", "1101", "11", "1"),
        least_identity=0.3,
        unknown="X",
    )


def _nucleotide() -> Alphabet:
    """With VSEARCH's scores, in which an ambiguous base scores 0 against any other."""
    codes = _codes(_BASES, "N")
    codes[ord("U")] = codes[ord("T")]
    spaced = ("11011011011011011", "11011011011011", "11011011011", "11011011", "11011", "11", "1")
    return Alphabet(
        codes=codes,
        complements=codes[list(_COMPLEMENTS.encode())],
        scores=_padded(6 * np.eye(4, dtype=np.int8) - 4, _BASES.index("N")),
        gap_open=20,
        gap_extend=2,
        bits=2,
        patterns=("1" * 16, *spaced),
        least_identity=0.65,
        unknown="N",
    )


ALPHABETS = {"protein": _protein(), "nucleotide": _nucleotide()}
