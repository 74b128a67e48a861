"""How a metric's numbers are to be read. `Scale` is for distances, and scores subclass it."""

from collections.abc import Iterable

import numpy as np

from distlm.core.points import Array, Floats, Points

_CLEAR_STEP = 2.5
"""Eigenvalues rise by smaller factors than this in a region of even density."""
_WIDE_GAP = 0.05
"""Sparse graphs show narrower gaps by chance."""
_ROUNDING = 1e-5
"""Eigenvalues below this are all 0."""
_FAR = 10
"""Times the median distance to the nearest landmark."""


class Scale:
    """All that the algorithms do differently for distances and for homology scores."""

    is_bit_score = False
    """Whether 1 / distance is a bit score."""
    weightings: tuple[tuple[str, int], ...] = (
        ("local", 12),
        ("ratio", 10),
        ("local", 20),
        ("gaussian", 5),
        ("local", 5),
        ("gaussian", 3),
        ("gaussian", 8),
    )
    """The shape and m of each landmark graph. The first is the safest guess, and wins a tie."""
    vote: tuple[str, int] | None = None
    """The weighting by which points vote. None means that of the graph that was cut."""
    regularisation = 0.0
    """The share of the mean degree that is added to each degree of a graph."""
    eigenvectors_per_cluster = 2
    """The most that a spectral cut uses."""
    settling_ratio: float | None = None
    """The least ratio of eigenvalue k + 1 to eigenvalue k at which selection may stop early."""

    def traits(self, points: Points) -> Floats | None:
        """What `adjusted` must know of each point, or None if distances need no adjusting."""
        return None

    def adjusted(self, distances: Floats, queries: Floats, targets: Floats) -> Floats:
        """1 / (evidence that each pair is related), given the traits of both sides."""
        return distances

    def mixture_features(self, points: Points, between: Floats) -> tuple[Array, Array] | None:
        """For the mixture model, if it applies: the pairs' significance, and the composition."""
        return None

    def far_limit(self, n_landmarks: int, median: float) -> float:
        """The adjusted distance beyond which a point is near no landmark."""
        return _FAR * median

    def k_scores(self, smoothest: Array, others: Iterable[Array]) -> Array:
        """For k from 2 up, from the graphs' eigenvalues. Above 0 is a clear gap after the k-th."""
        # Of several clear gaps the widest wins, since a ratio would stop at the first part that
        # is cut off altogether.
        gaps = _gaps(smoothest)
        scores = np.where(gaps > 0, gaps, gaps / (_CLEAR_STEP * smoothest[1:-1] + _ROUNDING))
        # The smooth graph blurs groups that have few landmarks. The others see false narrow gaps.
        for gaps in map(_gaps, others):
            scores = np.where(gaps > _WIDE_GAP, np.maximum(gaps, scores), scores)
        return scores


def _gaps(values: Array) -> Array:
    """For k from 2 up."""
    return values[2:] - _CLEAR_STEP * values[1:-1] - _ROUNDING
