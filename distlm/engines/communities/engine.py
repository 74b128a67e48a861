"""Landmark Clustering on each point's nearest landmarks: place, link, group and label."""

import weakref
from dataclasses import replace

from distlm.core.filesystem import Location
from distlm.core.progress import Progress
from distlm.engines.base import Clustering, Engine, State, whole_answers
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.memory import Need
from distlm.engines.common.plan import Plan
from distlm.engines.communities import budget, cuts, parameters
from distlm.engines.communities.analysis import Analysis
from distlm.engines.communities.cells import Cells
from distlm.engines.communities.detail import is_finer_than
from distlm.engines.communities.landmarks import Landmarks
from distlm.engines.communities.parameters import M
from distlm.engines.communities.separation import Separation
from distlm.metrics.base import Metric
from distlm.shard.labels import Tally
from distlm.shard.records import fetch

_BYTES_PER_POINT = 40
"""Its hash, its label, and temporaries of that length."""


class CommunitiesEngine(Engine):
    name = "communities"
    stands_in_for = ("paper",)

    def __init__(self, data: Dataset, plan: Plan, progress: Progress) -> None:
        super().__init__(data, plan, progress)
        self._shards = data.pool
        self._is_costly, self._is_sampled = data.metric.costly, data.metric.is_sampled
        # A cycle of references would keep the lists in memory after the run.
        engine = weakref.proxy(self)
        self._landmarks = Landmarks(data, plan, progress, lambda: engine.after_pass())
        self._separation: Separation | None = None
        self._added = 0
        """Landmarks that the user asked for, beyond what any method would take."""

    def run(self, plan: Plan) -> Clustering:
        """Each turn follows from the placement alone, so a checkpoint may fall anywhere."""
        steps, placed = self._steps(plan), self._landmarks.placement
        while True:
            placed.goal = placed.goal or min(it for it in (*steps, plan.n) if it >= placed.size)
            size = self._landmarks.place(placed.goal)
            is_last = size < placed.goal or size >= steps[-1]
            if not plan.landmarks and (is_last or not plan.k) and self._covers_more(size, plan.k):
                continue
            found = self._analysed(plan, size) if is_last else self._trial(plan, size)
            if found and found.is_by_piles and size == placed.goal < plan.n and not plan.landmarks:
                placed.goal = plan.n
            elif found:
                placed.goal = placed.groups = placed.batch = 0
                clustering, found = self._labelled(found), None
                budget.tidy(size)
                return clustering
            else:
                placed.goal = min(it for it in steps if it > size)

    def recut(self, plan: Plan) -> Clustering:
        if not plan.landmarks and self.n_landmarks < (plan.k or 1) and plan.is_for_graph:
            return self.run(plan)
        size = self._landmarks.place(plan.landmarks or max(self.n_landmarks, plan.k or 1))
        if plan.is_for_graph:
            return self._labelled(self._analysed(plan, size))
        if self._is_sampled and not plan.landmarks:
            size = min(size, whole_answers().usual_landmarks(plan) + self._added)
        whole_answers().check(plan := replace(plan, landmarks=size), self.data.metric)
        paper = self._landmarks.paper
        self._landmarks.count(size, known=paper.n_landmarks if paper else 0)
        self._landmarks.counted = 0
        return self._landmarks.with_rows(size).recut(plan)

    def add_landmarks(self, count: int) -> None:
        self._added += count
        self._landmarks.place(min(self.n_landmarks + count, self.data.n))

    def _steps(self, plan: Plan) -> list[int]:
        """With no k, vectors skip the trial if it could not see their finest groups."""
        can_grow, data = not plan.k and self._landmarks.has_means, self.data
        steps = budget.steps(plan, self._is_costly, can_grow)
        if can_grow and len(steps) > 1:
            with self.progress.phase("select", steps[0]):
                if is_finer_than(self._shards, data.metric, data.n, steps[0], steps[1], plan.seed):
                    return steps[1:]
        return steps

    def _covers_more(self, size: int, k: int | None) -> bool:
        """Draw landmarks among the points that no part covers, as long as that finds new groups."""
        found, placed = self._separated(size), self._landmarks.placement
        is_fruitless = found.n_groups - placed.groups < parameters.FRUITFUL * placed.batch
        if is_fruitless or (k and (found.k == 1 or found.n_groups >= k)):
            return False
        with self.progress.phase("select", size):
            # Groups that are small in the sample hint at others that it has missed.
            if found.places.min() < parameters.TINY:
                self._landmarks.widen(size)
            return placed.cover(self._shards, found.reaches, found.n_groups)

    def _trial(self, plan: Plan, size: int) -> Analysis | None:
        """The analysis of the first landmarks, if more are not worth their queries."""
        if not plan.k:
            found = self._analysed(plan, size)
            is_settled = found.cut.is_clear and self._is_costly
            return found if is_settled or budget.is_enough_for(found.cut.k, size) else None
        with self.progress.phase("cluster"):
            lists = self._landmarks.listed(size)
            clear = cuts.clear_cut(lists.nearest, lists.tree, plan.k)
        if not clear:
            return None
        return self._analysed(plan, size, clear if plan.method == "auto" else None)

    def _analysed(self, plan: Plan, size: int, cut: cuts.Grouping | None = None) -> Analysis:
        separation = self._separated(size)
        with self.progress.phase("cluster"):
            return Analysis(self._landmarks.listed(size), separation, plan, cut)

    def _separated(self, size: int) -> Separation:
        if not self._separation or len(self._separation.parts) != size:
            with self.progress.phase("cluster"):
                self._separation = self._landmarks.separated(size)
        return self._separation

    def _labelled(self, analysis: Analysis) -> Clustering:
        lists, unit = analysis.lists, self.data.metric.unit
        with self.progress.phase("cluster"):
            rule, levels = analysis.labelling()
            rule = replace(rule, coarse=self._landmarks.coarse)
        budget.tidy(lists.tree.size)
        with self.progress.phase("label"):
            points = fetch(self._shards, lists.landmarks)
            budget.tidy(lists.tree.size)
            if self._is_sampled and len(lists.nearest) == self.data.n:
                tallies = self._shards.tell(Cells.adopt, rule.labels_of(lists.nearest))
            else:
                if self._landmarks.keeps_rows:
                    self._landmarks.enter(lists.tree.size)
                self._landmarks.count(lists.tree.size if self._is_sampled else 0)
                tallies = self._shards.tell(Cells.label, rule, points)
            tally = Tally.summed(tallies)
        self._landmarks.release()
        budget.tidy(lists.tree.size)
        return Clustering(
            method="expand" if analysis.cut.is_by_balls else "graph",
            landmarks=lists.landmarks,
            points=points,
            landmark_homes=rule.landmark_homes(lists.nearest[lists.own]),
            graph=analysis.scales.whole.graph.edge_list(),
            rule=rule,
            tally=tally,
            levels=levels,
            parameters=analysis.parameters(unit),
            findings=analysis.findings(unit),
            warnings=list(analysis.warnings(tally.sizes(levels.numbers, analysis.cut.k))),
        )

    @classmethod
    def check(cls, plan: Plan, metric: Metric) -> None:
        """Any k and any number of landmarks will do."""

    @classmethod
    def need(cls, plan: Plan, metric: Metric, points: int) -> Need:
        most = budget.steps(plan, metric.costly, metric.is_sampled)[-1]
        listed = budget.listed(most, plan.n) * points // plan.n
        resident = _BYTES_PER_POINT * points + 8 * budget.list_length(most) * listed
        return Need(resident, 0 if metric.is_sampled else 8 * M * points)

    @property
    def queries(self) -> int:
        return self._landmarks.queries

    @property
    def n_landmarks(self) -> int:
        return self._landmarks.size

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        return self._landmarks.checkpoint(folder, prefix, earlier)

    def keep(self, folder: Location) -> State:
        return self._landmarks.keep(folder)

    def restore(self, folder: Location, state: State) -> None:
        self._landmarks.restore(folder, state)
