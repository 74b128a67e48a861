"""The driver's stages, link and group, on the lists of a sample, and what a run reports of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlm.core.points import Ints, Points
from distlm.engines.common import warnings
from distlm.engines.common.levels import Levels
from distlm.engines.common.plan import Plan
from distlm.engines.communities import cuts
from distlm.engines.communities.balls import BallGraph
from distlm.engines.communities.cuts import Cut
from distlm.engines.communities.louvain import of_groups
from distlm.engines.communities.nesting import levels_around
from distlm.engines.communities.rule import VOTERS, NearestVote, cell_sizes
from distlm.engines.communities.scales import Level, Scales
from distlm.engines.communities.tree import Tree
from distlm.metrics.nearest import distances_of

_CURVE_POINTS = 400
"""Enough to draw the number of components against the radius."""
_FEWEST_VOTERS = 3
"""With these the nearest landmark always wins, which is right where there are gaps."""
_REAL_LEAK_RATIO = 0.4
"""Cuts of noise leak about half of what cells around random landmarks do, or more."""
_REAL_STABILITY, _REAL_SPREAD = 0.6, 0.1
_REAL_STABILITY_OF_CELLS, _CLEAR_STABILITY = 0.7, 0.9
_FAR = 10
"""Times the median distance to the nearest landmark."""


@dataclass(frozen=True)
class Lists:
    """The nearest landmarks of the sampled points."""

    nearest: Ints
    landmarks: Ints
    """The number of each landmark's own point, which is in the sample."""
    own: Ints
    """Their places in `nearest`."""
    centres: Points | None
    tree: Tree


class Outcome:
    def __init__(self, lists: Lists, plan: Plan, cut: Cut | None = None) -> None:
        """The `cut` is made here, unless a trial has found it."""
        self.lists, self._plan = lists, plan
        nearest, tree = lists.nearest, lists.tree
        self._sizes = cell_sizes(nearest, tree.size)
        self.scales = Scales(nearest, tree.size, plan.k, plan.seed)
        balls = BallGraph(nearest, tree.size) if plan.method == "auto" else None
        self._candidates: list[Level] = cuts.candidates(self.scales, balls, tree)
        if cut is None and plan.k:
            worth = cuts.worth_for(plan.k, next(iter(self._candidates), None))
            cut = cuts.into(min(plan.k, tree.size), worth, nearest, self.scales, balls, tree)
        self.cut = cut or cuts.most_stable(nearest, self._candidates, tree.size)

    def labelling(self) -> tuple[NearestVote, Levels]:
        lists, cut, view = self.lists, self.cut, self.scales.whole
        scores = list(map(cuts.score, self.scales.levels))
        table, own = levels_around(cut.groups, view, scores, lists.tree, self._sizes)
        homes, firm = table[-1], np.zeros(lists.tree.size, bool)
        voters = _FEWEST_VOTERS if cut.is_by_balls else min(VOTERS, self.scales.m)
        rule = NearestVote(
            *(homes, cut.groups, self._sizes, firm, lists.centres, voters),
            drops_outliers=self._plan.outliers,
        )
        levels = Levels(np.array([of_groups(row, homes) for row in table], np.int32), own)
        return rule.fitted(lists.nearest, lists.own), levels

    def parameters(self, unit: float) -> dict[str, Any]:
        size = len(self.lists.nearest)
        found: dict[str, Any] = {"q": None, "sample_size": size}
        if not (self.cut.is_by_balls and (balls := self.cut.balls)):
            return found | {"weighting": "rank", "neighbours": self.scales.m}
        return found | {
            "s_min": round(balls.s_min * self._plan.n / size),
            "n_prime": round(balls.n_prime * self._plan.n / size),
            "radius": balls.radius * unit,
        }

    def findings(self, unit: float) -> dict[str, Any]:
        cut, levels = self.cut, self._candidates
        curve = cut.balls.curve.tolist() if cut.balls else []
        curve = curve[:: max(1, -(-len(curve) // _CURVE_POINTS))] + curve[-1:]
        return {
            "stability": cut.stability,
            "leakage": cut.leakages,
            "agreement": cut.agreement,
            "suggested_k": levels[0].k if levels else 1,
            "k_scores": {str(it.k): cuts.score(it) for it in sorted(levels, key=lambda it: it.k)},
            "components_by_radius": [[radius * unit, int(count)] for radius, count in curve],
        }

    def warnings(self, sizes: Ints) -> Iterator[str]:
        """`sizes` counts all points of each cluster."""
        cut, plan, size = self.cut, self._plan, self.lists.tree.size
        yield from warnings.about_sizes(sizes, plan, self._far_share(), size)
        if (cut.is_clear and not plan.k) or not warnings.can_judge(size, plan.k or 1):
            return
        if not warnings.can_judge(size, cut.k):
            # Cells this small all leak alike, so only their stability can tell.
            if cut.stability < _REAL_STABILITY_OF_CELLS:
                yield warnings.NO_STRUCTURE
            return
        best = self._candidates[0] if self._candidates else None
        is_worse = bool(best and best.balls) or cut.stability < _CLEAR_STABILITY
        if not (cut.is_clear or any(map(self._stands_out, self._candidates[::-1]))):
            if not self._stands_out(Level(cut.groups, 1.0, self.scales.spread(cut.groups))):
                yield warnings.NO_STRUCTURE
        elif best and not plan.k and cuts.score(best) <= 0:
            yield warnings.no_best_k(cut.k)
        elif best and best.k > cut.k and best.stability >= _CLEAR_STABILITY and is_worse:
            yield warnings.more_groups(cut.k, best.k)

    def _stands_out(self, level: Level) -> bool:
        if level.stability < _REAL_STABILITY or level.spread < _REAL_SPREAD:
            return False
        return bool(level.balls) or self.scales.leak_ratio(level.groups) < _REAL_LEAK_RATIO

    def _far_share(self) -> float:
        nearest = distances_of(self.lists.nearest[:, :2])
        distances = np.where(nearest[:, 0] > 0, nearest[:, 0], nearest[:, -1])
        distances = distances[(nearest[:, 0] > 0) | np.isfinite(distances)]
        if not len(distances):
            return 0.0
        is_far = ~np.isfinite(distances) | (distances > _FAR * float(np.median(distances)))
        return float(is_far.mean())
