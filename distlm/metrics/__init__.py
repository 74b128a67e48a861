"""One-vs-all distances. A metric is one file, and one line in `REGISTRY`."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from distlm.core.errors import InputError

if TYPE_CHECKING:
    from distlm.metrics.base import Metric

REGISTRY = {
    "euclidean": "numeric.vectors:Euclidean",
    "cosine": "numeric.vectors:Cosine",
    "manhattan": "numeric.vectors:Manhattan",
    "protein": "proteins.builtin:Protein",
    "blast": "proteins.programs:Blast",
    "diamond": "proteins.programs:Diamond",
    "mmseqs": "proteins.programs:Mmseqs",
    "nucleotide": "strings.nucleotide:Nucleotide",
    "levenshtein": "strings.levenshtein:Levenshtein",
    "hamming": "numeric.bits:Hamming",
    "jaccard": "numeric.bits:Jaccard",
    "precomputed": "user.precomputed:Precomputed",
}

DEFAULTS = {
    "vectors": "euclidean",
    "protein": "protein",
    "nucleotide": "nucleotide",
    "text": "levenshtein",
}
"""The metric for each kind of data."""


def resolve(metric: Any, constants: Mapping[str, Any] | None = None) -> "Metric":
    """The metric that a user named, with the `constants` that a run stored for it."""
    from distlm.metrics.base import Metric

    if isinstance(metric, Metric):
        return metric
    if callable(metric) or (isinstance(metric, str) and ":" in metric):
        from distlm.metrics.user.custom import Custom

        return Custom.of(metric)
    if not isinstance(metric, str) or metric not in REGISTRY:
        raise InputError(
            f"unknown metric {metric!r}: choose from {', '.join(REGISTRY)}, or give a function of "
            "your own as module:name"
        )
    module, name = REGISTRY[metric].split(":")
    return getattr(import_module(f"{__name__}.{module}"), name)(**(constants or {}))


def restore(name: str, constants: Mapping[str, Any], given: Any = None) -> "Metric":
    """The metric of a stored run. Code is never imported on a run's word, so it must be `given`."""
    if name in REGISTRY:
        if given not in (None, name):
            raise InputError(f"the run was made with the metric {name!r}, so it takes no other")
        return resolve(name, constants)
    if given is None or (isinstance(given, str) and given in REGISTRY):
        raise InputError(
            f"the run was made with a metric of your own, {constants.get('function', name)!r}, and "
            "a stored run never loads code. Give it again with --metric module:name, or metric=."
        )
    return resolve(given)
