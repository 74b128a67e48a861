"""What a hit says: whether it covers its point, what it weighs, and if it may shape a profile."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from distlm.core.points import Array
from distlm.engines.families import parameters as p
from distlm.sequences.hits import Hits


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
    """Judges the hits in an input of n points."""

    n: int

    @property
    def chance(self) -> float:
        """The significance that one unrelated point in n may reach."""
        return round(math.log2(max(self.n, p.FEWEST_POINTS)) * p.BIT) / p.BIT

    def grades(self, hits: Hits) -> Array:
        is_clear = hits.significance > self.chance + p.CLEAR_BITS
        closeness = Grade.COVERED + np.searchsorted(p.DENSITIES, hits.density)
        covers = hits.span > p.COVERING_SPAN
        return (is_clear * np.where(covers, closeness, Grade.RELATED)).astype(np.uint8)

    def weights(self, hits: Hits) -> Array:
        """Long proteins reach high scores even when remote, so density counts too."""
        beyond = np.maximum(hits.significance - np.float32(self.chance + p.FAINT_BITS), 0)
        discount = 1 + np.square(hits.unaligned / np.float32(p.OTHER_DOMAINS))
        return np.ceil(p.BIT * beyond * hits.density / discount).astype(np.int32)

    def are_relatives(self, hits: Hits) -> Array:
        return (hits.significance > self.chance + p.CLEAR_BITS) & (hits.span > p.RELATIVE_SPAN)

    @staticmethod
    def are_diverged(hits: Hits) -> Array:
        return hits.density < p.NEARLY_EQUAL
