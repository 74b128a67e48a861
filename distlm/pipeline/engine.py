"""What an engine promises: the stages select, link, group and label, on loaded shards."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

from distlm.algorithm.graph import Graph
from distlm.algorithm.rules import Rule
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Points
from distlm.core.progress import Progress
from distlm.metrics.base import Metric
from distlm.pipeline.dataset import Dataset
from distlm.pipeline.memory import Need
from distlm.pipeline.plan import Plan
from distlm.shard.labels import Tally
from distlm.store.levels import Levels

State: TypeAlias = dict[str, Any]
"""JSON values, which may name files in the folder that came with them."""


@dataclass(frozen=True)
class Clustering:
    """An engine's result. Each point's home and confidence stay in each shard's `PointLabels`."""

    method: str
    landmarks: Ints
    """Their numbers among the points."""
    points: Points
    """The landmarks' data."""
    landmark_homes: Array
    """The home of each landmark's own point."""
    graph: Graph
    """Among the landmarks. The one of greatest degree in a cluster represents it."""
    rule: Rule
    """It gives homes too."""
    tally: Tally
    """Of all shards' homes."""
    levels: Levels
    """Nested. The write stage drops small clusters and numbers the rest."""
    min_cluster_size: int = 1
    """What applies unless the user gave one."""
    between: Floats | None = None
    """The distances among the landmarks, for the report's map."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """What the engine settled on, for ``parameters`` in run.json."""
    findings: dict[str, Any] = field(default_factory=dict)
    """Other entries of run.json, such as ``k_scores``."""
    warnings: Sequence[str] = ()


class Engine(ABC):
    """It builds its shard parts when it is constructed, and keeps its answers between calls."""

    name: ClassVar[str]
    stands_in_for: ClassVar[tuple[str, ...]] = ()
    """Engines whose plans it carries out on its own landmarks, which saves a session queries."""

    def __init__(self, data: Dataset, plan: Plan, progress: Progress) -> None:
        self.data, self.progress = data, progress
        self.after_pass: Callable[[], None] = lambda: None
        """To call whenever `checkpoint` could be taken."""

    @classmethod
    def serves(cls, plan: Plan) -> bool:
        """Whether the answers that this engine kept are of use to a plan."""
        return True

    @classmethod
    @abstractmethod
    def check(cls, plan: Plan, metric: Metric) -> None:
        """Refuse a plan that this engine cannot carry out."""

    @classmethod
    @abstractmethod
    def need(cls, plan: Plan, metric: Metric, points: int) -> Need:
        """Of a shard with that many points, beyond the points themselves."""

    @property
    @abstractmethod
    def queries(self) -> int:
        """One-vs-all queries computed so far."""

    @property
    @abstractmethod
    def n_landmarks(self) -> int: ...

    @abstractmethod
    def run(self, plan: Plan) -> Clustering:
        """All four stages. After `restore` of a checkpoint, as if it had never been stopped."""

    @abstractmethod
    def recut(self, plan: Plan) -> Clustering:
        """Cluster with the landmarks at hand, if any, selecting only what the plan still needs."""

    @abstractmethod
    def add_landmarks(self, count: int) -> None:
        """Select up to `count` more, for the next `recut`."""

    @abstractmethod
    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        """Save what has been done since the `earlier` checkpoint, which may be empty.

        The names of new files start with `prefix`. This is the moment for `Shards.condense`.
        """

    @abstractmethod
    def keep(self, folder: Location) -> State:
        """Save all answers for another run to reuse, in files named ``kept-*.npy``."""

    @abstractmethod
    def restore(self, folder: Location, state: State) -> None:
        """Take over what `checkpoint` or `keep` saved, with any number of shards."""
