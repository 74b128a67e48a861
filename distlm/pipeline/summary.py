"""The content of run.json."""

from typing import TYPE_CHECKING, Any

from distlm.core.version import __version__
from distlm.core.wording import with_count
from distlm.engines.common.dataset import Dataset
from distlm.pipeline.settings import Settings
from distlm.store.signature import FORMAT_VERSION

if TYPE_CHECKING:
    from distlm.engines.base import Clustering
    from distlm.store.model import Model


def of_labels(data: Dataset, model: "Model") -> dict[str, Any]:
    """What every run has."""
    about = data.description
    return {
        "format_version": FORMAT_VERSION,
        "distlm_version": __version__,
        "n": data.n_records,
        **model.levels.summary(model.tally, data.n_records),
        "invalid": data.n_records - data.n,
        "metric": data.metric.name,
        "input": {
            "name": about.name,
            "id_column": about.id_column,
            "columns": about.columns,
            "files": data.files,
        },
        "execution": {
            "backend": data.pool.name,
            "shards": data.pool.size,
            "rebuilt": data.pool.revivals,
        },
        "warnings": data.warnings,
    }


def of_clustering(
    found: "Clustering", settings: Settings, labels: dict[str, Any], queries: int
) -> dict[str, Any]:
    """What a clustering adds to the entries of `of_labels`. Every engine gives the same keys."""
    resolved = {"k": labels["k"], "metric": labels["metric"], "landmarks": len(found.landmarks)}
    resolved["min_cluster_size"] = least = settings.min_cluster_size or found.min_cluster_size
    warnings = [*labels["warnings"], *found.warnings]
    if not labels["k"] or (least > 1 and settings.k != "auto" and labels["k"] < settings.k):
        warnings.append(
            with_count("{count} {cluster has|clusters have}", labels["k"])
            + f" {least} or more points, and all other points get -1."
            + " A smaller --min-cluster-size keeps more." * (least > 1)
        )
    return {
        "method": settings.method,
        "chosen_method": found.method,
        "leakage": {},
        "agreement": None,
        "queries": queries,
        "parameters": vars(settings) | resolved | {"sample_size": None} | found.parameters,
        "suggested_k": labels["k"],
        "k_scores": {},
        "components_by_radius": [],
        **found.findings,
        "warnings": warnings,
    }
