"""The content of run.json."""

from typing import Any

from distlm.core.points import Ints
from distlm.core.version import __version__
from distlm.pipeline.cautions import cautions
from distlm.pipeline.dataset import Dataset
from distlm.pipeline.engine import Clustering
from distlm.pipeline.settings import Settings
from distlm.store.identity import FORMAT_VERSION

_CURVE_POINTS = 400


def of_labels(data: Dataset, tally: Ints) -> dict[str, Any]:
    """What every run has. `tally` counts points by final cluster, from -1 up, and by confidence."""
    sizes, about = tally[1:].sum(axis=1), data.description
    return {
        "format_version": FORMAT_VERSION,
        "distlm_version": __version__,
        "n": data.n_records,
        "k": len(sizes),
        "cluster_sizes": sizes.tolist(),
        "unassigned": data.n_records - int(sizes.sum()),
        "invalid": data.n_records - data.n,
        "confidence_histogram": tally[1:].sum(axis=0).tolist(),
        "metric": data.metric.name,
        "input": {"name": about.name, "id_column": about.id_column, "columns": about.columns},
        "execution": {
            "backend": data.pool.name,
            "shards": data.pool.size,
            "rebuilt": data.pool.revivals,
        },
        "warnings": data.warnings,
    }


def of_clustering(found: Clustering, settings: Settings, q: int, queries: int) -> dict[str, Any]:
    survey, cut, data = found.survey, found.cut, found.survey.data
    tally = found.tally.copy()
    tally[1 + found.numbers] = found.tally[1:]
    details = dict(cut.details)
    comparison = {"leakage": {cut.method: cut.leakage}, "agreement": None}
    comparison |= {name: details.pop(name) for name in comparison.keys() & details.keys()}
    counts = cut.expansion.counts if cut.expansion else []
    counts = counts[:: max(1, -(-len(counts) // _CURVE_POINTS))] + counts[-1:]
    resolved = {
        "k": len(tally) - 1,
        "metric": data.metric.name,
        "landmarks": len(survey.landmarks),
        "q": q,
    }
    return of_labels(data, tally) | {
        "method": settings.method,
        "chosen_method": cut.method,
        **comparison,
        "queries": queries,
        "parameters": vars(settings) | resolved | details | {"sample_size": survey.sample_size},
        "suggested_k": found.structure.k,
        "k_scores": {str(k): score for k, score in found.structure.scores.items()},
        "components_by_radius": [[time.radius * data.metric.unit, count] for time, count in counts],
        "warnings": [*data.warnings, *cautions(found, settings)],
    }
