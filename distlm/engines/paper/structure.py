"""How many groups the landmark graph shows, whatever k was asked for."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.paper import parameters
from distlm.engines.paper.graphs import LandmarkGraphs


@dataclass(frozen=True)
class Structure:
    scores: dict[int, float]
    """For each k considered. Above 0, the eigenvalues have a clear gap after the k-th."""

    @classmethod
    def of(cls, graphs: LandmarkGraphs, asked: int | None) -> "Structure":
        most = max(parameters.MOST_GROUPS, 2 * (asked or 0) - 1)
        size = min(most, max(graphs.size // 3, 2)) + 1

        def values(graph: int) -> Array:
            return graphs.spectrum(graph, most + 1).values[:size]

        others = (i for i, it in enumerate(graphs.weightings) if it.shape != "gaussian")
        scores = graphs.scale.k_scores(values(graphs.smoothest), map(values, others))
        return cls(dict(enumerate(scores.tolist(), 2)))

    @property
    def k(self) -> int:
        return max(self.scores, key=self.scores.__getitem__, default=1)

    @property
    def is_clear(self) -> bool:
        return self.scores.get(self.k, 0) > parameters.NARROW_GAP


def stands_out(graphs: LandmarkGraphs, groups: Ints) -> bool:
    """Whether a cut has a far lower conductance than cells around random landmarks."""
    k, random = int(groups.max()) + 1, np.random.default_rng(0)
    odds, conductances = graphs.degrees + 1e-9, []
    for _ in range(parameters.ARBITRARY_CUTS):
        centres = random.choice(len(odds), k, replace=False, p=odds / odds.sum())
        distances = graphs.between[centres]
        lost = np.isinf(distances).all(axis=0)
        cells = np.where(lost, random.integers(k, size=len(odds)), distances.argmin(axis=0))
        conductances.append([graph.conductance(cells, k) for graph in graphs.graphs])
    ratios = [graph.conductance(groups, k) for graph in graphs.graphs] / np.mean(
        conductances, axis=0
    )
    # Only the sparser graphs see thin gaps, and they also see the chance gaps in noise.
    return bool(
        ratios[graphs.smoothest] < parameters.SMOOTH_RATIO or ratios.min() < parameters.SPARSE_RATIO
    )
