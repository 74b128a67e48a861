"""What a hit says: whether it covers its point, what it weighs, and if it may shape a profile."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from distlm.core.points import Array
from distlm.sequences.hits import Hits

BIT = 16
"""Weights are integers, so that they add up exactly. This many are one bit."""
_FEWEST_POINTS = 1024
"""Among fewer, a hit could be significant at scores that the search does not tell from chance."""
_CLEAR, _FAINT = 4, -3
"""Bits beyond the best chance hit of a query. Faint hits count only where several agree."""
_COVERING_SPAN, _RELATIVE_SPAN = 0.5, 0.7
"""A shared domain neither stands for a longer protein, nor belongs in its profile."""
_OTHER_DOMAINS = 250
"""Unaligned residues that halve a weight. So many hold another domain or two, where a few dozen
are only a signal peptide, or the ends of a remote alignment."""
_DENSITIES = np.array([0.5, 1.0, 1.5], np.float32)
"""Bits for each residue at about 35, 55 and 75% identity."""
_NEARLY_EQUAL = 1.6
"""Relatives with more bits for each residue teach a profile next to nothing."""


class Grade(IntEnum):
    """How well the landmarks stand for a point. It falls as the paper's d_min rises."""

    UNRELATED = 0
    RELATED = 1
    COVERED = 2
    CLOSE = 3
    CLOSER = 4
    CLOSEST = 5
    LANDMARK = 6


@dataclass(frozen=True)
class Evidence:
    """For an input of n points."""

    n: int

    @property
    def chance(self) -> float:
        """The significance that one unrelated point in n may reach."""
        return round(math.log2(max(self.n, _FEWEST_POINTS)) * BIT) / BIT

    def grades(self, hits: Hits) -> Array:
        is_clear = hits.significance > self.chance + _CLEAR
        closeness = Grade.COVERED + np.searchsorted(_DENSITIES, hits.density)
        covers = hits.span > _COVERING_SPAN
        return (is_clear * np.where(covers, closeness, Grade.RELATED)).astype(np.uint8)

    def weights(self, hits: Hits) -> Array:
        """Long proteins reach high scores even when remote, so density counts too."""
        beyond = np.maximum(hits.significance - np.float32(self.chance + _FAINT), 0)
        discount = 1 + np.square(hits.unaligned / np.float32(_OTHER_DOMAINS))
        return np.ceil(BIT * beyond * hits.density / discount).astype(np.int32)

    def are_relatives(self, hits: Hits) -> Array:
        return (hits.significance > self.chance + _CLEAR) & (hits.span > _RELATIVE_SPAN)

    @staticmethod
    def are_diverged(hits: Hits) -> Array:
        return hits.density < _NEARLY_EQUAL
