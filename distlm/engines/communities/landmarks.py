"""The landmarks placed so far, the queries that they took, and the shards' lists of them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.points import Ints, Points, take
from distlm.core.progress import Progress
from distlm.engines.base import State, WholeAnswers, whole_answers
from distlm.engines.common import keys
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.plan import Plan
from distlm.engines.communities import budget, parameters
from distlm.engines.communities.analysis import Lists
from distlm.engines.communities.cells import Cells
from distlm.engines.communities.coarse import has_means, trained
from distlm.engines.communities.linkage import early_lists
from distlm.engines.communities.parameters import M
from distlm.engines.communities.placement import Placement, centred
from distlm.engines.communities.separation import Separation, separated
from distlm.metrics.inverted import Coarse
from distlm.metrics.nearest import VACANT, landmarks_of
from distlm.shard.calls import Call
from distlm.shard.records import fetch


class Landmarks:
    """A metric that `is_sampled` places landmarks in a sample, and repeats queries as it needs.

    Any other pays for each distance once, so all points keep their lists. If other cuts may follow,
    the paper's engine in the same scope asks the queries and keeps their whole answers.
    """

    def __init__(
        self, data: Dataset, plan: Plan, progress: Progress, after_pass: Callable[[], None]
    ) -> None:
        self.data, self.progress, self.after_pass = data, progress, after_pass
        self._shards, self._plan, self._is_costly = data.pool, plan, data.metric.costly
        self._is_sampled = data.metric.is_sampled
        self.keeps_rows = not self._is_sampled and data.keeps_answers
        self.paper = whole_answers()(data, plan, progress) if self.keeps_rows else None
        self.placement, self.queries = Placement(), 0
        self.counted = 0
        """The landmarks that `queries` has counted for the cut under way."""
        self._among = budget.drawn_from(1, plan.n) if self._is_sampled else plan.n
        """About so many points have lists."""
        self.coarse: Coarse | None = None
        self._coarse_for = 0
        """The centres of a search in two levels, if any, and the landmarks that they suit."""
        self._entered = -1
        """The landmarks in the shards' lists, or -1 before there are lists."""
        self._lists: Lists | None = None

    @property
    def size(self) -> int:
        return self.placement.size

    def place(self, size: int) -> int:
        """Draw what is lacking of `size` landmarks, and return how many of those there are."""
        n = self.data.n
        if (wanted := budget.two_levels_for(size)) != self._coarse_for and self.has_means:
            self._entered, self.coarse, self._coarse_for = -1, None, 0
            if wanted:
                with self.progress.phase("select", size):
                    metric, seed = self.data.metric, self._plan.seed
                    self.coarse = trained(self._shards, metric, n, wanted, seed)
                    self._coarse_for = wanted
        for part in budget.stages(size):
            if (among := budget.drawn_from(part, n)) > self._among:
                self._among, self._entered = among, -1
            self._extend(part, size)
        if self.size < size and self._among < n:
            # The sample has run out of distinct points, but the input may have more.
            self._among, self._entered = n, -1
            self._extend(size, size)
        return min(size, self.size)

    def widen(self, size: int) -> None:
        """From the sample to all points."""
        if self._among < self.data.n:
            self._among, self._entered = self.data.n, -1
            self.enter(size)

    @cached_property
    def has_means(self) -> bool:
        return self._is_sampled and has_means(self._shards, self.data.metric)

    def _extend(self, size: int, total: int) -> None:
        if self.size < size:
            with self.progress.phase("select", total):
                self.enter(self.size)
                self.placement.extend(self._shards, size, self._query)

    def _query(self, points: Ints) -> None:
        """A costly query takes a round of its own, so that a checkpoint can follow each."""
        data, step = fetch(self._shards, points), 1 if self._is_costly else len(points)
        for start in range(0, len(points), step):
            part, first = np.arange(start, start + step), self.size
            # An interrupt in a notebook may leave the lists half done.
            self._entered = -1
            if self.keeps_rows:
                self.with_rows(first + step, room=len(self.placement.points))
                self._shards.tell(Cells.enter_kept, first, points[part])
            else:
                send = self._shards.post if self._is_sampled else self._shards.tell
                send(Cells.enter, first, points[part], take(data, part))
            self.placement.size = self._entered = first + step
            self.count(first + step, known=first)
            self.progress.advance(self.size)
            self.after_pass()

    def count(self, size: int, known: int = 0) -> None:
        """Count the landmarks from `known` to `size` as queried, once in each cut."""
        self.queries += max(size - max(known, self.counted), 0)
        self.counted = max(size, self.counted)

    def enter(self, size: int) -> None:
        """Bring the shards' lists to the first `size` landmarks."""
        if self._entered != size:
            self._entered, landmarks = -1, self.placement.landmarks[:size]
            m = parameters.LINKS_OF_A_POINT if self._is_sampled else M
            below, asks = self._below(self._among), not self.keeps_rows
            self._shards.build(Cells, self._plan.seed, below, m, asks, self.coarse)
            if size and self.keeps_rows:
                self._shards.post(Cells.enter_kept, 0, landmarks)
            elif size:
                self.count(size)
                self._shards.post(Cells.enter, 0, landmarks, fetch(self._shards, landmarks))
            self._entered = size

    def _below(self, points: int) -> int:
        return keys.MAX_POINTS * points // self.data.n

    def _sample(self, below: int, centres: Points | None) -> tuple[Ints, Ints]:
        budget.tidy(self.size)
        parts = self._shards.ask(Cells.sample, below, centres)
        budget.tidy(self.size)
        numbers = np.concatenate([it[0] for it in parts])
        nearest, stop = np.empty((len(numbers), parts[0][1].shape[1]), np.int64), len(numbers)
        # Each part is freed once it is copied, since these lists are the run's largest array.
        while parts:
            nearest[stop - len(parts[-1][1]) : stop] = parts[-1][1]
            stop -= len(parts.pop()[1])
        return numbers, nearest

    def listed(self, size: int) -> Lists:
        if self._lists and self._lists.tree.size == size:
            return self._lists
        if self._is_sampled or self.keeps_rows:
            self.enter(size)
        shards, landmarks, centres = self._shards, self.placement.landmarks[:size], None
        queries: Points | None = fetch(shards, landmarks) if self._is_sampled else None
        self.count(size if self._is_sampled else 0)
        if queries is not None and size < self.data.n:
            centres = centred(shards, self.data.metric, queries)
            queries = queries if centres is None else centres
        below = self._below(budget.listed(size, self.data.n))
        numbers, nearest = self._sample(below, queries)
        if budget.is_large(size) and self._is_sampled and len(numbers) == self.data.n:
            # The driver will label the points, so the shards' own lists only take room.
            self._entered = -1
            shards.build(Cells, self._plan.seed, 0, 1, False)
        own = np.searchsorted(numbers, landmarks)
        if centres is not None:
            own = _most_central(nearest[:, 0], own)
        self._lists = Lists(nearest, numbers[own], own, centres, self.placement.tree(size))
        return self._lists

    def release(self) -> None:
        """After a cut. Large lists make room for the writing, and another cut finds them again."""
        self.counted = 0
        if self._lists and budget.is_large(self._lists.tree.size):
            self._lists = None

    def separated(self, size: int) -> Separation:
        """By the landmarks' own points. The means of small cells would feign gaps."""
        if self._is_sampled:
            self.enter(size)
            queries = fetch(self._shards, landmarks := self.placement.landmarks[:size])
            numbers, among = self._sample(0, queries)
            own, early = np.searchsorted(numbers, landmarks), early_lists(self.data.metric, queries)
            del queries
            nearest = self._sample(self._below(budget.listed(size, self.data.n)), None)[1]
        else:
            nearest = among = self.listed(size).nearest
            own, early = self.listed(size).own, []
        tree = self.placement.tree(size)
        return separated(nearest, among[own], early, tree, self.data.metric.power)

    def with_rows(self, size: int, room: int = 0) -> WholeAnswers:
        """The paper's engine, with the whole answers of at least the first `size` landmarks."""
        self.paper = self.paper or whole_answers()(self.data, self._plan, self.progress)
        lacking = self.placement.points[self.paper.n_landmarks : size]
        self.paper.adopt(np.array(lacking, np.int64), room or size)
        return self.paper

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        """A cheap metric saves only the landmarks, whose lists one pass then computes again."""
        course = [self.placement.goal, self.placement.groups, self.placement.batch]
        state = self._state() | {"queries": self.queries, "course": course}
        if self.paper and self.keeps_rows:
            state["rows"] = self.paper.checkpoint(folder, prefix, earlier.get("rows", {}))
            # That has taken the lists out of the shards' history.
            self._entered = -1
            self.enter(self.size)
        elif not self._is_sampled:
            parts = self._shards.ask(Cells.save, folder, f"{prefix}-{self.size}")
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
        return self._state() | {"rows": self.with_rows(self.size).keep(folder)}

    def restore(self, folder: Location, state: State) -> None:
        points, size = state["landmarks"] + state["next"], len(state["landmarks"])
        self.placement = Placement(points, list(state["parents"]), size, *state.get("course", ()))
        self.queries, self._among = state.get("queries", 0), state["among"]
        self.counted = self.queries
        if "lists" in state:
            self.enter(0)
            self._shards.run(self._reading(folder, state), changes=True)
            self._entered = size
        elif self.paper and self.keeps_rows:
            self.paper.restore(folder, state["rows"])

    def _state(self) -> State:
        placed = self.placement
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
