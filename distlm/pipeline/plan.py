"""The settings of a run, resolved once n is known. Engines see this, and never `Settings`."""

import math
from dataclasses import dataclass, replace

from distlm.core.errors import InputError
from distlm.core.wording import counted, with_count
from distlm.pipeline.settings import Settings


@dataclass(frozen=True)
class Plan:
    """What is None is left to the engine."""

    n: int
    k: int | None
    method: str
    seed: int
    landmarks: int | None
    q: int | None
    s_min: int | None
    n_prime: int | None
    min_cluster_size: int | None
    threshold: dict[str, float]
    """See `Settings.threshold`."""
    outliers: bool = False
    by_theorem: bool = False
    """Whether Theorem 1 set landmarks, q, s_min and n_prime. It then allows no other query."""

    @property
    def is_for_graph(self) -> bool:
        """Whether it leaves both the selection and the grouping of landmarks to their graph."""
        return self.method in ("auto", "graph") and not (self.q or self.s_min or self.n_prime)

    @property
    def is_default(self) -> bool:
        """Whether it names neither a method nor a parameter of the paper's algorithms."""
        return self.method == "auto" and not (self.q or self.s_min or self.n_prime)

    def too_few_distinct(self, n_distinct: int) -> str:
        """Return the warning for data with fewer distinct points than k."""
        found = "{count} distinct {point, so there is|points, so there are} {count} cluster{|s}"
        return f"The data has only {with_count(found, n_distinct)}, not {self.k}."

    @classmethod
    def of(cls, settings: Settings, n: int, name: str) -> "Plan":
        """For the `n` points of the input called `name`. Refuses what they cannot give."""
        if settings.k != "auto" and not 1 <= settings.k <= n:
            raise InputError(
                f"{name}: k = {settings.k} is out of range: it must be from 1 to the number of "
                f"points (n_samples={n})"
            )
        plan = cls.estimate(settings, n)
        if plan.by_theorem and plan.s_min and plan.s_min > n:
            raise InputError(
                f"alpha = {settings.alpha:g} and epsilon = {settings.epsilon:g} allow b = "
                f"{counted(plan.s_min - 1, 'bad point')}, of {n} in all. "
                "Raise alpha or lower epsilon."
            )
        for option, value in (("s_min", plan.s_min), ("n_prime", plan.n_prime)):
            if value and value > n:
                raise InputError(f"{option} = {value} is more than the {counted(n, 'point')}")
        return plan

    @classmethod
    def estimate(cls, settings: Settings, n: int) -> "Plan":
        """For a guess at n, before the input is read. It refuses nothing."""
        plan = cls(
            n=n,
            k=None if settings.k == "auto" else max(1, settings.k),
            method=settings.method,
            seed=settings.seed,
            landmarks=settings.landmarks and min(settings.landmarks, n),
            q=settings.q and min(settings.q, n),
            s_min=settings.s_min,
            n_prime=settings.n_prime,
            min_cluster_size=settings.min_cluster_size,
            threshold=settings.threshold,
            outliers=settings.outliers,
        )
        if settings.alpha and settings.epsilon and settings.delta:
            return plan._by_theorem(settings.alpha, settings.epsilon, settings.delta)
        return plan

    def _by_theorem(self, alpha: float, epsilon: float, delta: float) -> "Plan":
        """The first lines of Algorithm 1. b bounds a count of points, so it rounds down."""
        assert self.k
        n, b = self.n, math.floor((1 + 17 / alpha) * epsilon * self.n + 1e-9)
        iterations = min(math.ceil(4 * self.k + 16 * math.log(1 / delta)), n)
        q = min(max(1, 2 * b), n)
        return replace(self, landmarks=iterations, q=q, s_min=b + 1, n_prime=n - b, by_theorem=True)
