"""Sparse queries: a search returns only the points that are related to each query."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from distlm.core.points import Array, Floats, Points, take
from distlm.core.workspace import Workspace

MOST_RELATIVES = 48
"""In one profile. Its cost grows with their number, and more change it little."""


def are_first(owners: Array) -> Array:
    """Which relatives, sorted by their queries, are among the `MOST_RELATIVES` first of each."""
    return np.arange(len(owners)) - np.searchsorted(owners, owners) < MOST_RELATIVES


@dataclass(frozen=True, eq=False)
class Queries:
    sequences: Points
    profiles: Sequence[Array | None]
    """For each sequence, the scores that stand in for it, if it has any."""

    def __len__(self) -> int:
        return len(self.profiles)

    def __getitem__(self, rows: Array) -> "Queries":
        return Queries(take(self.sequences, rows), [self.profiles[i] for i in rows.tolist()])


@dataclass(frozen=True)
class Hits:
    """One entry for each related pair, in the order of the queries and then of the points."""

    queries: Array
    points: Array
    significance: Floats
    """Bits beyond log2(query length x target length), less what composition explains."""
    query_span: Floats
    point_span: Floats
    """The aligned share of each."""
    unaligned: Floats
    """The residues outside the alignment, of whichever sequence has more."""
    density: Floats
    """Significance for each aligned residue. It falls as the sequences diverge."""
    handles: Array
    """What the index needs to align the pair again."""

    @property
    def span(self) -> Floats:
        """The aligned share of whichever sequence is less aligned."""
        return np.minimum(self.query_span, self.point_span)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def of(
        cls,
        pairs: tuple[Array, Array],
        significance: Array,
        lengths: Array,
        aligned: Array,
        handles: Array,
    ) -> Self:
        """`lengths` and `aligned` count residues, in a row each for queries and points."""
        # Rounding hides the last bits of the processor's logarithm.
        significance = np.round(significance * 16) / 16
        spans = np.minimum(aligned / lengths, 1).astype(np.float32)
        return cls(
            *pairs,
            significance=significance.astype(np.float32),
            query_span=spans[0],
            point_span=spans[1],
            unaligned=np.maximum((lengths - aligned).max(axis=0), 0).astype(np.float32),
            density=(significance / aligned[1]).astype(np.float32),
            handles=handles,
        )

    @classmethod
    def none(cls) -> Self:
        numbers, measures = np.zeros(0, np.int64), np.zeros(0, np.float32)
        return cls(numbers, numbers, measures, measures, measures, measures, measures, numbers)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(p, c.name) for p in parts]) for c in fields(cls)))


@dataclass(frozen=True)
class Segments(Hits):
    """Hits that are each one local alignment. A pair has one for each copy of a repeat."""

    places: Array
    """Shape (hits, 4): where each starts and stops in the query, and then in the point."""


class SearchIndex(ABC):
    """One shard's points, ready to be searched. A pair's hit depends on the pair alone."""

    @abstractmethod
    def hits(self, queries: Queries) -> Hits: ...

    def seeds(self, queries: Queries, size: int) -> list[Any]:
        """Begin `hits` with this member's share of an index: an item for each of a team."""
        return [None]

    def extended(self, queries: Queries, dealt: Sequence[Any]) -> Hits:
        """Finish it from the items of all members. Each pair's hit comes out on one of them."""
        return self.hits(queries)

    def segments(self, queries: Queries) -> Segments:
        """Return the local alignments that `hits` adds up, for a search that has profiles."""
        raise NotImplementedError

    def aligned(self, queries: Queries, hits: Hits) -> list[Array]:
        """Return each hit's residues along its query, for a search that has profiles."""
        return []

    def close(self) -> None:  # noqa: B027
        """Release files and processes."""


@dataclass(frozen=True)
class Search(ABC):
    """What a metric supplies if most pairs are unrelated, and need not be stored."""

    has_profiles: ClassVar[bool] = False
    largest_team: ClassVar[int] = 1
    """The most shards that can divide one index among them."""

    @abstractmethod
    def prepare(self, points: Points, workspace: Workspace) -> SearchIndex: ...

    def encode(self, points: Points, workspace: Workspace) -> Any:
        """What all members of a team need of the points."""
        return points

    def share(self, encoded: Any, workspace: Workspace, member: int, size: int) -> SearchIndex:
        """One member's part of the index of `encoded` points."""
        return self.prepare(encoded, workspace)

    def refined(
        self, queries: Queries, owners: Array, rows: Sequence[Array], margins: Floats
    ) -> Iterable[tuple[int, Array]]:
        """The number and the next profile of each query that has a trusted relative.

        Query ``owners[i]``, in order, aligned ``rows[i]`` at ``margins[i]`` bits over chance.
        """
        return ()

    def constants(self) -> dict[str, Any]:
        """JSON values, from which `with_constants` makes the same search in any later release."""
        return {}

    def with_constants(self, constants: Mapping[str, Any]) -> Self:
        return self
