"""Places in the plane for the landmarks, from their distances or links, and never their labels."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Ints
from distlm.report import links
from distlm.store.model import Model

_MOST_LANDMARKS = 10_000
"""More dots than this cannot be told apart."""
_MOST_BY_DISTANCE = 600
"""t-SNE takes seconds beyond this."""
_FEWEST_FOR_TSNE = 12
_FLAT = 0.95
"""The share of the spread that two axes must hold for a map to be drawn to scale."""


@dataclass(frozen=True)
class Embedding:
    landmarks: Ints
    """Those that are shown, ascending."""
    areas: Array
    """Of their dots, around 1. They grow with the points that a landmark stands for."""
    places: Array
    """Shape (landmarks, 2)."""
    how: str
    keeps_aspect: bool = True

    @classmethod
    def of(cls, model: Model) -> "Embedding":
        shown, points = _shown(model), model.points
        dots = shown, _areas(model, shown)
        if model.metric == "euclidean" and isinstance(points, np.ndarray) and model.width == 2:
            return cls(*dots, points[shown].astype(np.float64), "The data's own coordinates")
        distances = finite_distances(model, shown) if len(shown) <= _MOST_BY_DISTANCE else None
        if distances is None:
            from distlm.report.forces import graph_layout

            graph, how = links.graph_among(model, shown), "Linked ones lie together"
            if (graph.a == graph.b).all():
                how = "The largest are in the middle"
            return cls(
                *dots, graph_layout(graph, *dots), f"{how}, and gaps are not to scale", False
            )
        places, share = _classical_scaling(distances)
        if share > _FLAT or len(shown) < _FEWEST_FOR_TSNE:
            return cls(*dots, places, "Classical scaling of the distances")
        return cls(*dots, _tsne(distances, places), "t-SNE, so gaps are not to scale", False)

    def note(self, model: Model) -> str:
        shown, total = len(self.landmarks), len(model.ids)
        return self.how + f". Showing {shown:,} of {total:,}" * (shown < total)


def _shown(model: Model) -> Ints:
    """The clusters' representatives come first, and then the landmarks with most points."""
    order = np.argsort(-model.graph.degrees, kind="stable")
    others = order[~np.isin(order, model.representatives)]
    return np.sort(np.append(model.representatives, others)[:_MOST_LANDMARKS])


def _areas(model: Model, shown: Ints) -> Array:
    """A cluster's points are shared among its dots by their degrees."""
    clusters, weights = model.clusters[shown] + 1, model.graph.degrees[shown] + 1e-9
    if len(model.tally.cells):
        numbers = model.levels.numbers
        sizes = model.tally.sizes(numbers, int(numbers.max(initial=-1)) + 1)
        sizes = np.append(np.sum(clusters == 0), sizes)
        weights *= sizes[clusters] / np.bincount(clusters, weights)[clusters]
    # The power lets a thousandfold range of sizes fit on one map.
    areas = (weights / (weights.mean() or 1)).clip(0.1, 300) ** 0.7
    return areas / areas.mean()


def finite_distances(model: Model, landmarks: Ints) -> Array | None:
    """At most 1, with infinity somewhat beyond the greatest real distance."""
    if (between := links.distances(model, landmarks)) is None:
        return None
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
