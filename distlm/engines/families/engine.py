"""Landmark Clustering on hits alone: select until covered, link, group and label."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.points import Ints
from distlm.core.progress import Progress
from distlm.engines.base import Clustering, Engine, State
from distlm.engines.common.cover import Uncovered
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.graph import Graph
from distlm.engines.common.memory import Need
from distlm.engines.common.plan import Plan
from distlm.engines.families import parameters as p
from distlm.engines.families import rule
from distlm.engines.families.best_hits import LandmarkGroups, graph_of
from distlm.engines.families.cover import Cover
from distlm.engines.families.evidence import Evidence, Grade
from distlm.engines.families.forecast import Forecast
from distlm.engines.families.hierarchy import hierarchy
from distlm.engines.families.selection import CoverSelection, Landmarks, Limits
from distlm.engines.families.tags import stretches_of, warning_of
from distlm.metrics.base import Metric
from distlm.sequences.hits import Search
from distlm.shard.calls import Call
from distlm.shard.labels import Tally
from distlm.shard.records import Records, fetch

_BYTES_PER_POINT = 64
"""Its rank, its copies, its grade, its label, and temporaries of that length."""
_SPILLABLE_PER_POINT = 8 * p.KEPT_HITS + 13 * 8 + 5 * 350
"""Its best hits and their log, and the index of a protein of usual length."""
_BUFFERS = 64 << 20
"""A batch's words, seeds and hits."""


class FamiliesEngine(Engine):
    name = "families"
    stands_in_for = ("paper",)

    def __init__(self, data: Dataset, plan: Plan, progress: Progress) -> None:
        super().__init__(data, plan, progress)
        self._shards, self._seed = data.pool, plan.seed
        self._reused = (0, 0)
        """The landmarks and queries that another run paid for."""
        search = data.metric.search(int(data.pool.total(Records.count_letters)))
        assert search
        self._stretches = stretches_of(self._shards, self._seed)
        self._prepare(search, Evidence(data.n, tuple(self._stretches), p.FRAGMENT_DENSITY))

    def _prepare(self, search: Search, evidence: Evidence) -> None:
        self._search, self._evidence = search, evidence
        self._shards.build(Cover, evidence, self._seed)
        memory = min(room.memory * room.shards for room in self.data.rooms)
        self._selection = CoverSelection(self._shards, search, evidence, memory)

    def run(self, plan: Plan) -> Clustering:
        if not plan.landmarks:
            self._cover(Grade.COVERED, _budget(plan.k) if plan.k else Limits())
        return self._cluster(plan)

    def recut(self, plan: Plan) -> Clustering:
        """Selection goes on if the landmarks of a smaller k leave many points uncovered."""
        uncovered = self._uncovered(self._reused[0] or self.n_landmarks)
        return self.run(plan) if uncovered > p.MOST_UNCOVERED else self._cluster(plan)

    def add_landmarks(self, count: int) -> None:
        self._select(self.n_landmarks + count)

    def _select(self, n_landmarks: int) -> None:
        """Once all points are covered, those that are least well covered come next."""
        for grade in Grade:
            if grade >= Grade.COVERED and self.n_landmarks < n_landmarks:
                self._cover(grade, Limits(landmarks=n_landmarks))

    def _cover(self, grade: Grade, limits: Limits) -> None:
        forecast = Forecast(self.progress.say)

        def before_batch(uncovered: Uncovered) -> None:
            self.progress.advance(self.data.n - uncovered.left)
            if uncovered.left and limits == Limits():
                forecast.update(self.n_landmarks, uncovered.ranks[0] / 2**64, uncovered.left)
            if self.n_landmarks:
                self.after_pass()

        with self.progress.phase("cover", self.data.n):
            self._selection.extend(grade, limits, before_batch)

    def _uncovered(self, n_landmarks: int) -> float:
        return int(self._shards.total(Cover.count_uncovered, n_landmarks)) / self.data.n

    def _cluster(self, plan: Plan) -> Clustering:
        self._select(plan.landmarks or plan.k or 0)
        size = min(plan.landmarks or self.n_landmarks, self.n_landmarks)
        shards, selected = self._shards, self._selection.landmarks
        self._selection.index.release()
        with self.progress.phase("cluster"):
            graph = graph_of(shards.ask(Cover.links, size), size)
            levels, families = hierarchy(graph, plan.k and min(plan.k, size), plan.outliers, shards)
        # A group that is dropped still takes its points, which then get -1.
        groups = levels.numbers.astype(np.int64)
        groups = np.where(groups < 0, -1 - np.arange(size), groups)
        least = Grade.UNRELATED if plan.k and not plan.outliers else Grade.RELATED
        choices = LandmarkGroups(groups, graph.degrees < p.LONE, least)
        with self.progress.phase("label"):
            tally = Tally.summed(shards.tell(Cover.label, choices))
        landmarks, profiles = np.array(selected.points[:size]), selected.profiles[:size]
        constants = self._search.constants(), plan.n, self._evidence.stored()
        thinning = selected.thinning.of_first(size)
        return Clustering(
            method="graph",
            landmarks=landmarks,
            points=fetch(shards, landmarks),
            landmark_homes=np.arange(size),
            graph=graph,
            rule=rule.HitVote(choices, profiles, *constants, thinning, self._seed),
            tally=tally,
            levels=levels,
            min_cluster_size=1 if plan.k else 2,
            parameters={"q": None, "weighting": "hits"},
            findings={
                "profiles": sum(profile is not None for profile in profiles),
                "shared_stretches": list(self._evidence.stretches or ()),
                **_suggestion(graph, families, tally, plan.min_cluster_size or 2),
            },
            warnings=list(self._warnings(plan, choices, tally)),
        )

    def _warnings(self, plan: Plan, choices: LandmarkGroups, tally: Tally) -> Iterator[str]:
        size, is_stray = len(choices.groups), choices.is_lone & plan.outliers
        is_dropped = (choices.groups < 0) & ~is_stray
        if self._evidence.stretches and self._stretches:
            yield warning_of(self._stretches)
        if plan.k and size < plan.k:
            yield plan.too_few_distinct(size)
        if (uncovered := self._uncovered(size)) > p.MOST_UNCOVERED:
            yield (
                f"About {uncovered:.0%} of the points are near no landmark, so their labels are "
                "weak or missing. A run with no k and no number of landmarks covers them all."
            )
        elif (dropped := tally.sizes(is_dropped - 1, 1)[0] / plan.n) > p.MOST_DROPPED:
            yield (
                f"The data holds more unrelated groups than k = {plan.k}, so {dropped:.0%} of the "
                "points get -1. Try a larger k, or none."
            )

    @classmethod
    def serves(cls, plan: Plan) -> bool:
        return plan.is_default

    @classmethod
    def check(cls, plan: Plan, metric: Metric) -> None:
        """Any k and any number of landmarks will do."""

    @classmethod
    def need(cls, plan: Plan, metric: Metric, points: int) -> Need:
        return Need(_BYTES_PER_POINT * points, _SPILLABLE_PER_POINT * points, _BUFFERS)

    @property
    def queries(self) -> int:
        return self._selection.landmarks.spent + self._selection.landmarks.wasted - self._reused[1]

    @property
    def n_landmarks(self) -> int:
        return len(self._selection.landmarks.points)

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        state = self._save(folder, prefix, earlier)
        self._shards.condense(Cover, [_reading(folder, state), *self._selection.index.calls])
        return state

    def keep(self, folder: Location) -> State:
        reused = [self.n_landmarks, self.queries + self._reused[1]]
        return self._save(folder, "kept", {}) | {"reused": reused}

    def restore(self, folder: Location, state: State) -> None:
        evidence = Evidence.restored(self.data.n, state.get("evidence", {}))
        if (state["search"], evidence) != (self._search.constants(), self._evidence):
            self._prepare(self._search.with_constants(state["search"]), evidence)
        self._shards.run(_reading(folder, state), changes=True)
        self._reused = tuple(state["reused"])
        selected = Landmarks(list(state["landmarks"]), [], state["spent"], state["wasted"])
        for files in state["profiles"]:
            arrays = {name: documents.read_array(folder / file) for name, file in files.items()}
            selected.profiles += rule.unpacked(arrays)
        for name in state.get("limits", ()):
            selected.thinning.limits += documents.read_array(folder / name).tolist()
        selected.thinning.thinned_at += state.get("thinned_at", ())
        self._selection.landmarks = selected

    def _save(self, folder: Location, prefix: str, earlier: State) -> State:
        selected, first = self._selection.landmarks, len(earlier.get("landmarks", ()))
        parts, files = self._shards.ask(Cover.save, folder, prefix, first), {}
        for name, array in rule.packed(selected.profiles[first:]).items():
            files[name] = f"{prefix}-{name}-{first}-{self.n_landmarks}.npy"
            documents.write_array(folder / files[name], array)
        limits = f"{prefix}-limits-{first}-{self.n_landmarks}.npy"
        documents.write_array(
            folder / limits, np.array(selected.thinning.limits[first:], np.uint64)
        )
        return {
            "limits": [*earlier.get("limits", []), limits],
            "thinned_at": selected.thinning.thinned_at[:],
            "landmarks": selected.points[:],
            "search": self._search.constants(),
            "evidence": self._evidence.stored(),
            "reused": self._reused,
            "spent": selected.spent,
            "wasted": selected.wasted,
            "pieces": earlier.get("pieces", []) + [it for part in parts for it in part],
            "profiles": [*earlier.get("profiles", []), files],
        }


def _suggestion(graph: Graph, families: Ints, tally: Tally, min_size: int) -> dict[str, Any]:
    """The number of families. Its score is the share of the links' weight that stays in them."""
    k = int((tally.sizes(families, int(families.max()) + 1) >= min_size).sum())
    is_inside = families[graph.a] == families[graph.b]
    share = float(graph.weights[is_inside].sum() / graph.weights.sum()) if k else 0.0
    return {"suggested_k": k, "k_scores": {str(k): round(share, 6)}}


def _budget(k: int) -> Limits:
    queries = p.QUERIES_PER_CLUSTER * k
    return Limits(queries=queries, waste=p.MOST_PER_CLUSTER * k - queries - p.MOST_ROUNDS)


def _reading(folder: Location, state: State) -> Call:
    """The call that brings a new shard to a saved state."""
    return Call.of(Cover.restore, folder, state["pieces"])
