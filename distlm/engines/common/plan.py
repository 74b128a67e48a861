"""The settings of a run, resolved once n is known. Engines see this, and never `Settings`."""

from dataclasses import dataclass

from distlm.core.wording import with_count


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
    order: str | None = None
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
