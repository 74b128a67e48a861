"""Weights of rows, as the copies that they stand for."""

import os
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from distlm.core.errors import InputError
from distlm.core.points import Ints

_MOST_TIMES, _ALWAYS_FIT = 8, 100_000
"""The copies are at most so many times the rows, or this many. Greater weights are scaled down."""


def as_copies(data: Any, sample_weight: Any, is_pairwise: bool) -> tuple[Any, Ints]:
    """The rows of `data` repeated by their weights, and the row that each copy comes from.

    Weights that are not whole are counted in units of the least one.
    """
    is_rows = hasattr(data, "shape") or (
        isinstance(data, list | tuple) and not any(isinstance(it, os.PathLike) for it in data[:1])
    )
    if is_pairwise or not is_rows:
        raise InputError("sample_weight needs rows in memory, and not files or a distance matrix.")
    weights = np.asarray(sample_weight, np.float64)
    n = data.shape[0] if hasattr(data, "shape") else len(data)
    if weights.shape != (n,):
        raise InputError(f"sample_weight has the shape {weights.shape}, and there are {n:,} rows.")
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise InputError(f"sample_weight is {weights[bad[0]]} for row {bad[0]}. Give 0 or more.")
    if not weights.any():
        raise InputError("sample_weight is zero for all rows.")
    if (weights % 1).any():
        weights = weights / weights[weights > 0].min()
    times = weights * min(max(_MOST_TIMES * n, _ALWAYS_FIT) / weights.sum(), 1)
    rows = np.repeat(np.arange(n), np.maximum(times.round(), weights > 0).astype(np.int64))
    return _safe_indexing(data, rows), rows
