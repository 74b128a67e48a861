"""How remote a point may be before it is an outlier, by the scale of the group that it is near."""

import numpy as np

from distlm.core.points import Array, Floats, Ints
from distlm.engines.communities import parameters
from distlm.engines.communities.louvain import of_groups, overlaid
from distlm.engines.communities.separation import Separation

_QUARTILES_APART = 1.349
"""In standard deviations of a normal distribution."""


def limits(
    separation: Separation,
    groups: Ints,
    cells: Ints,
    remoteness: Floats,
    horizons: Floats,
    leads: Floats,
) -> Array:
    """For each landmark. From `cells` on, the arrays have a value for each sampled point.

    An outlier is as far from its nearest landmarks as a usual point of its part is from many,
    its *horizon*. A loose cluster has a limit of its own, but only if its points agree on
    it: strays also form clusters, in which the votes are split.
    """
    usable = np.isfinite(remoteness) & (remoteness > 0)
    cells, remoteness = cells[usable], remoteness[usable]
    parts, count = separation.parts, separation.k
    least, most, _ = _bounds(parts[cells], remoteness, count)
    (horizon,) = _quantiles(parts[cells], horizons[usable], count, (0.5,))
    # A part that is one cluster has no strays between clusters, so it keeps its fringe.
    horizon[np.bincount(of_groups(parts, overlaid(parts, groups))) == 1] = np.inf
    of_part = np.clip(horizon, least, np.maximum(least, most))[parts]
    is_small = (separation.places < parameters.COMPANY) & ~separation.is_stray
    of_part = np.where(
        (is_small | (of_part == 0)) | _is_alone(separation), separation.middles, of_part
    )
    count = int(groups.max()) + 1
    least, most, tail = _bounds(groups[cells], remoteness, count)
    sizes = np.bincount(groups[cells], minlength=count)
    is_agreed = np.bincount(groups[cells], leads[usable], count) > parameters.AGREED * sizes
    own = np.clip(tail, least, np.maximum(least, most)) * (is_agreed & (sizes >= parameters.TINY))
    return np.maximum(np.maximum(of_part, own[groups]), np.finfo(np.float32).tiny)


def _is_alone(separation: Separation) -> Array:
    """Strays that are parts of their own."""
    return np.bincount(separation.parts, ~separation.is_stray)[separation.parts] == 0


def _bounds(groups: Ints, remoteness: Floats, count: int) -> tuple[Array, Array, Array]:
    """The least and the greatest limit of each group, and where its fringe begins."""
    shares = 0.25, 0.5, 0.75, 1 - parameters.FRINGE
    low, median, high, tail = _quantiles(groups, remoteness, count, shares)
    most = median + parameters.MOST_DEVIATIONS * (high - low) / _QUARTILES_APART
    return parameters.LEAST_LIMIT * median, most, tail


def _quantiles(groups: Ints, values: Floats, count: int, shares: tuple[float, ...]) -> list[Array]:
    """Of each group's values, which are not negative. An empty group has 0."""
    keys = np.sort(groups.astype(np.int64) << 32 | values.view(np.int32))
    ordered = np.append(keys.astype(np.int32).view(np.float32), 0).astype(np.float64)
    sizes = np.bincount(groups, minlength=count)
    firsts = np.where(sizes, np.cumsum(sizes) - sizes, -1)
    return [ordered[firsts + (share * sizes).astype(np.int64)] for share in shares]
