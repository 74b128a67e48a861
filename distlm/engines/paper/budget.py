"""How many queries to spend, and when to stop."""

from distlm.core.points import Ints
from distlm.engines.common import agreement
from distlm.engines.common.plan import Plan
from distlm.engines.paper.graphs import LandmarkGraphs

MAX_LANDMARKS = 8192
NOMINAL_K = 8
"""Stands in for k while it is unknown."""
_QUERIES_PER_CLUSTER = (10, 15, 20, 30, 40)
"""Where a costly metric stops to see whether more queries still change the answer."""
_FEWEST_CHEAP, _MOST_FOR_SHAPES, _MOST_FOR_CLUSTERS = 256, 1024, 2048
"""Landmarks for a cheap metric. Beyond the last, eigenvectors take longer than the queries."""
_SMALL_CELLS = 1 << 24
"""A matrix of this many distances is filled in no time."""
_SETTLED = 0.001
"""More landmarks are not worth their queries once they move a smaller share of points than this."""


class Budget:
    """Rising numbers of landmarks. A run stops at the first that changes next to nothing."""

    def __init__(self, plan: Plan, costly: bool) -> None:
        self._plan, self._costly = plan, costly
        self._steps = self._steps_for(plan.k or NOMINAL_K)

    @property
    def most(self) -> int:
        return self._steps[-1]

    def step_after(self, n_landmarks: int) -> int:
        return min(step for step in self._steps if step > n_landmarks)

    def revise(self, k: int) -> None:
        """Follow the latest estimate of k, if the plan leaves it open."""
        self._steps = self._steps_for(self._plan.k or k)

    @staticmethod
    def has_settled(graphs: LandmarkGraphs, k: int, changes: Ints) -> bool:
        """Whether the last step, whose labels overlap the earlier by `changes`, was needless."""
        if (ratio := graphs.scale.settling_ratio) and k < graphs.size:
            values = graphs.spectrum(0, 2 * k).values
            if values[k] < ratio * values[k - 1]:
                return False
        return 1 - agreement.agreement(changes) <= _SETTLED

    def _steps_for(self, k: int) -> list[int]:
        plan, n = self._plan, self._plan.n
        if plan.landmarks:
            steps = [plan.landmarks]
        elif plan.method == "paper":
            steps = [_QUERIES_PER_CLUSTER[-1] * k]
        elif self._costly and plan.k:
            steps = [each * k for each in _QUERIES_PER_CLUSTER]
        elif self._costly:
            # Too few landmarks would miss groups, and then agree with each other about it.
            steps = [each * max(k, NOMINAL_K) for each in _QUERIES_PER_CLUSTER[1:]]
        else:
            # Small data can afford the many landmarks that thin shapes need.
            for_shapes = min(n // 2, _SMALL_CELLS // n, _MOST_FOR_SHAPES)
            for_clusters = min(12 * k, max(_MOST_FOR_CLUSTERS, 4 * k))
            steps = [max(_FEWEST_CHEAP, for_shapes, for_clusters)]
        return sorted({min(step, n, MAX_LANDMARKS) for step in steps})
