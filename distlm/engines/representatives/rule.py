"""How a run at a threshold labels new points: by the nearest representative within it, or -1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from distlm.core.points import Array, Points, count, is_strings
from distlm.engines.common.keys import ranks_of
from distlm.engines.common.rules import Rule
from distlm.engines.representatives import thresholds
from distlm.engines.representatives.nearest import Nearest
from distlm.shard.labels import Labels
from distlm.shard.records import Records
from distlm.shard.shard import Shard


@dataclass(frozen=True)
class NearestRepresentative(Rule):
    name = "within"

    threshold: dict[str, float]

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        threshold = thresholds.resolve(self.threshold, shard[Records].metric)
        nearest = Nearest(shard, threshold, 0)
        with shard.closing(nearest):
            for first in range(0, count(landmarks), threshold.most_in_batch):
                batch = landmarks[first : first + threshold.most_in_batch]
                nearest.accept(batch, ranks_of(batch, 0) if is_strings(batch) else None, first)
            return nearest.labels()

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"threshold": self.threshold}, {}

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        return cls(values["threshold"])
