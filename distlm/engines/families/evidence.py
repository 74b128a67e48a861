"""What a hit says: whether it covers its point, what it weighs, and if it may shape a profile."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Points
from distlm.core.workspace import Workspace
from distlm.engines.families import parameters as p
from distlm.sequences.hits import Hits
from distlm.sequences.homology.stretches import Stretches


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
    stretches: tuple[str, ...] | None = None
    """The shared stretches to cut. With None, as in a run of format 2, runs of X stay too."""
    fragment_density: float | None = None
    """With None, as in such a run, a fragment counts as a shared domain."""

    def stored(self) -> dict[str, Any]:
        """JSON values for `restored`, apart from n."""
        stretches = None if self.stretches is None else list(self.stretches)
        return {"stretches": stretches, "fragment_density": self.fragment_density}

    @classmethod
    def restored(cls, n: int, values: Mapping[str, Any]) -> Self:
        stretches = values.get("stretches")
        stretches = None if stretches is None else tuple(stretches)
        return cls(n, stretches, values.get("fragment_density"))

    def cut(self, sequences: Points, workspace: Workspace | None = None) -> Points:
        """The sequences as they are searched."""
        if self.stretches is None:
            return sequences
        return Stretches(self.stretches).cut(sequences, workspace)

    @property
    def chance(self) -> float:
        """The significance that one unrelated point in n may reach."""
        return round(math.log2(max(self.n, p.FEWEST_POINTS)) * p.BIT) / p.BIT

    def grades(self, hits: Hits) -> Array:
        is_clear = hits.significance > self.chance + p.CLEAR_BITS
        closeness = Grade.COVERED + np.searchsorted(p.DENSITIES, hits.density)
        covers = (hits.span > p.COVERING_SPAN) | self._are_fragments(hits, hits.point_span)
        return (is_clear * np.where(covers, closeness, Grade.RELATED)).astype(np.uint8)

    def weights(self, hits: Hits) -> Array:
        """Long proteins reach high scores even when remote, so density counts too."""
        beyond = np.maximum(hits.significance - np.float32(self.chance + p.FAINT_BITS), 0)
        discount = 1 + np.square(hits.unaligned / np.float32(p.OTHER_DOMAINS))
        discount[self._are_fragments(hits, np.maximum(hits.query_span, hits.point_span))] = 1
        return np.ceil(p.BIT * beyond * hits.density / discount).astype(np.int32)

    def are_relatives(self, hits: Hits) -> Array:
        return (hits.significance > self.chance + p.CLEAR_BITS) & (hits.span > p.RELATIVE_SPAN)

    def are_close(self, hits: Hits) -> Array:
        return self.are_relatives(hits) & (hits.density > p.SETTLING_DENSITY)

    def _are_fragments(self, hits: Hits, span: Array) -> Array:
        return (span > p.FRAGMENT_SPAN) & (hits.density > (self.fragment_density or math.inf))

    @staticmethod
    def are_diverged(hits: Hits) -> Array:
        return hits.density < p.NEARLY_EQUAL
