"""What a metric promises: prepare a shard's points once, then answer one-vs-all queries.

Distances are float32, not negative, and may be infinite. A pair's distance depends on the two
points and on the metric's constants alone, never on the shard or the batch it was computed in.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from distlm.core.points import Array, Floats, Ints, Kind, Points, take
from distlm.core.workspace import Workspace
from distlm.metrics.scale import Scale
from distlm.sequences.hits import Search
from distlm.sources import ReadOptions, Source, open_source

if TYPE_CHECKING:
    from distlm.metrics.nearest import Blocks


class Index(ABC):
    """One shard's points, ready for queries. There is at least one."""

    @abstractmethod
    def distances(self, queries: Points) -> Floats:
        """Shape (queries, points)."""

    def fill(self, queries: Points, out: Floats, slots: Ints) -> None:
        """Write the distances from query j to ``out[slots[j]]``."""
        out[slots] = self.distances(queries)

    def fold(self, queries: Points, first: int, nearest: Ints) -> None:
        """Enter the queries, numbered from `first`, in each point's list of the `nearest`."""
        from distlm.metrics.nearest import fold_all

        fold_all(self.distances, queries, first, nearest)

    def fold_blocks(self, queries: Points, first: int, nearest: Ints, blocks: "Blocks") -> None:
        """`fold` for the pairs in `blocks` only. A metric that has `coordinates` offers it."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Release files and processes."""


@dataclass(frozen=True)
class Metric(ABC):
    """A distance. Its fields are its constants: plain JSON values, stored with a run."""

    name: ClassVar[str]
    kinds: ClassVar[tuple[Kind, ...]]
    costly: ClassVar[bool] = True
    """Whether a query costs far more than storing its answer. If so, checkpoints keep answers."""
    is_sampled: ClassVar[bool] = False
    """Whether landmarks are placed in a copy of a sample, where a query is quick to repeat."""
    lookahead: ClassVar[int] = 1
    """Landmarks to guess ahead, where a batch of queries is much cheaper than its parts."""
    holds_gil: ClassVar[bool] = False
    """Whether queries may run in Python, so that on Ray each CPU needs a process of its own."""
    power: ClassVar[int] = 1
    """2 if the distance is the square of a length, so that a gap shows as a greater factor."""
    invalid_reason: ClassVar[str] = ""
    scale: ClassVar[Scale] = Scale()

    def wanted_kind(self) -> Kind | None:
        """What to read the input as. None leaves it to the data."""
        return self.kinds[0] if len(self.kinds) == 1 else None

    def open(self, data: Any, options: ReadOptions) -> Source:
        """The input as the points that `prepare` takes."""
        return open_source(data, options)

    def signature(self) -> dict[str, Any]:
        """What tells this metric from another, on resuming. Add any field that users can set."""
        return {"metric": self.name}

    def check(self) -> None:  # noqa: B027
        """Raise if this process lacks something that the metric needs."""

    def invalid(self, points: Points) -> Array | None:
        """Flag the points that have no distance, for `invalid_reason`."""
        return None

    def statistics(self, points: Points) -> Any:
        """A small summary of one shard's points, for `calibrated`."""
        return None

    def calibrated(self, statistics: Sequence[Any]) -> Self:
        """This metric with its constants set for the whole input, however that was sharded."""
        return self

    @abstractmethod
    def prepare(self, points: Points, workspace: Workspace) -> Index: ...

    def prepare_some(self, points: Points, places: Ints, workspace: Workspace) -> Index:
        """`prepare` for the points at these places, which rise."""
        return self.prepare(take(points, places), workspace)

    def search(self, residues: int) -> Search | None:
        """How to find only the related points of an input of that size, if most pairs are not."""
        return None

    def coordinates(self, points: Points) -> Floats | None:
        """The points as vectors whose mean stands for them all, if there are such vectors."""
        return None

    def from_coordinates(self, coordinates: Floats) -> Points:
        """Queries at the given `coordinates`."""
        return coordinates

    def constants(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def unit(self) -> float:
        """What a computed distance of 1 is in the data's own units."""
        return 1.0
