"""Notice when a few columns, such as a size or a database key, drown out all the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distlm.core.points import Array, Ints, is_sparse
from distlm.core.wording import listed
from distlm.sources.limits import batch_rows

METRICS = ("euclidean", "manhattan", "cosine")
"""Those in which a column's weight follows its scale."""

_SAMPLE_ROWS = 512
_MOST_COLUMNS = 3
_TINY = np.finfo(np.float64).tiny
_SHARE = 0.8
_VARIANCE_RATIO = 40
"""Against the mean of the other columns. Principal components do not fall off so steeply."""


def sample_rows(n: int, width: int) -> Ints:
    """Return the points to judge by. They depend on nothing but the input's shape."""
    size = min(n, _SAMPLE_ROWS, max(batch_rows(8 * width), 16))
    return np.sort(np.random.default_rng(0).choice(n, size, replace=False))


def _weights(sample: Any, metric: str) -> tuple[Array, Array]:
    """Return the columns that hold anything, and each one's part in the squared distances."""
    if is_sparse(sample):
        used, places = np.unique(sample.indices, return_inverse=True)
        values = sample.data / np.float64(max(np.abs(sample.data).max(initial=0), _TINY))
        means, squares = (np.bincount(places, v) / sample.shape[0] for v in (values, values**2))
        return used, squares if metric == "cosine" else np.maximum(squares - means**2, 0)
    values = sample.astype(np.float64)
    # Halved, so that the difference of two finite values is finite.
    values = values if metric == "cosine" else values / 2 - values[0] / 2
    values /= max(np.abs(values).max(), _TINY)
    # An angle sees a column's offset as well as its spread.
    weights = (values**2).mean(axis=0) if metric == "cosine" else values.var(axis=0)
    return np.arange(len(weights)), weights


def dominance_warnings(sample: Any, columns: Sequence[str] | None, metric: str) -> list[str]:
    """Return a warning that names the columns which carry nearly all of the distance, if any do."""
    used, weights = _weights(sample, metric)
    if np.count_nonzero(weights) < 2:
        return []
    order = np.argsort(-weights, kind="stable")
    for n in range(1, max(1, min(_MOST_COLUMNS, len(weights) // 4)) + 1):
        top, rest = weights[order[:n]], weights[order[n:]]
        share = top.sum() / weights.sum()
        if rest.any() and share >= _SHARE and top[-1] >= _VARIANCE_RATIO * rest.mean():
            return [_message(sorted(used[order[:n]].tolist()), columns, sample.shape[1], share)]
    return []


def _message(top: list[int], columns: Sequence[str] | None, width: int, share: float) -> str:
    s, verb, it = ("s", "carry", "them") if len(top) > 1 else ("", "carries", "it")
    if columns and len(columns) == width:
        what, advice = f"Column{s} {listed([columns[j] for j in top])}", " with --columns"
    else:
        what, advice = f"Position{s} {', '.join(map(str, top))} of the vectors", ""
    return (
        f"{what} {verb} {share:.1%} of the squared distance, so the rest hardly count. "
        f"Scale the columns, or leave {it} out{advice}"
    )
