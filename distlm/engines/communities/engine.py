"""Landmark Clustering on each point's nearest landmarks: place, link, group and label."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.points import Ints, Points, take
from distlm.core.progress import Progress
from distlm.engines.base import Clustering, Engine, State, WholeAnswers, whole_answers
from distlm.engines.common import keys
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.memory import Need
from distlm.engines.common.plan import Plan
from distlm.engines.communities import budget, coarse, cuts, parameters
from distlm.engines.communities.analysis import Analysis, Lists
from distlm.engines.communities.budget import M
from distlm.engines.communities.cells import Cells
from distlm.engines.communities.detail import is_finer_than
from distlm.engines.communities.linkage import early_lists
from distlm.engines.communities.placement import Placement, centred
from distlm.engines.communities.separation import Separation, separated
from distlm.metrics.base import Metric
from distlm.metrics.inverted import Coarse
from distlm.metrics.nearest import VACANT, landmarks_of
from distlm.shard.calls import Call
from distlm.shard.labels import Tally
from distlm.shard.records import fetch

_BYTES_PER_POINT = 40
"""Its hash, its label, and temporaries of that length."""


class CommunitiesEngine(Engine):
    """A metric that `is_sampled` places landmarks in a sample, and repeats queries as it needs.

    Any other pays for each distance once, so all points keep their lists. If other cuts may follow,
    the paper's engine in the same scope asks the queries and keeps their whole answers.
    """

    name = "communities"
    stands_in_for = ("paper",)

    def __init__(self, data: Dataset, plan: Plan, progress: Progress) -> None:
        super().__init__(data, plan, progress)
        self._shards, self._plan, self._is_costly = data.pool, plan, data.metric.costly
        self._is_sampled = data.metric.is_sampled
        self._keeps_rows = not self._is_sampled and data.keeps_answers
        self._paper = whole_answers()(data, plan, progress) if self._keeps_rows else None
        self._placement, self._queries = Placement(), 0
        self._counted = 0
        """The landmarks that `queries` has counted for the cut under way."""
        self._among = budget.drawn_from(1, plan.n) if self._is_sampled else plan.n
        """About so many points have lists."""
        self._coarse: Coarse | None = None
        self._coarse_for = 0
        """The centres of a search in two levels, if any, and the landmarks that they suit."""
        self._entered = -1
        """The landmarks in those lists, or -1 before there are lists."""
        self._lists: Lists | None = None
        self._separation: Separation | None = None
        self._added = 0
        """Landmarks that the user asked for, beyond what any method would take."""

    def run(self, plan: Plan) -> Clustering:
        """Each turn follows from the placement alone, so a checkpoint may fall anywhere."""
        steps, placed = self._steps(plan), self._placement
        while True:
            placed.goal = placed.goal or min(it for it in (*steps, plan.n) if it >= placed.size)
            size = self._place(placed.goal)
            is_last = size < placed.goal or size >= steps[-1]
            if not plan.landmarks and (is_last or not plan.k) and self._covers_more(size, plan.k):
                continue
            found = self._analysed(plan, size) if is_last else self._trial(plan, size)
            if found and found.is_by_piles and size == placed.goal < plan.n and not plan.landmarks:
                placed.goal = plan.n
            elif found:
                placed.goal = placed.groups = placed.batch = 0
                return self._labelled(found)
            else:
                placed.goal = min(it for it in steps if it > size)

    def recut(self, plan: Plan) -> Clustering:
        if not plan.landmarks and self.n_landmarks < (plan.k or 1) and plan.is_for_graph:
            return self.run(plan)
        size = self._place(plan.landmarks or max(self.n_landmarks, plan.k or 1))
        if plan.is_for_graph:
            return self._labelled(self._analysed(plan, size))
        if self._is_sampled and not plan.landmarks:
            size = min(size, whole_answers().usual_landmarks(plan) + self._added)
        whole_answers().check(plan := replace(plan, landmarks=size), self.data.metric)
        self._count(size, known=self._paper.n_landmarks if self._paper else 0)
        self._counted = 0
        return self._with_rows(size).recut(plan)

    def add_landmarks(self, count: int) -> None:
        self._added += count
        self._place(min(self.n_landmarks + count, self.data.n))

    def _steps(self, plan: Plan) -> list[int]:
        """With no k, vectors skip the trial if it could not see their finest groups."""
        can_grow, data = not plan.k and self._has_means, self.data
        steps = budget.steps(plan, self._is_costly, can_grow)
        if can_grow and len(steps) > 1:
            with self.progress.phase("select", steps[0]):
                if is_finer_than(self._shards, data.metric, data.n, steps[0], steps[1], plan.seed):
                    return steps[1:]
        return steps

    def _covers_more(self, size: int, k: int | None) -> bool:
        """Draw landmarks among the points that no part covers, as long as that finds new groups."""
        found, placed = self._separated(size), self._placement
        is_fruitless = found.n_groups - placed.groups < parameters.FRUITFUL * placed.batch
        if is_fruitless or (k and (found.k == 1 or found.n_groups >= k)):
            return False
        with self.progress.phase("select", size):
            # Groups that are small in the sample hint at others that it has missed.
            if self._among < self.data.n and found.places.min() < parameters.TINY:
                self._among, self._entered = self.data.n, -1
                self._enter(size)
            return placed.cover(self._shards, found.reaches, found.n_groups)

    def _trial(self, plan: Plan, size: int) -> Analysis | None:
        """The analysis of the first landmarks, if more are not worth their queries."""
        if not plan.k:
            found = self._analysed(plan, size)
            is_settled = found.cut.is_clear and self._is_costly
            return found if is_settled or budget.is_enough_for(found.cut.k, size) else None
        with self.progress.phase("cluster"):
            lists = self._listed(size)
            clear = cuts.clear_cut(lists.nearest, lists.tree, plan.k)
        if not clear:
            return None
        return self._analysed(plan, size, clear if plan.method == "auto" else None)

    def _analysed(self, plan: Plan, size: int, cut: cuts.Grouping | None = None) -> Analysis:
        separation = self._separated(size)
        with self.progress.phase("cluster"):
            return Analysis(self._listed(size), separation, plan, cut)

    def _separated(self, size: int) -> Separation:
        """By the landmarks' own points. The means of small cells would feign gaps."""
        if self._separation and len(self._separation.parts) == size:
            return self._separation
        with self.progress.phase("cluster"):
            if self._is_sampled:
                self._enter(size)
                landmarks = self._placement.landmarks[:size]
                below = self._below(budget.listed(size, self.data.n))
                numbers, among = self._sample(0, queries := fetch(self._shards, landmarks))
                early = early_lists(self.data.metric, queries)
                nearest, own = self._sample(below, None)[1], np.searchsorted(numbers, landmarks)
            else:
                nearest = among = self._listed(size).nearest
                own, early = self._listed(size).own, []
            tree, power = self._placement.tree(size), self.data.metric.power
            self._separation = separated(nearest, among[own], early, tree, power)
        return self._separation

    def _sample(self, below: int, centres: Points | None) -> tuple[Ints, Ints]:
        parts = self._shards.ask(Cells.sample, below, centres)
        numbers = np.concatenate([it[0] for it in parts])
        nearest, stop = np.empty((len(numbers), parts[0][1].shape[1]), np.int64), len(numbers)
        # Each part is freed once it is copied, since these lists are the run's largest array.
        while parts:
            nearest[stop - len(parts[-1][1]) : stop] = parts[-1][1]
            stop -= len(parts.pop()[1])
        return numbers, nearest

    def _place(self, size: int) -> int:
        """Draw what is lacking of `size` landmarks, and return how many of those there are."""
        n = self.data.n
        if (wanted := budget.two_levels_for(size)) != self._coarse_for and self._has_means:
            self._entered, self._coarse, self._coarse_for = -1, None, 0
            if wanted:
                with self.progress.phase("select", size):
                    metric, seed = self.data.metric, self._plan.seed
                    self._coarse = coarse.trained(self._shards, metric, n, wanted, seed)
                    self._coarse_for = wanted
        for part in budget.stages(size):
            if (among := budget.drawn_from(part, n)) > self._among:
                self._among, self._entered = among, -1
            self._extend(part, size)
        if self.n_landmarks < size and self._among < n:
            # The sample has run out of distinct points, but the input may have more.
            self._among, self._entered = n, -1
            self._extend(size, size)
        return min(size, self.n_landmarks)

    @cached_property
    def _has_means(self) -> bool:
        return self._is_sampled and coarse.has_means(self._shards, self.data.metric)

    def _extend(self, size: int, total: int) -> None:
        if self.n_landmarks < size:
            with self.progress.phase("select", total):
                self._enter(self.n_landmarks)
                self._placement.extend(self._shards, size, self._query)

    def _query(self, points: Ints) -> None:
        """A costly query takes a round of its own, so that a checkpoint can follow each."""
        data, step = fetch(self._shards, points), 1 if self._is_costly else len(points)
        for start in range(0, len(points), step):
            part, first = np.arange(start, start + step), self.n_landmarks
            # An interrupt in a notebook may leave the lists half done.
            self._entered = -1
            if self._keeps_rows:
                self._with_rows(first + step, room=len(self._placement.points))
                self._shards.tell(Cells.enter_kept, first, points[part])
            else:
                send = self._shards.post if self._is_sampled else self._shards.tell
                send(Cells.enter, first, points[part], take(data, part))
            self._placement.size = self._entered = first + step
            self._count(first + step, known=first)
            self.progress.advance(self.n_landmarks)
            self.after_pass()

    def _count(self, size: int, known: int = 0) -> None:
        """Count the landmarks from `known` to `size` as queried, once in each cut."""
        self._queries += max(size - max(known, self._counted), 0)
        self._counted = max(size, self._counted)

    def _enter(self, size: int) -> None:
        """Bring the shards' lists to the first `size` landmarks."""
        if self._entered != size:
            self._entered, landmarks = -1, self._placement.landmarks[:size]
            m = parameters.LINKS_OF_A_POINT if self._is_sampled else M
            below, asks = self._below(self._among), not self._keeps_rows
            self._shards.build(Cells, self._plan.seed, below, m, asks, self._coarse)
            if size and self._keeps_rows:
                self._shards.post(Cells.enter_kept, 0, landmarks)
            elif size:
                self._count(size)
                self._shards.post(Cells.enter, 0, landmarks, fetch(self._shards, landmarks))
            self._entered = size

    def _below(self, points: int) -> int:
        return keys.MAX_POINTS * points // self.data.n

    def _listed(self, size: int) -> Lists:
        if self._lists and self._lists.tree.size == size:
            return self._lists
        if self._is_sampled or self._keeps_rows:
            self._enter(size)
        shards, landmarks, centres = self._shards, self._placement.landmarks[:size], None
        queries: Points | None = fetch(shards, landmarks) if self._is_sampled else None
        self._count(size if self._is_sampled else 0)
        if queries is not None and size < self.data.n:
            centres = centred(shards, self.data.metric, queries)
        below = self._below(budget.listed(size, self.data.n))
        numbers, nearest = self._sample(below, queries if centres is None else centres)
        own = np.searchsorted(numbers, landmarks)
        if centres is not None:
            own = _most_central(nearest[:, 0], own)
        self._lists = Lists(nearest, numbers[own], own, centres, self._placement.tree(size))
        return self._lists

    def _labelled(self, analysis: Analysis) -> Clustering:
        lists, unit = analysis.lists, self.data.metric.unit
        with self.progress.phase("cluster"):
            rule, levels = analysis.labelling()
            rule = replace(rule, coarse=self._coarse)
        with self.progress.phase("label"):
            points = fetch(self._shards, lists.landmarks)
            if self._is_sampled and len(lists.nearest) == self.data.n:
                tallies = self._shards.tell(Cells.adopt, rule.labels_of(lists.nearest))
            else:
                if self._keeps_rows:
                    self._enter(lists.tree.size)
                self._count(lists.tree.size if self._is_sampled else 0)
                tallies = self._shards.tell(Cells.label, rule, points)
            tally = Tally.summed(tallies)
        k, self._counted = analysis.cut.k, 0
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
            warnings=list(analysis.warnings(tally.sizes(levels.numbers, k))),
        )

    def _with_rows(self, size: int, room: int = 0) -> WholeAnswers:
        """The paper's engine, with the whole answers of at least the first `size` landmarks."""
        self._paper = self._paper or whole_answers()(self.data, self._plan, self.progress)
        lacking = self._placement.points[self._paper.n_landmarks : size]
        self._paper.adopt(np.array(lacking, np.int64), room or size)
        return self._paper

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
        return self._queries

    @property
    def n_landmarks(self) -> int:
        return self._placement.size

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        """A cheap metric saves only the landmarks, whose lists one pass then computes again."""
        course = [self._placement.goal, self._placement.groups, self._placement.batch]
        state = self._state() | {"queries": self._queries, "course": course}
        if self._paper and self._keeps_rows:
            state["rows"] = self._paper.checkpoint(folder, prefix, earlier.get("rows", {}))
            # That has taken the lists out of the shards' history.
            self._entered = -1
            self._enter(self.n_landmarks)
        elif not self._is_sampled:
            parts = self._shards.ask(Cells.save, folder, f"{prefix}-{self.n_landmarks}")
            state["lists"] = [piece for pieces in parts for piece in pieces]
            # The earlier lists are needed until this checkpoint is written.
            state["stale"] = [piece["name"] for piece in earlier.get("lists", ())]
            self._shards.condense(Cells, [self._reading(folder, state)])
            documents.remove_files([folder / name for name in earlier.get("stale", ())])
        return state

    def keep(self, folder: Location) -> State:
        """A sampled metric computes its distances about as fast as it would read them."""
        if self._is_sampled:
            return self._state()
        return self._state() | {"rows": self._with_rows(self.n_landmarks).keep(folder)}

    def restore(self, folder: Location, state: State) -> None:
        points, size = state["landmarks"] + state["next"], len(state["landmarks"])
        self._placement = Placement(points, list(state["parents"]), size, *state.get("course", ()))
        self._queries, self._among = state.get("queries", 0), state["among"]
        self._counted = self._queries
        if "lists" in state:
            self._enter(0)
            self._shards.run(self._reading(folder, state), changes=True)
            self._entered = size
        elif self._paper and self._keeps_rows:
            self._paper.restore(folder, state["rows"])

    def _state(self) -> State:
        placed = self._placement
        return {
            "landmarks": placed.points[: placed.size],
            "next": placed.points[placed.size :],
            "parents": placed.parents[:],
            "among": self._among,
        }

    def _reading(self, folder: Location, state: State) -> Call:
        return Call.of(
            Cells.restore, folder, state["lists"], np.array(state["landmarks"], np.int64)
        )


def _most_central(nearest: Ints, otherwise: Ints) -> Ints:
    """For each centre, the place of the nearest point of its cell. An empty cell has none."""
    places, least = np.flatnonzero(nearest < VACANT), np.full(len(otherwise), VACANT)
    np.minimum.at(least, landmarks_of(nearest[places]), nearest[places] & ~keys.LOW | places)
    return np.where(least < VACANT, least & keys.LOW, otherwise)
