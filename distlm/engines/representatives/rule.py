"""How a run at a threshold labels new points: by the nearest representative within it, or -1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from distlm.core.errors import InputError
from distlm.core.points import Array, Points, count, is_strings
from distlm.engines.common.keys import ranks_of
from distlm.engines.common.rules import Rule
from distlm.engines.representatives.nearest import Nearest
from distlm.engines.representatives.order import Order
from distlm.engines.representatives.threshold import Threshold
from distlm.metrics.base import Metric
from distlm.shard.labels import Labels
from distlm.shard.records import Records
from distlm.shard.shard import Shard


@dataclass(frozen=True)
class NearestRepresentative(Rule):
    name = "within"

    threshold: dict[str, float]
    is_format_2: bool = True
    """See `Limits`. The default serves the pickles of that format."""

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        threshold = threshold_of(self.threshold, shard[Records].metric, self.is_format_2)
        nearest = Nearest(shard, threshold, Order(shard, 0, by_length=False))
        with shard.closing(nearest):
            for first in range(0, count(landmarks), threshold.most_in_batch):
                batch = landmarks[first : first + threshold.most_in_batch]
                nearest.accept(batch, ranks_of(batch, 0) if is_strings(batch) else None, first)
            return nearest.labels()

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"threshold": self.threshold, "is_format_2": self.is_format_2}, {}

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        return cls(values["threshold"], values.get("is_format_2", True))


def threshold_of(values: Mapping[str, Any], metric: Metric, is_format_2: bool = False) -> Threshold:
    """Return the threshold for `Plan.threshold`. Only its own kernels are imported."""
    if "radius" in values:
        from distlm.engines.representatives.radius import Radius

        return Radius(metric, values["radius"], values.get("recall"))
    from distlm.engines.representatives.identity import Identity
    from distlm.sequences.identity.alphabets import ALPHABETS

    if metric.name not in ALPHABETS:
        raise InputError(
            f"--identity needs the metric 'protein' or 'nucleotide', and this run's is "
            f"{metric.name!r}. Name one of those with --metric, or give a --radius."
        )
    if values["identity"] < (least := ALPHABETS[metric.name].least_identity):
        raise InputError(
            f"identity must be at least {least:.0%} for {metric.name} sequences, not "
            f"{100 * values['identity']:g}%: unrelated ones come that close by chance"
        )
    return Identity(metric.name, values["identity"], values["coverage"], is_format_2)
