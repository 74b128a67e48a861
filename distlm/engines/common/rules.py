"""Rules: how a stored model labels new points. A rule is one class, and one line in `REGISTRY`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Array, Floats, Points, count
from distlm.shard.labels import Labels, PointLabels, Tally
from distlm.shard.queries import slices
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, brief, merged

REGISTRY = {
    "nearest": "distlm.engines.communities.rule:NearestVote",
    "vote": "distlm.engines.paper.rule:Vote",
    "hits": "distlm.engines.families.rule:HitVote",
    "within": "distlm.engines.representatives.rule:NearestRepresentative",
    "layers": "distlm.engines.common.layers:Layers",
}


class Rule(ABC):
    """On the points of its own run, it gives the homes and confidences that the engine gave."""

    name: ClassVar[str]

    @abstractmethod
    def label(self, shard: Shard, landmarks: Points) -> Labels:
        """Label the points of a shard that has only been read."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """JSON values, which join ``model`` in run.json, and arrays by name."""

    @classmethod
    @abstractmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        """The inverse of `stored`."""


def rule_named(name: str) -> type[Rule]:
    if name not in REGISTRY:
        raise InputError(f"the run labels points by the unknown rule {name!r}. Upgrade distlm.")
    module, kind = REGISTRY[name].split(":")
    return getattr(import_module(module), kind)


class NewPoints(Part):
    """A shard's points, set against the landmarks of an earlier run."""

    @brief()
    def __init__(self, shard: Shard, landmarks: Points) -> None:
        self._shard, self._landmarks = shard, landmarks

    @merged(Tally.summed)
    def assign(self, rule: Rule) -> Tally:
        return self._shard[PointLabels].set(rule.label(self._shard, self._landmarks))

    def distances(self) -> Floats:
        """Shape (records, landmarks), and infinite for an invalid record."""
        records = self._shard[Records]
        out = np.full((records.size, count(self._landmarks)), np.inf, np.float32)
        for start, points, distances in slices(self._shard, self._landmarks):
            out[records.records_of(np.arange(start, start + count(points)))] = distances.T
        return out
