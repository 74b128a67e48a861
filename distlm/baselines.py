"""The two methods that the paper compares Landmark Clustering with.

Both take the data and the metrics of `distlm.cluster`. The shards answer their queries, and all
the answers then come to this process, so they are for comparisons and not for large data.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Unpack

import numpy as np
from scipy import linalg, special
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from distlm.api.options import RunOptions, run_options
from distlm.core.errors import InputError
from distlm.core.points import Array, Floats, Ints, string_buffers
from distlm.engines import base as engines
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.distances import DistanceMatrix, distances_to
from distlm.engines.paper.selection import LandmarkSelection, prepare_selection
from distlm.pipeline.job import Job
from distlm.pipeline.plan import plan_for
from distlm.pipeline.settings import Settings
from distlm.shard.queries import Querier
from distlm.shard.records import Records, fetch

__all__ = ["embedded_kmeans", "spectral"]

MAX_SPECTRAL = 5000
MAX_EMBEDDED = 1 << 28
_SLOPE, _OFFSET = 6.1302, 1.2112
"""Of the logistic curve over log10(E-value), as in Cytoscape's SCPS converter."""
_BACKGROUND = 0.01
_SCALE_NEIGHBOUR = 7


def embedded_kmeans(
    data: Any,
    k: int,
    *,
    landmarks: int | None = None,
    metric: Any = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Array:
    """k-means on the vectors of each point's distances to random landmarks.

    Parameters
    ----------
    data, k, metric, seed, **options
        As for `distlm.cluster`.
    landmarks : int, default 40k
        One query each. They are the landmarks that `distlm.cluster` takes with ``q=n``.

    Returns
    -------
    ndarray of shape (records,)
        Clusters numbered from 0 by falling size, and -1 for a skipped record.

    Raises
    ------
    InputError
        For bad input, or if points x landmarks exceeds 2^28.

    Notes
    -----
    The paper does not say what coordinate an infinite distance gets. Here it is the greatest finite
    one: a larger value drowns the scores in the chance of a hit. The best of 10 starts is kept.
    """
    settings = Settings(k, metric, landmarks=landmarks, seed=seed)
    with _loaded(data, settings, options) as found:
        size = min(settings.landmarks or 40 * settings.k, found.n)
        if size * found.n > MAX_EMBEDDED:
            raise InputError(
                f"{found.description.name}: {found.n:,} points x {size:,} landmarks is above the "
                f"limit of {MAX_EMBEDDED:,} distances in one process. Take a sample."
            )
        selection = LandmarkSelection(found.pool, found.n, q=found.n)
        found.pool.tell(DistanceMatrix.reserve, size)
        selection.extend(size)
        embedding = distances_to(found.pool, len(selection.landmarks), np.arange(found.n)).T
        embedding = np.ascontiguousarray(embedding, np.float64)
        greatest = np.max(embedding, where=np.isfinite(embedding), initial=0) or 1.0
        np.minimum(embedding, greatest, out=embedding)
        embedding /= greatest
        return _by_record(found, _kmeans(embedding, settings))


def spectral(
    data: Any, k: int, *, metric: Any = None, seed: int = 0, **options: Unpack[RunOptions]
) -> Array:
    """Spectral clustering of all pairs, after Paccanaro, Casbon and Saqi (2006), at n queries.

    A logistic curve turns each pair's lower E-value into an affinity. The k leading eigenvectors of
    the degree-normalised matrix give each point a row, and k-means clusters the rows at length 1.

    Parameters
    ----------
    data, k, metric, seed, **options
        As for `distlm.cluster`.

    Returns
    -------
    ndarray of shape (records,)
        Clusters numbered from 0 by falling size, and -1 for a skipped record.

    Raises
    ------
    InputError
        For bad input, or for more than 5,000 points.

    Notes
    -----
    It follows the port of their method, SCPS, in Cytoscape's clusterMaker, except that:

    - k is given, where SCPS can read it from the eigenvalues.
    - E-values are query length x residues in the input x 2^-bits, with no edge correction.
    - SCPS makes each component of up to five points a cluster of its own. To return exactly k, 1%
      of the mean degree is spread over all pairs, which keeps such points from taking a cluster.
    - k-means keeps the best of 10 k-means++ starts, and its largest cluster is not dealt out again.
    - A metric that is not for proteins has no E-values. Its affinity is exp(-d^2 / (s_a s_b)), with
      s the distance to a point's 7th neighbour.
    """
    settings = Settings(k, metric, seed=seed)
    with _loaded(data, settings, options) as found:
        if found.n > MAX_SPECTRAL:
            raise InputError(
                f"{found.description.name}: {found.n:,} points is above the limit of "
                f"{MAX_SPECTRAL:,} for a method that needs all pairs. Take a sample."
            )
        everyone = np.arange(found.n)
        points = fetch(found.pool, everyone)
        distances = np.concatenate(found.pool.ask(Querier.distances, everyone, points), axis=1)
        if found.metric.scale.is_bit_score:
            affinity = _by_e_value(distances, np.diff(string_buffers(points)[0]))
        else:
            affinity = _by_local_scale(distances)
        return _by_record(found, _kmeans(_leading_rows(affinity, settings.k), settings))


@contextmanager
def _loaded(data: Any, settings: Settings, options: RunOptions) -> Iterator[Dataset]:
    if settings.k == "auto":
        raise InputError("a baseline needs a number for k")
    with (
        Job.open(data, settings.metric, *run_options(options)) as job,
        job.read(settings, "paper") as it,
    ):
        engines.engine_named("paper").check(
            plan_for(settings, it.n, it.description.name), it.metric
        )
        prepare_selection(it.pool, settings.seed)
        yield it


def _by_e_value(distances: Floats, lengths: Ints) -> Array:
    with np.errstate(divide="ignore"):
        bits = 1 / distances.astype(np.float64)
    log_e = np.log10(lengths[:, None] * float(lengths.sum())) - bits * np.log10(2)
    affinity = special.expit(-_SLOPE * log_e - _OFFSET) * (bits > 0)
    return np.maximum(affinity, affinity.T)


def _by_local_scale(distances: Floats) -> Array:
    near = np.minimum(distances, distances.T).astype(np.float64)
    nearest = np.sort(np.where(near > 0, near, np.inf), axis=1)[:, :_SCALE_NEIGHBOUR]
    scale = np.max(nearest, axis=1, where=np.isfinite(nearest), initial=1e-100)
    return np.exp(-(near / scale) * (near / scale[:, None]))


def _leading_rows(affinity: Array, k: int) -> Array:
    n = len(affinity)
    affinity += _BACKGROUND * affinity.mean()
    scale = affinity.sum(axis=1) ** -0.5
    with threadpool_limits(1):
        vectors = linalg.eigh(affinity * np.outer(scale, scale), subset_by_index=[n - k, n - 1])[1]
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


def _kmeans(rows: Array, settings: Settings) -> Array:
    model = KMeans(settings.k, n_init=10, random_state=settings.seed % 2**32, copy_x=False)
    # Its sums, and so its labels, can vary with the number of threads.
    with threadpool_limits(1):
        return model.fit_predict(rows)


def _by_record(found: Dataset, clusters: Array) -> Array:
    numbers = np.argsort(np.argsort(-np.bincount(clusters), kind="stable"))
    labels = np.full(found.n_records, -1, np.int32)
    labels[np.concatenate(found.pool.ask(Records.point_rows))] = numbers[clusters]
    return labels
