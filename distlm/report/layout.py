"""Places in the plane for the landmarks, from their distances alone and never from their labels."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Ints
from distlm.store.model import Model

_MOST_LANDMARKS = 600
"""The layout takes seconds beyond this."""
_FEWEST_FOR_TSNE = 12
_FLAT = 0.95
"""The share of the spread that two axes must hold for a map to be drawn to scale."""


@dataclass(frozen=True)
class Embedding:
    landmarks: Ints
    places: Array
    """Shape (landmarks, 2)."""
    how: str
    is_to_scale: bool = True

    @classmethod
    def of(cls, model: Model) -> "Embedding":
        landmarks, points = np.arange(len(model.ids)), model.points
        if model.metric == "euclidean" and isinstance(points, np.ndarray) and model.width == 2:
            return cls(landmarks, points.astype(np.float64), "The data's own coordinates")
        if len(landmarks) > _MOST_LANDMARKS:
            others = np.random.default_rng(0).permutation(landmarks)
            others = others[~np.isin(others, model.representatives)]
            landmarks = np.sort(np.append(model.representatives, others)[:_MOST_LANDMARKS])
        distances = finite_distances(model, landmarks)
        places, share = _classical_scaling(distances)
        if share > _FLAT or len(landmarks) < _FEWEST_FOR_TSNE:
            return cls(landmarks, places, "Classical scaling of the distances")
        return cls(landmarks, _tsne(distances, places), "t-SNE, so gaps are not to scale", False)


def finite_distances(model: Model, landmarks: Ints) -> Array:
    """Symmetric and at most 1, with infinity somewhat beyond the greatest real distance."""
    assert model.between is not None
    between = model.between[np.ix_(landmarks, landmarks)].astype(np.float64)
    between = np.minimum(between, between.T)
    np.fill_diagonal(between, 0)
    greatest = between[np.isfinite(between)].max() or 1.0
    return np.minimum(between / (1.5 * greatest), 1)


def _classical_scaling(distances: Array) -> tuple[Array, float]:
    """The two main axes, and their share of the spread."""
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(-squares / 2)
    main = np.maximum(values[:-3:-1], 0)
    places = np.zeros((len(distances), 2))
    places[:, : len(main)] = vectors[:, :-3:-1] * np.sqrt(main)
    return places, float(main.sum() / np.abs(values).sum()) if main.any() else 1.0


def _tsne(distances: Array, start: Array) -> Array:
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    # Landmarks that start on one spot would never part.
    start = start / start[:, 0].std() + np.random.default_rng(0).normal(0, 0.01, start.shape)
    layout = TSNE(
        perplexity=min(30, len(distances) / 5),
        metric="precomputed",
        init=(start * 1e-4).astype(np.float32),
        max_iter=400,
        random_state=0,
    )
    # With one thread the sums, and so the picture, are the same every time.
    with threadpool_limits(1):
        return np.asarray(layout.fit_transform(distances))
