"""The driver's stages, link and group, on the lists of a sample, and what a run reports of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlm.core.points import Ints, Points
from distlm.engines.common import warnings
from distlm.engines.common.levels import Levels
from distlm.engines.common.plan import Plan
from distlm.engines.communities import budget, cuts, parameters
from distlm.engines.communities.balls import BallGraph, Components, leakage
from distlm.engines.communities.choice import Choice
from distlm.engines.communities.cuts import Grouping
from distlm.engines.communities.linkage import without_excess_copies
from distlm.engines.communities.louvain import of_groups
from distlm.engines.communities.nesting import levels_around
from distlm.engines.communities.rule import NearestVote, cell_sizes
from distlm.engines.communities.scales import Scales
from distlm.engines.communities.separation import Separation
from distlm.engines.communities.tree import Tree
from distlm.metrics.nearest import distances_of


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


class Analysis:
    def __init__(
        self, lists: Lists, separation: Separation, plan: Plan, cut: Grouping | None = None
    ) -> None:
        """The `cut` is made here, unless a trial has found it."""
        self.lists, self._separation, self._plan = lists, separation, plan
        nearest, tree = lists.nearest, lists.tree
        self._sizes = cell_sizes(nearest, tree.size)
        if separation.weights.max() > parameters.MOST_COPIES:
            nearest = without_excess_copies(nearest)
        self.scales = Scales(nearest, tree.size, plan.k, plan.seed)
        budget.tidy(tree.size)
        parts, balls, thin = np.zeros(tree.size, np.int64), None, None
        if plan.method == "auto":
            parts = separation.parts
            is_thin = separation.k == 1 and separation.dimension < parameters.THIN
            is_thin = is_thin and not separation.is_piles
            # Thin shapes are long, so there are never a great many of them.
            needs_cut = not cut and 0 < (plan.k or 0) <= parameters.MANY_CLUSTERS
            balls = BallGraph(nearest, tree.size) if is_thin or needs_cut else None
            if (
                balls
                and is_thin
                and (thin := cuts.widest_gap(balls, self.scales, tree, separation.dimension))
            ):
                parts = tree.filled(thin.groups)
        self._choice = choice = Choice(self.scales, parts, separation.dimension)
        self._has_structure = bool(parts.any() or choice.has_structure.any())
        self.is_by_piles = separation.is_piles and not (self._has_structure or plan.k)
        if self.is_by_piles:
            self._separation, self._has_structure = separation.as_piles(), True
            cut = self._apart(self._separation.parts)
        elif not plan.k and parts.any() and not choice.is_divided.any():
            cut = self._apart(parts, thin)
        elif not plan.k:
            leakages = {"graph": leakage(nearest, choice.groups)} if choice.k > 1 else {}
            cut = Grouping(choice.groups, choice.stability, dict(leakages))
        elif not cut and parts.any() and not choice.is_divided.any():
            fits = (it for it in separation.levels if it.max() + 1 == plan.k)
            cut = next(map(self._apart, fits), None)
        self.cut = cut or cuts.into(
            min(plan.k or 1, tree.size), choice, nearest, self.scales, balls, tree
        )

    def _apart(self, groups: Ints, balls: Components | None = None) -> Grouping:
        return Grouping(groups, 1.0, {"expand": leakage(self.lists.nearest, groups)}, balls, True)

    def labelling(self) -> tuple[NearestVote, Levels]:
        lists, cut, separation = self.lists, self.cut, self._separation
        budget.tidy(lists.tree.size)
        unions = [it for it in (self._choice.parts, *separation.levels) if it.any()]
        if self.is_by_piles or not (self._has_structure or self._plan.k):
            unions.append(np.zeros_like(cut.groups))
        table, own = levels_around(
            cut.groups, unions, self.scales.whole, self._choice.scores(), lists.tree, self._sizes
        )
        budget.tidy(lists.tree.size)
        voters = min(parameters.VOTERS, self.scales.m)
        rule = NearestVote(
            *(table[-1], cut.groups, self._sizes, np.zeros(lists.tree.size, bool), lists.centres),
            m=parameters.FEWEST_VOTERS if cut.is_by_balls else voters,
            drops_outliers=self._plan.outliers,
        )
        levels = Levels(np.array([of_groups(row, table[-1]) for row in table], np.int32), own)
        return rule.fitted(lists.nearest, lists.own, separation), levels

    def parameters(self, unit: float) -> dict[str, Any]:
        size, n, balls = len(self.lists.nearest), self._plan.n, self.cut.balls
        found: dict[str, Any] = {"q": None, "sample_size": size}
        if not self.cut.is_by_balls:
            return found | {"weighting": "rank", "neighbours": self.scales.m}
        return found | {
            "s_min": round(balls.s_min * n / size) if balls else 2,
            "n_prime": round(balls.n_prime * n / size) if balls else n,
            "radius": (balls or self._separation).radius * unit,
        }

    def findings(self, unit: float) -> dict[str, Any]:
        cut, choice = self.cut, self._choice
        whole = (cut.balls or self._separation).curve
        step = max(1, -(-len(whole) // parameters.CURVE_POINTS))
        curve = [*whole[::step], *whole[-1:]] if cut.balls or cut.is_by_balls else []
        return {
            "stability": cut.stability,
            "leakage": cut.leakages,
            "agreement": cut.agreement,
            "suggested_k": cut.k if self.is_by_piles else choice.k,
            "rival_k": None if self._plan.k or self.is_by_piles else choice.rival(),
            "k_scores": {str(k): score for k, score in choice.by_k().items()},
            "components_by_radius": [[float(radius * unit), int(count)] for radius, count in curve],
        }

    def warnings(self, sizes: Ints) -> Iterator[str]:
        """`sizes` counts all points of each cluster."""
        cut, choice, plan, size = self.cut, self._choice, self._plan, self.lists.tree.size
        if plan.k or not cut.is_clear:
            yield from warnings.about_sizes(sizes, plan, self._far_share(), size)
        if not warnings.can_judge(size, plan.k or 1):
            return
        is_worse = cut.stability < parameters.CLEAR_STABILITY or not choice.is_divided.any()
        if not (self._has_structure or cut.is_by_balls):
            yield warnings.NO_STRUCTURE
        elif choice.k > cut.k and choice.stability >= parameters.CLEAR_STABILITY and is_worse:
            yield warnings.more_groups(cut.k, choice.k)

    def _far_share(self) -> float:
        nearest = distances_of(self.lists.nearest[:, :2])
        distances = np.where(nearest[:, 0] > 0, nearest[:, 0], nearest[:, -1])
        distances = distances[(nearest[:, 0] > 0) | np.isfinite(distances)]
        if not len(distances):
            return 0.0
        is_far = distances > parameters.FAR * float(np.median(distances))
        return float((is_far | ~np.isfinite(distances)).mean())
