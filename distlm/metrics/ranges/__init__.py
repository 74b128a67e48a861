"""Range searches: all pairs within a radius, found exactly, with most ruled out by a bound."""

from importlib import import_module

from distlm.metrics.base import Metric
from distlm.metrics.ranges.base import RangeIndex

REGISTRY = {
    "euclidean": "vectors:VectorRanges",
    "cosine": "vectors:VectorRanges",
    "hamming": "bits:BitRanges",
    "jaccard": "bits:BitRanges",
    "levenshtein": "edits:EditRanges",
}
WITH_RECALL = ("euclidean", "cosine")
"""The metrics whose points can be filed under cells."""


def range_index(metric: Metric) -> type[RangeIndex] | None:
    """Return the metric's index, if it has one. A user's own metric may have any name."""
    if metric.name not in REGISTRY or not type(metric).__module__.startswith("distlm.metrics."):
        return None
    module, kind = REGISTRY[metric.name].split(":")
    return getattr(import_module(f"{__name__}.{module}"), kind)
