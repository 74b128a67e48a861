"""The scikit-learn estimator."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from distlm.api import weights
from distlm.api.functions import cluster
from distlm.api.run import Run
from distlm.core.points import Array

_RENAMED = {"n_landmarks": "landmarks", "n_shards": "shards"}
_READING = ("id_column", "columns", "on_invalid", "storage_options")
_HOW = (*_READING, "backend", "address", "n_shards", "memory")
_WHAT = ("describe_by", "metric", "method", "n_landmarks", "min_cluster_size", "outliers")
_PAPERS = ("q", "s_min", "n_prime", "alpha", "epsilon", "delta")
_THRESHOLDS = ("identity", "coverage", "radius", "recall", "order")
_DEFAULT_K = 8


class LandmarkClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """`distlm.cluster` as a scikit-learn estimator.

    `X` is an array, a sparse matrix, a data frame, an Arrow table, a list of sequences, a path, a
    URL or a Ray dataset. For data whose labels should not pass through this process, use
    `distlm.cluster` with an output folder.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        A threshold takes the place of the default.
    metric : str, callable or class, optional
        By default ``euclidean`` for vectors and ``protein`` for proteins.
        See docs/reference/metrics.md.
    method : {"auto", "expand", "graph", "paper"}, default="auto"
    n_landmarks : int, optional
        One query each. By default it follows k, n and the cost of the metric.
    min_cluster_size : int, optional
        The points of smaller groups get -1.
    outliers : bool, default=False
        Whether points far from all clusters get -1, in `predict` too.
    identity, coverage, radius, recall : float, optional
        A threshold: every member is within it of its representative.
        See docs/how-to/representatives.md.
    order : {"length", "abundance", "input"}, optional
        With a threshold, which records may represent first.
    random_state : int, RandomState or None, default=0
        None is the same as 0.
    q, s_min, n_prime : int, optional
    alpha, epsilon, delta : float, optional
        The paper's parameters. See docs/how-it-works/algorithm.md.
    id_column, columns, on_invalid, storage_options
        How to read tables and files. See docs/reference/inputs.md.
    describe_by : str, optional
        The column that `run_` takes examples and keywords from. With "none" it keeps no text.
    backend, address, n_shards, memory
        Where to run. The labels never depend on these.
    verbose : bool, optional
        Whether to show progress. By default it shows on a terminal and in Jupyter.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        From 0 by falling size, and -1 for a point that no landmark reaches.
    confidence_ : ndarray of shape (n_samples,)
        From 0 to 1.
    n_clusters_ : int
    landmark_indices_ : ndarray of shape (n_landmarks,)
        Rows of `X`, in the order of selection and of the columns of `transform`.
    representative_indices_ : ndarray of shape (n_clusters,)
        The row of one central member of each cluster.
    n_queries_ : int
    run_ : distlm.Run
        The whole result, with its warnings, exports and report.
    """

    # An estimator that was pickled before a parameter existed takes its default from here.
    min_cluster_size: int | None = None
    outliers = False
    describe_by: str | None = None
    on_invalid = "error"
    identity: float | str | None = None
    coverage: float | str | None = None
    radius: float | None = None
    recall: float | str | None = None
    order: str | None = None

    def __init__(
        self,
        n_clusters: int | str = _DEFAULT_K,
        *,
        metric: Any = None,
        method: str = "auto",
        n_landmarks: int | None = None,
        min_cluster_size: int | None = None,
        outliers: bool = False,
        identity: float | str | None = None,
        coverage: float | str | None = None,
        radius: float | None = None,
        recall: float | str | None = None,
        order: str | None = None,
        random_state: Any = 0,
        q: int | None = None,
        s_min: int | None = None,
        n_prime: int | None = None,
        alpha: float | None = None,
        epsilon: float | None = None,
        delta: float | None = None,
        id_column: str | None = None,
        columns: Sequence[str] | None = None,
        on_invalid: str = "error",
        describe_by: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
        backend: str = "auto",
        address: str | None = None,
        n_shards: int | None = None,
        memory: int | str | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.method = method
        self.n_landmarks = n_landmarks
        self.min_cluster_size = min_cluster_size
        self.outliers = outliers
        self.identity = identity
        self.coverage = coverage
        self.radius = radius
        self.recall = recall
        self.order = order
        self.random_state = random_state
        self.q = q
        self.s_min = s_min
        self.n_prime = n_prime
        self.alpha = alpha
        self.epsilon = epsilon
        self.delta = delta
        self.id_column = id_column
        self.columns = columns
        self.on_invalid = on_invalid
        self.describe_by = describe_by
        self.storage_options = storage_options
        self.backend = backend
        self.address = address
        self.n_shards = n_shards
        self.memory = memory
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Select landmarks and cluster `X`. `y` is ignored.

        A row with a `sample_weight` counts as that many copies, which `run_` then holds. One of
        weight 0 shapes no cluster, and is labelled as by `predict`.
        """
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = 0 if seed is None else check_random_state(seed).randint(2**31 - 1)
        has_threshold = self.identity is not None or self.radius is not None
        k: Any = "auto" if has_threshold and self.n_clusters == _DEFAULT_K else self.n_clusters
        options = self._options(_HOW + _WHAT + _PAPERS + _THRESHOLDS)
        X = self._checked(X, reset=True)
        if sample_weight is None:
            return self._fitted(cluster(X, k, seed=seed, **options))
        copies, rows = weights.as_copies(X, sample_weight, self.metric == "precomputed")
        self._fitted(cluster(copies, k, seed=seed, **options))
        self.landmark_indices_: Array = rows[self.landmark_indices_]
        self.representative_indices_: Array = rows[self.representative_indices_]
        present, firsts = np.unique(rows, return_index=True)
        labelled, n = self.run_, len(np.asarray(sample_weight))
        if len(present) < n:
            labelled, firsts = self.run_.assign(X, **self._options(_HOW)), np.arange(n)
        self.labels_, self.confidence_ = labelled.labels[firsts], labelled.confidence[firsts]
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """`fit` the first batch, and add each later one by `Run.update`, which may add clusters.

        `labels_` then covers all batches in their order, and earlier points keep their numbers.
        """
        if not hasattr(self, "run_"):
            return self.fit(X)
        return self._fitted(self.run_.update(self._checked(X, reset=False), **self._options(_HOW)))

    def _fitted(self, run: Run) -> Self:
        model = run._result.model
        self.run_, self.labels_, self.confidence_ = run, run.labels, run.confidence
        self.n_clusters_, self.n_queries_ = run.k, run.queries
        self.landmark_indices_ = model.rows
        self.representative_indices_ = model.rows[model.representatives]
        self._n_features_out = len(model.rows)
        return self

    def predict(self, X: Any) -> Array:
        """The cluster of each point. On the training data it equals `labels_`."""
        check_is_fitted(self)
        return self.run_.assign(self._checked(X, reset=False), **self._options(_HOW)).labels

    def transform(self, X: Any) -> Array:
        """The distances to the landmarks. Shape (n_samples, n_landmarks)."""
        check_is_fitted(self)
        return self.run_._distances(self._checked(X, reset=False), self._options(_HOW))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.metric != "precomputed"
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _options(self, names: tuple[str, ...]) -> Any:
        options = {_RENAMED.get(name, name): getattr(self, name) for name in names}
        return options | {"quiet": None if self.verbose is None else not self.verbose}

    def _checked(self, X: Any, reset: bool) -> Any:
        """Hold a matrix to scikit-learn's rules. All else is for distlm's own readers."""
        if reset:
            self.__dict__.pop("n_features_in_", None)
            self.__dict__.pop("feature_names_in_", None)
        if hasattr(X, "iloc") and X.ndim == 2:
            if all(dtype.kind in "biuf" for dtype in X.dtypes):
                validate_data(self, X, reset=reset, skip_check_array=True)
            return X
        if not _is_matrix(X, self.metric):
            return X
        # The readers look for NaN as they go, and can name its row.
        return validate_data(self, X, reset=reset, accept_sparse="csr", ensure_all_finite=False)


def _is_matrix(X: Any, metric: Any) -> bool:
    if sparse.issparse(X):
        return True
    if type(X).__module__.startswith(("pyarrow", "pandas", "polars", "ray")):
        return False
    is_own = callable(metric) or ":" in str(metric)
    if isinstance(X, list | tuple):
        return not (is_own or any(isinstance(item, str | bytes | os.PathLike) for item in X[:1]))
    if isinstance(X, np.ndarray) and X.dtype.kind in "OUST":
        return (
            X.ndim == 2 and not is_own and not any(isinstance(x, str | bytes) for x in X[:1].flat)
        )
    return hasattr(X, "__array__") and not (is_own and np.ndim(X) == 1)
