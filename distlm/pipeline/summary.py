"""The content of run.json."""

from typing import TYPE_CHECKING, Any

from distlm.core.points import Ints
from distlm.core.version import __version__
from distlm.pipeline.dataset import Dataset
from distlm.pipeline.settings import Settings
from distlm.shard.labels import Tally
from distlm.store.identity import FORMAT_VERSION

if TYPE_CHECKING:
    from distlm.pipeline.engine import Clustering


def of_labels(data: Dataset, tally: Tally, numbers: Ints) -> dict[str, Any]:
    """What every run has. Label i of the `tally` is the cluster ``numbers[i]``."""
    sizes, about = tally.sizes(numbers, len(numbers)), data.description
    return {
        "format_version": FORMAT_VERSION,
        "distlm_version": __version__,
        "n": data.n_records,
        "k": len(sizes),
        "cluster_sizes": sizes.tolist(),
        "unassigned": data.n_records - int(sizes.sum()),
        "invalid": data.n_records - data.n,
        "confidence_histogram": tally.histogram(numbers).tolist(),
        "metric": data.metric.name,
        "input": {"name": about.name, "id_column": about.id_column, "columns": about.columns},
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
        "warnings": [*labels["warnings"], *found.warnings],
    }
