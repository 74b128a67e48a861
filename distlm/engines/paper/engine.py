"""Landmark Clustering on all L x n distances: select, link, group and label."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from distlm.core.errors import InputError, NoClusterError
from distlm.core.filesystem import Location
from distlm.core.points import Floats, Ints, Points
from distlm.core.progress import Progress
from distlm.core.workspace import Workspace
from distlm.engines.base import Clustering, State, WholeAnswers
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.distances import DistanceMatrix, Tile
from distlm.engines.common.memory import Need
from distlm.engines.common.plan import Plan
from distlm.engines.paper.budget import Budget
from distlm.engines.paper.frontier import Frontier
from distlm.engines.paper.graphs import LandmarkGraphs, one_blas_thread
from distlm.engines.paper.lookahead import Lookahead
from distlm.engines.paper.methods import method_named
from distlm.engines.paper.methods.base import Request
from distlm.engines.paper.outcome import Outcome
from distlm.engines.paper.parameters import MAX_K, MAX_LANDMARKS, NOMINAL_K
from distlm.engines.paper.rule import Labeller, Vote
from distlm.engines.paper.sample import Sample
from distlm.engines.paper.selection import LandmarkSelection, prepare_selection
from distlm.engines.paper.structure import Structure
from distlm.metrics.base import Metric
from distlm.shard.calls import Call
from distlm.shard.labels import Tally

_BYTES_PER_POINT = 40
"""d_min, the tie-break, the labels, and temporaries of that length."""
_BYTES_PER_LANDMARK_PAIR = 16


class PaperEngine(WholeAnswers):
    name = "paper"
    stands_in_for = ("communities",)

    def __init__(self, data: Dataset, plan: Plan, progress: Progress) -> None:
        super().__init__(data, plan, progress)
        self._shards = data.pool
        self._shards.build(Labeller)
        prepare_selection(self._shards, plan.seed)
        q = plan.q or min(max(1, 2 * plan.n // (plan.k or NOMINAL_K)), plan.n)
        lookahead = None if plan.by_theorem else _lookahead(data, plan.seed)
        self._selection = LandmarkSelection(self._shards, plan.n, q, lookahead)
        self._reserved = 0
        self._graphs: LandmarkGraphs | None = None
        self._labelled: tuple[Vote, Tally] | None = None
        """The rule that the shards' labels follow, and their tally."""

    def run(self, plan: Plan) -> Clustering:
        """Spend queries until the budget ends, or until more of them stop changing the answer."""
        budget, outcome, size = Budget(plan, self.data.metric.costly), None, 0
        # The graph alone tells when to stop, which saves Expand-Landmarks for the end.
        trial = plan
        if plan.method == "auto":
            trial = replace(plan, method="graph", s_min=None, n_prime=None)
        while size < budget.most:
            size = budget.step_after(size)
            self._select(size, room_for=budget.most)
            if size == budget.most and plan.k:
                break
            before, outcome = outcome, None
            with suppress(NoClusterError):
                outcome = self._cluster(trial, size)
            if outcome:
                budget.revise(outcome.structure.k)
                if before and budget.has_settled(
                    outcome.graphs, outcome.k, self._shards.total(Labeller.changes)
                ):
                    break
        return self._cluster(plan, size).clustering(plan, self._selection.q)

    def recut(self, plan: Plan) -> Clustering:
        if not plan.landmarks and self.n_landmarks < (plan.k or 1):
            return self.run(plan)
        self._select(plan.landmarks or 0)
        return self._cluster(plan, plan.landmarks).clustering(plan, self._selection.q)

    def add_landmarks(self, count: int) -> None:
        _check_landmarks(total := min(self.n_landmarks + count, self.data.n))
        self._select(total)

    def adopt(self, landmarks: Ints, room: int) -> None:
        self._reserve(room)
        self._selection.adopt(landmarks)

    @classmethod
    def usual_landmarks(cls, plan: Plan) -> int:
        return Budget(plan, costly=False).most

    def _cluster(self, plan: Plan, n_landmarks: int | None) -> Outcome:
        """Link, group and label, with the first landmarks and no new query."""
        landmarks = self._selection.landmarks[:n_landmarks]
        with self.progress.phase("cluster"), one_blas_thread(len(landmarks)):
            graphs = self._link(landmarks)
            structure = Structure.of(graphs, plan.k)
            k = min(plan.k or structure.k, graphs.size)
            group = method_named(plan.method)
            cut = group(graphs, Request(k, plan.seed, plan.s_min, plan.n_prime))
        if plan.outliers:
            cut = replace(cut, rule=replace(cut.rule, limit=graphs.far_limit))
        return Outcome(graphs, structure, cut, self._label(cut.rule))

    def _reserve(self, n_landmarks: int) -> None:
        if n_landmarks > self._reserved:
            self.data.check_room(lambda points: _need(points, n_landmarks))
            self._shards.tell(DistanceMatrix.reserve, n_landmarks)
            self._reserved = n_landmarks

    def _select(self, n_landmarks: int, room_for: int = 0) -> None:
        self._reserve(max(room_for, n_landmarks))

        def after_pass() -> None:
            self.progress.advance(self.n_landmarks)
            self.after_pass()

        if self.n_landmarks < n_landmarks:
            with self.progress.phase("select", n_landmarks):
                self.progress.advance(self.n_landmarks)
                self._selection.extend(n_landmarks, after_pass)
                # What the shards derived from fewer landmarks may have left their history.
                self._graphs = None

    def _link(self, landmarks: list[int]) -> LandmarkGraphs:
        if self._graphs is None or self._graphs.size != len(landmarks):
            data, self._graphs = self.data, None
            self._graphs = LandmarkGraphs(self._shards, data.metric, data.n, np.array(landmarks))
        return self._graphs

    def _label(self, rule: Vote) -> Tally:
        if self._labelled is None or self._labelled[0] is not rule:
            with self.progress.phase("label"):
                self._labelled = None
                self._labelled = rule, Tally.summed(self._shards.tell(Labeller.label, rule))
        return self._labelled[1]

    @classmethod
    def check(cls, plan: Plan, metric: Metric) -> None:
        if plan.k and plan.k > MAX_K:
            raise InputError(f"k = {plan.k} is above the limit of {MAX_K}")
        if plan.by_theorem and plan.landmarks and plan.landmarks > MAX_LANDMARKS:
            raise InputError(
                f"k and delta call for {plan.landmarks} landmarks, above {MAX_LANDMARKS}"
            )
        _check_landmarks(plan.landmarks or 0)

    @classmethod
    def need(cls, plan: Plan, metric: Metric, points: int) -> Need:
        return _need(points, Budget(plan, metric.costly).most)

    @property
    def queries(self) -> int:
        return self._selection.queries

    @property
    def n_landmarks(self) -> int:
        return len(self._selection.landmarks)

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        """A cheap metric saves only the landmarks, whose rows one pass then computes again."""
        state = {"landmarks": self._selection.landmarks[:], "pieces": [], "queries": self.queries}
        if self.data.metric.costly:
            first = len(earlier.get("landmarks", ()))
            state["pieces"] = earlier.get("pieces", []) + self._save(folder, prefix, first)
            # The next budget's labels are compared with the last ones.
            self._shards.condense(Frontier, self._reading(folder, state), [Sample, Labeller.label])
        return state

    def keep(self, folder: Location) -> State:
        return {"landmarks": self._selection.landmarks[:], "pieces": self._save(folder, "kept", 0)}

    def restore(self, folder: Location, state: State) -> None:
        if state["pieces"]:
            for call in self._reading(folder, state):
                self._shards.run(call, changes=True)
            self._selection.landmarks = list(state["landmarks"])
        else:
            self._shards.post(DistanceMatrix.reserve, len(state["landmarks"]))
            self._selection.adopt(np.array(state["landmarks"]))
        self._selection.queries = state.get("queries", self.queries)

    def _save(self, folder: Location, prefix: str, first: int) -> list[Tile]:
        parts = self._shards.ask(DistanceMatrix.save, folder, prefix, first, self.n_landmarks)
        return [tile for tiles in parts for tile in tiles]

    def _reading(self, folder: Location, state: State) -> list[Call]:
        """The calls that bring a new shard to a saved state."""
        size = len(state["landmarks"])
        return [
            Call.of(DistanceMatrix.reserve, max(size, self._reserved)),
            Call.of(DistanceMatrix.restore, folder, state["pieces"]),
            Call.of(Frontier.commit, size),
        ]


def _check_landmarks(count: int) -> None:
    if count > MAX_LANDMARKS:
        raise InputError(f"landmarks must be from 1 to {MAX_LANDMARKS}, not {count}")


def _need(points: int, n_landmarks: int) -> Need:
    resident = _BYTES_PER_POINT * points + _BYTES_PER_LANDMARK_PAIR * n_landmarks**2
    return Need(resident, spillable=4 * points * n_landmarks)


def _lookahead(data: Dataset, seed: int) -> Lookahead | None:
    metric = data.metric
    if metric.lookahead == 1:
        return None

    def prepare(points: Points) -> Callable[[Points], Floats]:
        return metric.prepare(points, Workspace()).distances

    # The sample stays a small part of the data, and small enough for the processor's cache.
    size = max(256, min(data.n // 16, 8192, (1 << 20) // (data.description.width or 128)))
    return Lookahead(
        data.pool, prepare, n=data.n, seed=seed, depth=metric.lookahead, sample_size=size
    )
