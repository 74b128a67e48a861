"""Which engine runs. An engine is one class, a line in `REGISTRY` and a case in `choose`."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from distlm.core.errors import InputError
from distlm.core.progress import Progress
from distlm.metrics.base import Metric
from distlm.pipeline.compilation import ensure_compiled
from distlm.pipeline.dataset import Dataset
from distlm.pipeline.plan import Plan

if TYPE_CHECKING:
    from distlm.pipeline.engine import Engine

REGISTRY = {
    "dense": "distlm.pipeline.dense.engine:DenseEngine",
    "sparse": "distlm.pipeline.sparse.engine:SparseEngine",
    "cover": "distlm.pipeline.cover.engine:CoverEngine",
    "threshold": "distlm.pipeline.representatives.engine:ThresholdEngine",
}
_FEW_CLUSTERS, _FEW_SEQUENCES = 32, 2048
"""A few groups among few sequences may be superfamilies, which only exact scores tell apart."""


def choose(plan: Plan, metric: Metric) -> str:
    """The name of the engine for a new run."""
    if plan.threshold:
        return "threshold"
    # Only whether the metric has a search matters here, so any size of input will do.
    if plan.is_default and (search := metric.search(0)):
        is_exact = plan.n <= _FEW_SEQUENCES or not search.has_profiles
        return "dense" if plan.k and plan.k <= _FEW_CLUSTERS and is_exact else "cover"
    return "sparse" if plan.is_for_graph and not metric.scale.is_bit_score else "dense"


def maker_of(state: Mapping[str, Any]) -> str:
    """The engine that saved a checkpoint or kept its answers. Format 1 knew only one."""
    return state.get("engine", "dense")


def engine_named(name: str) -> "type[Engine]":
    if name not in REGISTRY:
        raise InputError(f"the run was made by the unknown engine {name!r}. Upgrade distlm.")
    module, kind = REGISTRY[name].split(":")
    return getattr(import_module(module), kind)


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
