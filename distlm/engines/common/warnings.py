"""Reasons to distrust a clustering, in the words that all engines use. Each says what to try."""

from collections.abc import Iterator

from distlm.core.points import Ints
from distlm.engines.common.plan import Plan

_FEWEST_LANDMARKS = 20
"""Fewer cannot show whether there is structure."""
_DOMINANT, _DOMINANT_OF_TWO = 0.8, 0.95
"""The share of the points beyond which one cluster is suspect."""
_MOST_FAR = 0.1
"""The share of the points that may be near no landmark, as outliers."""

NO_STRUCTURE = (
    "No clear structure: the borders between the clusters are hardly emptier than "
    "arbitrary ones. Try another metric, scale the columns, or reduce their number."
)


def about_sizes(sizes: Ints, plan: Plan, far: float, n_landmarks: int) -> Iterator[str]:
    """`far` is the share of the points that are near no landmark."""
    k, n = len(sizes), plan.n
    if plan.k and k < plan.k:
        yield plan.too_few_distinct(k)
    if k > 1 and sizes.max() > (_DOMINANT_OF_TWO if k == 2 else _DOMINANT) * n:
        yield (
            f"One cluster holds {sizes.max() / n:.0%} of the points. It may have swallowed several "
            "groups: try a larger k, more landmarks or another metric, and look for outliers."
        )
    if far > _MOST_FAR and n_landmarks > 1:
        more = "more landmarks or " * (n_landmarks < n)
        yield (
            f"About {far:.0%} of the points are near no landmark, so their labels are weak. "
            f"Filter by confidence, or try {more}a more sensitive metric."
        )


def can_judge(n_landmarks: int, k: int) -> bool:
    """Whether there are landmarks enough for the warnings below, and for `NO_STRUCTURE`."""
    return n_landmarks >= max(_FEWEST_LANDMARKS, 2 * k)


def no_best_k(k: int) -> str:
    return (
        f"No number of clusters stands out, so k = {k} is only the best guess. Compare the "
        "scores for each k in the report, and try a few."
    )


def more_groups(k: int, clearest: int) -> str:
    return (
        f"The data seems to hold more groups than k = {k}: the clearest cut is into "
        f"{clearest}. Try that k, or 'auto'."
    )
