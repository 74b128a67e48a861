"""Each landmark represents the points within a threshold of it, and is a cluster of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from distlm.core import documents
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.progress import Progress
from distlm.engines.base import Clustering, Engine, State
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.common.memory import Need
from distlm.engines.common.plan import Plan
from distlm.engines.representatives import order
from distlm.engines.representatives.forecast import Forecast
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.parameters import (
    BYTES_PER_POINT,
    BYTES_PER_SEQUENCE,
    CHANCE_BITS,
    ROUND_BYTES,
    SLICE_BYTES,
)
from distlm.engines.representatives.rule import NearestRepresentative, threshold_of
from distlm.engines.representatives.selection import Batches, Selection
from distlm.metrics.base import Metric
from distlm.shard.calls import Call
from distlm.shard.host import Host
from distlm.shard.labels import Tally


class RepresentativesEngine(Engine):
    name = "representatives"

    def __init__(self, data: Dataset, plan: Plan, progress: Progress) -> None:
        super().__init__(data, plan, progress)
        self._shards, self._plan = data.pool, plan
        if "identity" in plan.threshold:
            data.pool.post(Host.take_turns)
        order.arrange(
            data.pool, plan.order, plan.seed, "identity" in plan.threshold or plan.order == "length"
        )
        self._prepare(is_format_2=False)

    def _prepare(self, is_format_2: bool) -> None:
        self._is_format_2, shards = is_format_2, self._shards
        threshold: Any = threshold_of(self._plan.threshold, self.data.metric, is_format_2)
        shards.build(Nearest, threshold)
        self._advice = threshold.advice
        self._selection: Selection
        if threshold.aligns:
            from distlm.engines.representatives.rounds import Rounds

            self._selection = Rounds(shards, threshold, min(it.memory for it in self.data.rooms))
        elif threshold.recall:
            self._selection = _indexed()(self.data, threshold, self._plan.seed, self.progress)
        else:
            self._selection = Batches(shards, threshold, self.data.n)

    def run(self, plan: Plan) -> Clustering:
        forecast = Forecast(plan.n, self._advice, self.progress.say)
        selection, before = self._selection, self.n_landmarks

        def before_batch(selected: int, left: int) -> None:
            if selection.is_quadratic:
                forecast.update(selected, left)
            self.progress.advance(plan.n - left)
            if self.n_landmarks > before:
                self.after_pass()

        selection.prepare()
        with self.progress.phase("represent", plan.n):
            selection.complete(before_batch)
        with self.progress.phase("label"):
            tally = Tally.summed(self._shards.tell(Nearest.label))
        size, values = self.n_landmarks, plan.threshold
        homes = np.arange(size, dtype=np.int32)
        survey = order.Survey.joined(self._shards.ask(order.Order.survey))
        return Clustering(
            method="representatives",
            landmarks=np.frombuffer(selection.points, np.int64),
            points=None,
            landmark_homes=homes,
            graph=Graph(size, homes, homes, tally.sizes(homes, size).astype(np.float64)),
            rule=NearestRepresentative(values, self._is_format_2),
            tally=tally,
            levels=Levels.flat(size),
            parameters={"q": None, **values},
            findings=selection.findings(),
            warnings=[*self._warnings(plan), *survey.warnings(plan.order, plan.n)],
        )

    def _warnings(self, plan: Plan) -> Iterator[str]:
        """Warn of a radius that was probably meant in other units."""
        metric, radius = self.data.metric, plan.threshold.get("radius", 0)
        if metric.scale.is_bit_score and radius * CHANCE_BITS > 1:
            yield (
                f"The metric {metric.name!r} is 1 / bit score, so a radius of {radius:g} asks for "
                f"a score of only {1 / radius:.2g}, which unrelated sequences reach. For a share "
                "of equal residues, give --identity."
            )
        elif radius and self.n_landmarks == 1 < plan.n:
            yield (
                f"All points are within {radius:g} of one, so there is one cluster. A radius is a "
                f"distance in the units of {metric.name!r}, and not a similarity or a percentage."
            )

    def recut(self, plan: Plan) -> Clustering:
        return self.run(plan)

    def add_landmarks(self, count: int) -> None:
        raise InputError("a threshold decides how many landmarks there are")

    @classmethod
    def check(cls, plan: Plan, metric: Metric) -> None:
        threshold_of(plan.threshold, metric)
        if plan.order == "length" and not {"protein", "nucleotide", "text"} & set(metric.kinds):
            raise InputError(
                f"--order length is for sequences and texts, and the metric {metric.name!r} is "
                "not. Give abundance or input, or no order."
            )

    @classmethod
    def need(cls, plan: Plan, metric: Metric, points: int) -> Need:
        spillable = threshold_of(plan.threshold, metric).bytes_per_point()
        if "recall" in plan.threshold:
            return _indexed().need(points)
        if "identity" in plan.threshold:
            # A shard at work reads all of its index.
            index = spillable * points
            return Need(BYTES_PER_SEQUENCE * points, index, index + ROUND_BYTES)
        return Need(BYTES_PER_POINT * points, spillable * points, 2 * SLICE_BYTES)

    @property
    def queries(self) -> int:
        return self.n_landmarks

    @property
    def n_landmarks(self) -> int:
        return len(self._selection.points)

    def checkpoint(self, folder: Location, prefix: str, earlier: State) -> State:
        self._selection.settle()
        first = earlier.get("n_landmarks", 0)
        parts = self._shards.ask(Nearest.save, folder, prefix, first)
        name = f"{prefix}-landmarks-{first}.npy"
        documents.write_array(folder / name, np.array(self._selection.points[first:], np.int64))
        files = earlier.get("pieces", []) + [it for part in parts for it in part]
        self._shards.condense(self._selection.last_part, [Call.of(Nearest.restore, folder, files)])
        landmarks = [*earlier.get("landmarks", []), name]
        state = {"n_landmarks": self.n_landmarks, "landmarks": landmarks, "pieces": files}
        return state | {"is_format_2": self._is_format_2}

    def keep(self, folder: Location) -> State:
        return self.checkpoint(folder, "kept", {})

    def restore(self, folder: Location, state: State) -> None:
        if "identity" in self._plan.threshold and state.get("is_format_2", True):
            self._prepare(is_format_2=True)
        self._shards.tell(Nearest.restore, folder, state["pieces"])
        parts = [documents.read_array(folder / name) for name in state["landmarks"]]
        self._selection.append(np.concatenate(parts))


def _indexed() -> Any:
    """Import the selection with a recall, and its kernels, only for a run that has one."""
    from distlm.engines.representatives.recall.selection import IndexedSelection

    return IndexedSelection
