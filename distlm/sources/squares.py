"""A square matrix of distances, from its condensed form or from one of its triangles."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from distlm.core.points import Array, Floats

SPARSE = (
    "in a sparse matrix of distances, an absent entry could mean 0 or unrelated. "
    "Give a dense one, with inf for unrelated pairs"
)


def side_of_condensed(length: int) -> int | None:
    """Return the number of points that have this many pairs, if there is one."""
    n = (1 + math.isqrt(1 + 8 * length)) // 2
    return n if n * (n - 1) // 2 == length else None


def from_condensed(stretches: Iterable[Array], n: int) -> Floats:
    """Return the square of the distances that SciPy's ``pdist`` lists, given in stretches."""
    square, i, j = np.zeros((n, n), np.float32), 0, 1
    for values in stretches:
        while len(values):
            own, values = values[: n - j], values[n - j :]
            with np.errstate(over="ignore"):
                square[i, j : j + len(own)] = square[j : j + len(own), i] = own
            i, j = (i + 1, i + 2) if j + len(own) == n else (i, j + len(own))
    return square


def from_lower_rows(rows: Any) -> Any:
    """Return a half-filled square for a list of rows that grow by one. Else return the input."""
    if not isinstance(rows, list) or len(rows) < 3:
        return rows
    extras = {len(row) - i if isinstance(row, list) else None for i, row in enumerate(rows)}
    if extras not in ({0}, {1}):
        return rows
    return [row + [0.0] * (len(rows) - len(row)) for row in rows]


def is_unfilled(values: Array) -> bool:
    """Return whether there are only zeros and NaN, as in the half that a writer left out."""
    return bool(((values == 0) | (values != values)).all())


def is_half_filled(square: Array) -> bool:
    """Return whether exactly one of the triangles is unfilled."""
    lower = all(is_unfilled(row[:i]) for i, row in enumerate(square))
    return lower != all(is_unfilled(row[i + 1 :]) for i, row in enumerate(square))


def mirror(square: Floats) -> None:
    """Copy the filled triangle over the other, in place."""
    lower = square.T if all(is_unfilled(row[:i]) for i, row in enumerate(square)) else square
    for i, row in enumerate(lower):
        lower[:i, i] = row[:i]
        row[i] = 0 if np.isnan(row[i]) else row[i]
