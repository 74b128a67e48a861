"""What a model knows of how near its landmarks are: their links, and at times their distances."""

import numpy as np

from distlm.algorithm.description.members import largest
from distlm.algorithm.graph import Graph
from distlm.core.points import Array, Ints
from distlm.store.model import Model


def affinities(graph: Graph) -> Array:
    """Each edge's weight, against the degrees of its ends."""
    return graph.weights / np.sqrt(graph.degrees[graph.a] * graph.degrees[graph.b]).clip(1e-30)


def strongest(a: Ints, b: Ints, weights: Array, most: int) -> tuple[Ints, Ints, Array]:
    """Each node's `most` heaviest edges, by node and falling weight. -1 is no node."""
    real = (a != b) & (a >= 0) & (b >= 0) & (weights > 0)
    a, b, weights = np.append(a[real], b[real]), np.append(b[real], a[real]), weights[real]
    weights = np.tile(weights, 2)
    order = largest(a, weights, most)
    return a[order], b[order], weights[order]


def distances(model: Model, landmarks: Ints) -> Array | None:
    """Among some landmarks and symmetric, if the model has them or they cost next to nothing."""
    if model.between is not None:
        between = model.between[np.ix_(landmarks, landmarks)].astype(np.float64)
    elif model.metric in ("euclidean", "cosine") and isinstance(model.points, np.ndarray):
        points = model.points[landmarks].astype(np.float64)
        if model.metric == "cosine":
            points /= np.linalg.norm(points, axis=1, keepdims=True).clip(1e-300)
        points -= points[:1]
        products = points @ points.T
        lengths = products.diagonal()
        between = np.sqrt((lengths[:, None] + lengths - 2 * products).clip(0))
    else:
        return None
    np.fill_diagonal(between, 0)
    return np.minimum(between, between.T)
