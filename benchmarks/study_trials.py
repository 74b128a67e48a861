"""The study's runs: every method on one labelled set, for each seed."""

import multiprocessing
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from sets import LabelledSet
from threadpoolctl import threadpool_limits

import distlm
from distlm import baselines, metrics
from distlm.core import machine
from distlm.core.points import Array, Floats, Points, take
from distlm.core.workspace import Workspace
from distlm.evaluation.contingency import Contingency
from distlm.metrics.base import Index, Metric

DEFAULT, KMEANS, SPECTRAL = "default settings", "embedded k-means", "spectral"
FIXED_EXPAND = "expand, the paper's s_min and n'"
CURVE_METHODS = ("auto", "paper")
HERE: dict[str, Any] = {"backend": "local", "quiet": True}


@dataclass(frozen=True)
class Protocol:
    """The paper's parameters for one database. Both have q = 2n/k and n' = n/2."""

    queries_per_cluster: int
    s_min_share: float
    has_spectral: bool

    def options(self, method: str, data: LabelledSet) -> dict[str, Any]:
        if method not in ("paper", FIXED_EXPAND):
            return {"method": method}
        s_min = max(1, round(self.s_min_share * data.n / data.k))
        return {"method": method.partition(",")[0], "s_min": s_min, "n_prime": (data.n + 1) // 2}

    @property
    def budgets(self) -> tuple[int, ...]:
        """Queries for each cluster, along the curves."""
        return (2, 3, 5, 10, 20, self.queries_per_cluster)


PFAM, SCOP = Protocol(40, 0.05, has_spectral=False), Protocol(30, 0.1, has_spectral=True)


@dataclass(frozen=True)
class Trial:
    set: str
    method: str
    queries: int
    error: float = 1.0
    f_measure: float = 0.0
    unassigned: float = 1.0
    """No-cluster leaves all points so."""
    curve: tuple[str, int] | None = None
    """How the landmarks were selected, and how many for each cluster."""

    @classmethod
    def of(
        cls, name: str, method: str, queries: int, classes: Array, labels: Array, **rest: Any
    ) -> "Trial":
        table = Contingency.of([(classes, labels.astype(np.int64))])
        error, f_measure = table.matching_error(), table.f_measure()
        return cls(name, method, queries, error, f_measure, float(np.mean(labels < 0)), **rest)


def by_set(trials: Iterable[Trial], method: str, field: str) -> dict[str, float]:
    """Each set's median over the seeds."""
    values: dict[str, list[float]] = {}
    for trial in trials:
        if trial.method == method and not trial.curve:
            values.setdefault(trial.set, []).append(getattr(trial, field))
    return {name: float(np.median(found)) for name, found in values.items()}


def curve(trials: list[Trial], method: str, selection: str, protocol: Protocol) -> list[float]:
    """The mean error at each budget. A median would hide the runs that miss a family."""
    return [
        float(np.mean([t.error for t in trials if (t.method, t.curve) == (method, (selection, b))]))
        for b in protocol.budgets
    ]


def compare_all(chosen: list[LabelledSet], *arguments: Any, **options: Any) -> list[Trial]:
    """One set to a CPU, since much of a run's time is spent outside its shards."""
    with ProcessPoolExecutor(machine.cpus(), multiprocessing.get_context("spawn")) as pool:
        parts = [pool.submit(_listed, data, *arguments, **options) for data in chosen]
        return [trial for part in parts for trial in part.result()]


def _listed(*arguments: Any, **options: Any) -> list[Trial]:
    with threadpool_limits(1):
        return list(compare(*arguments, **options, shards=1))


def compare(
    data: LabelledSet,
    protocol: Protocol,
    metric_name: str,
    seeds: int,
    *,
    with_baselines: bool = True,
    with_curves: bool = True,
    shards: int | None = None,
) -> Iterator[Trial]:
    print(f"{data.name}, {metric_name}", file=sys.stderr)
    metric, n, k = _remembering(metric_name), data.n, data.k
    budget = min(protocol.queries_per_cluster * k, n)
    for seed in range(seeds):
        common = {"metric": metric, "seed": seed, "shards": shards, **HERE}
        # It comes first because its one batch of queries answers all that follow.
        if with_baselines and protocol.has_spectral:
            labels = baselines.spectral(data.file, k, **common)
            yield Trial.of(data.name, SPECTRAL, n, data.classes, labels)
        run = distlm.cluster(data.file, k, **common)
        yield Trial.of(data.name, DEFAULT, run.queries, data.classes, run.labels)
        with distlm.Session(data.file, q=2 * n // k, **common) as session:
            for method in ("auto", "graph", "expand", FIXED_EXPAND, "paper"):
                yield _cut(session, data, protocol, method, budget)
            if with_curves:
                yield from _curves(session, data, protocol, "active")
        if with_baselines:
            labels = baselines.embedded_kmeans(data.file, k, landmarks=budget, **common)
            yield Trial.of(data.name, KMEANS, budget, data.classes, labels)
        if with_curves:
            with distlm.Session(data.file, q=n, **common) as session:
                yield from _curves(session, data, protocol, "random")


def _curves(session: Any, data: LabelledSet, protocol: Protocol, selection: str) -> Iterator[Trial]:
    for each in protocol.budgets:
        for method in CURVE_METHODS:
            budget = min(each * data.k, data.n)
            yield _cut(session, data, protocol, method, budget, curve=(selection, each))


def _cut(
    session: Any, data: LabelledSet, protocol: Protocol, method: str, budget: int, **rest: Any
) -> Trial:
    try:
        run = session.cluster(data.k, landmarks=budget, **protocol.options(method, data))
    except distlm.NoClusterError:
        return Trial(data.name, method, budget, **rest)
    return Trial.of(data.name, method, budget, data.classes, run.labels, **rest)


def _remembering(name: str) -> Metric:
    """The named metric, with each answer computed once for all the runs that ask for it."""
    answers: dict[tuple[str, ...], dict[str, Floats]] = {}
    base: Any = type(metrics.resolve(name))

    class Remembering(base):
        def prepare(self, points: Points, workspace: Workspace) -> Index:
            known = answers.setdefault(tuple(points.to_pylist()), {})
            return _RememberingIndex(super().prepare(points, workspace), known)

    return Remembering()


class _RememberingIndex(Index):
    def __init__(self, index: Index, known: dict[str, Floats]) -> None:
        self._index, self._known = index, known

    def distances(self, queries: Points) -> Floats:
        texts = queries.to_pylist()
        new = np.flatnonzero([text not in self._known for text in texts])
        if len(new):
            rows = self._index.distances(take(queries, new))
            self._known.update(zip((texts[j] for j in new), rows, strict=True))
        return np.array([self._known[text] for text in texts])

    def close(self) -> None:
        self._index.close()
