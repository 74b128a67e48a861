"""What a model knows of how near its landmarks are: their links, and at times their distances."""

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.common.graph import Graph
from distlm.store.description.members import largest
from distlm.store.model import Model

_NEIGHBOURS = 10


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
    elif (points := _vectors(model, landmarks)) is not None:
        products = points @ points.T
        lengths = products.diagonal()
        between = np.sqrt((lengths[:, None] + lengths - 2 * products).clip(0))
    else:
        return None
    np.fill_diagonal(between, 0)
    return np.minimum(between, between.T)


def graph_among(model: Model, landmarks: Ints) -> Graph:
    """The model's graph. If that has no links, vectors are linked to the nearest of `landmarks`."""
    graph = model.graph
    if (graph.a != graph.b).any() or (points := _vectors(model, landmarks)) is None:
        return graph
    from sklearn.neighbors import kneighbors_graph

    near = kneighbors_graph(points.astype(np.float32), min(_NEIGHBOURS, len(points) - 1))
    near = (near + near.T).tocoo()
    a, b, is_upper = landmarks[near.row], landmarks[near.col], near.row < near.col
    return Graph(graph.size, a[is_upper], b[is_upper], near.data[is_upper])


def _vectors(model: Model, landmarks: Ints) -> Array | None:
    """Points near the origin whose Euclidean distances rank as the metric's do."""
    if model.metric not in ("euclidean", "cosine") or not isinstance(model.points, np.ndarray):
        return None
    points = model.points[landmarks].astype(np.float64)
    if model.metric == "cosine":
        points /= np.linalg.norm(points, axis=1, keepdims=True).clip(1e-300)
    points -= points[:1]
    return points / (np.abs(points).max(initial=0) or 1)
