"""What it means for a point to be within a threshold of a representative."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from distlm.core.errors import InputError

if TYPE_CHECKING:
    from distlm.engines.representatives.threshold import Threshold
    from distlm.metrics.base import Metric


def resolve(values: Mapping[str, Any], metric: "Metric") -> "Threshold":
    """The threshold with these `Threshold.values`, for the data of `metric`."""
    if "radius" in values:
        from distlm.engines.representatives.radius import Radius

        return Radius(metric, values["radius"])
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
    return Identity(metric.name, values["identity"], values["coverage"])
