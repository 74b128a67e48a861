"""How many queries to spend, and when to stop."""

from distlm.core.points import Ints
from distlm.engines.common import agreement
from distlm.engines.common.plan import Plan
from distlm.engines.paper import parameters
from distlm.engines.paper.graphs import LandmarkGraphs


class Budget:
    """Rising numbers of landmarks. A run stops at the first that changes next to nothing."""

    def __init__(self, plan: Plan, costly: bool) -> None:
        self._plan, self._costly = plan, costly
        self._steps = self._steps_for(plan.k or parameters.NOMINAL_K)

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
        return 1 - agreement.agreement(changes) <= parameters.SETTLED

    def _steps_for(self, k: int) -> list[int]:
        plan, n = self._plan, self._plan.n
        if plan.landmarks:
            steps = [plan.landmarks]
        elif plan.method == "paper":
            steps = [parameters.QUERIES_PER_CLUSTER[-1] * k]
        elif self._costly and plan.k:
            steps = [each * k for each in parameters.QUERIES_PER_CLUSTER]
        elif self._costly:
            # Too few landmarks would miss groups, and then agree with each other about it.
            steps = [
                each * max(k, parameters.NOMINAL_K) for each in parameters.QUERIES_PER_CLUSTER[1:]
            ]
        else:
            # Small data can afford the many landmarks that thin shapes need.
            for_shapes = min(n // 2, parameters.SMALL_CELLS // n, parameters.MOST_FOR_SHAPES)
            for_clusters = min(12 * k, max(parameters.MOST_FOR_CLUSTERS, 4 * k))
            steps = [max(parameters.FEWEST_CHEAP, for_shapes, for_clusters)]
        return sorted({min(step, n, parameters.MAX_LANDMARKS) for step in steps})
