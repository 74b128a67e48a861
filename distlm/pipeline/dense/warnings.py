"""Reasons to distrust a clustering, from figures already at hand. Each says what to try."""

from collections.abc import Iterator

import numpy as np

from distlm.algorithm.graph import bin_middles
from distlm.algorithm.landmarks import LandmarkGraphs, one_blas_thread
from distlm.algorithm.methods.base import Cut
from distlm.algorithm.structure import Structure, stands_out
from distlm.core.points import Ints
from distlm.pipeline.plan import Plan

_FEWEST_LANDMARKS = 20
"""Fewer cannot show whether there is structure."""
_DOMINANT, _DOMINANT_OF_TWO = 0.8, 0.95
"""The share of the points beyond which one cluster is suspect."""
_MOST_FAR = 0.1
"""The share of the points that may be near no landmark, as outliers."""


def warnings_about(
    graphs: LandmarkGraphs, structure: Structure, cut: Cut, sizes: Ints, plan: Plan
) -> Iterator[str]:
    k, n = len(sizes), plan.n
    if plan.k and k < plan.k:
        yield plan.too_few_distinct(k)
    if k > 1 and sizes.max() > (_DOMINANT_OF_TWO if k == 2 else _DOMINANT) * n:
        yield (
            f"One cluster holds {sizes.max() / n:.0%} of the points. It may have swallowed several "
            "groups: try a larger k, more landmarks or another metric, and look for outliers."
        )
    if (far := _far_share(graphs)) > _MOST_FAR and graphs.size > 1:
        more = "more landmarks or " * (graphs.size < n)
        yield (
            f"About {far:.0%} of the points are near no landmark, so their labels are weak. "
            f"Filter by confidence, or try {more}a more sensitive metric."
        )
    if graphs.size < max(_FEWEST_LANDMARKS, 2 * k):
        return
    if not structure.is_clear and _is_formless(graphs, cut.rule.groups, structure.k, plan.seed):
        yield (
            "No clear structure: the borders between the clusters are hardly emptier than "
            "arbitrary ones. Try another metric, scale the columns, or reduce their number."
        )
    elif not plan.k and structure.scores.get(k, 0) <= 0:
        yield (
            f"No number of clusters stands out, so k = {k} is only the best guess. Compare the "
            "scores for each k in the report, and try a few."
        )
    elif structure.is_clear and structure.k > k and structure.scores.get(k, 0) <= 0:
        yield (
            f"The data seems to hold more groups than k = {k}: the clearest cut is into "
            f"{structure.k}. Try that k, or 'auto'."
        )


def _far_share(graphs: LandmarkGraphs) -> float:
    """Of the points with no hit beyond chance, or with no landmark at a usual distance."""
    counts, distances = graphs.nearest_histogram, bin_middles()
    median = float(distances[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
    limit = graphs.scale.far_limit(graphs.size, median)
    return float(
        1 - counts[distances.astype(np.float64) <= limit].sum() / max(graphs.sample_size, 1)
    )


def _is_formless(graphs: LandmarkGraphs, groups: Ints, k: int, seed: int) -> bool:
    """Whether neither `groups` nor a cut into the suggested `k` stands out."""
    if groups.max() > 0 and stands_out(graphs, graphs.filled(groups)):
        return False
    with one_blas_thread(graphs.size):
        return not stands_out(graphs, graphs.spectral_groups(0, k, seed))
