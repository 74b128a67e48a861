"""What an engine promises: the stages select, link, group and label, on loaded shards."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, ClassVar, TypeAlias

from distlm.core.compilation import ensure_compiled
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.points import Array, Floats, Ints, Points
from distlm.core.progress import Progress
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.common.memory import Need
from distlm.engines.common.plan import Plan
from distlm.engines.common.rules import Rule
from distlm.metrics.base import Metric
from distlm.shard.labels import Tally

State: TypeAlias = dict[str, Any]
"""JSON values, which may name files in the folder that came with them."""


@dataclass(frozen=True)
class Clustering:
    """An engine's result. Each point's home and confidence stay in each shard's `PointLabels`."""

    method: str
    landmarks: Ints
    """Their numbers among the points."""
    points: Points
    """The landmarks' data. With None it stays on the shards, which write it themselves."""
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


class WholeAnswers(Engine):
    """An engine that keeps each query's whole answer, and can do so for another's landmarks."""

    @abstractmethod
    def adopt(self, landmarks: Ints, room: int) -> None:
        """Query landmarks that were selected elsewhere, and leave `room` for so many in all."""

    @classmethod
    @abstractmethod
    def usual_landmarks(cls, plan: Plan) -> int:
        """The most that it would select by itself under a cheap metric."""


REGISTRY = {
    "paper": "distlm.engines.paper.engine:PaperEngine",
    "communities": "distlm.engines.communities.engine:CommunitiesEngine",
    "families": "distlm.engines.families.engine:FamiliesEngine",
    "representatives": "distlm.engines.representatives.engine:RepresentativesEngine",
}
_FORMAT_2_NAMES = {
    "dense": "paper",
    "sparse": "communities",
    "cover": "families",
    "threshold": "representatives",
}
_FEW_CLUSTERS, _FEW_SEQUENCES = 32, 2048
"""A few groups among few sequences may be superfamilies, which only exact scores tell apart."""


def choose(plan: Plan, metric: Metric, data: Dataset | None = None) -> str:
    """The name of the engine for a new run. Until `data` is read, it is the likeliest."""
    if plan.threshold:
        return "representatives"
    # Only whether the metric has a search matters here, so any size of input will do.
    if plan.is_default and (search := metric.search(0)):
        is_exact = plan.n <= _FEW_SEQUENCES or not search.has_profiles
        if not (plan.k and plan.k <= _FEW_CLUSTERS and is_exact):
            return "families"
        # Exact scores would be those of the tags.
        tags = import_module("distlm.engines.families.tags")
        return "families" if data and tags.stretches_of(data.pool, plan.seed) else "paper"
    return "communities" if plan.is_for_graph and not metric.scale.is_bit_score else "paper"


def maker_of(state: Mapping[str, Any]) -> str:
    """The engine that saved a checkpoint or kept its answers. Format 1 knew only one."""
    name = state.get("engine", "paper")
    return _FORMAT_2_NAMES.get(name, name)


def engine_named(name: str) -> "type[Engine]":
    if name not in REGISTRY:
        raise InputError(f"the run was made by the unknown engine {name!r}. Upgrade distlm.")
    module, kind = REGISTRY[name].split(":")
    return getattr(import_module(module), kind)


def whole_answers() -> type[WholeAnswers]:
    kind = engine_named("paper")
    assert issubclass(kind, WholeAnswers)
    return kind


def start(name: str, data: Dataset, plan: Plan, progress: Progress) -> "Engine":
    """Check that the plan is possible and fits, and set the engine up in a scope of its own."""
    kind = engine_named(name)
    kind.check(plan, data.metric)
    if data.check_room(lambda points: kind.need(plan, data.metric, points)):
        progress.say("Points and distances exceed the memory budget, so some spill to disk.")
    ensure_compiled(progress)
    with progress.phase("prepare"):
        data.open_scope(name)
        return kind(data, plan, progress)
