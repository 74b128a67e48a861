"""Which warnings a cut by the paper engine gets, from figures already at hand."""

from collections.abc import Iterator

import numpy as np

from distlm.core.points import Ints
from distlm.engines.common import warnings
from distlm.engines.common.plan import Plan
from distlm.engines.paper.graphs import LandmarkGraphs, one_blas_thread
from distlm.engines.paper.links import bin_middles
from distlm.engines.paper.methods.base import Cut
from distlm.engines.paper.structure import Structure, stands_out


def warnings_about(
    graphs: LandmarkGraphs, structure: Structure, cut: Cut, sizes: Ints, plan: Plan
) -> Iterator[str]:
    k = len(sizes)
    yield from warnings.about_sizes(sizes, plan, _far_share(graphs), graphs.size)
    if not warnings.can_judge(graphs.size, k):
        return
    if not structure.is_clear and _is_formless(graphs, cut.rule.groups, structure.k, plan.seed):
        yield warnings.NO_STRUCTURE
    elif not plan.k and structure.scores.get(k, 0) <= 0:
        yield warnings.no_best_k(k)
    elif structure.is_clear and structure.k > k and structure.scores.get(k, 0) <= 0:
        yield warnings.more_groups(k, structure.k)


def _far_share(graphs: LandmarkGraphs) -> float:
    """Of the points with no hit beyond chance, or with no landmark at a usual distance."""
    near = graphs.nearest_histogram[bin_middles().astype(np.float64) <= graphs.far_limit]
    return float(1 - near.sum() / max(graphs.sample_size, 1))


def _is_formless(graphs: LandmarkGraphs, groups: Ints, k: int, seed: int) -> bool:
    """Whether neither `groups` nor a cut into the suggested `k` stands out."""
    if groups.max() > 0 and stands_out(graphs, graphs.filled(groups)):
        return False
    with one_blas_thread(graphs.size):
        return not stands_out(graphs, graphs.spectral_groups(0, k, seed))
