"""One cut by the paper engine, and all that the run reports of it."""

from dataclasses import dataclass, replace

import numpy as np

from distlm.engines.base import Clustering
from distlm.engines.common.levels import Levels
from distlm.engines.common.plan import Plan
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.methods.base import Cut
from distlm.engines.paper.structure import Structure
from distlm.engines.paper.warnings import warnings_about
from distlm.shard.labels import Tally

_CURVE_POINTS = 400
"""Enough to draw the number of components against the radius."""


@dataclass(frozen=True)
class Outcome:
    graphs: LandmarkGraphs
    structure: Structure
    cut: Cut
    tally: Tally

    @property
    def k(self) -> int:
        return int(self.cut.rule.groups.max()) + 1

    def clustering(self, plan: Plan, q: int) -> Clustering:
        graphs, cut = self.graphs, self.cut
        counts = cut.expansion.counts if cut.expansion else []
        counts = counts[:: max(1, -(-len(counts) // _CURVE_POINTS))] + counts[-1:]
        sizes = self.tally.sizes(np.arange(self.k), self.k)
        return Clustering(
            method=cut.method,
            landmarks=graphs.landmarks,
            points=graphs.points,
            landmark_homes=graphs.own_labels(replace(cut.rule, limit=None)).clusters,
            graph=graphs.graphs[0],
            rule=cut.rule,
            tally=self.tally,
            levels=Levels.flat(self.k),
            between=graphs.between,
            parameters={"q": q, **cut.parameters, "sample_size": graphs.sample_size},
            findings={
                "leakage": {cut.method: cut.conductance},
                **cut.comparison,
                "suggested_k": self.structure.k,
                "k_scores": {str(k): score for k, score in self.structure.scores.items()},
                "components_by_radius": [[at.radius * graphs.unit, count] for at, count in counts],
            },
            warnings=list(warnings_about(graphs, self.structure, cut, sizes, plan)),
        )
