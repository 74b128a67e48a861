"""Sort rows by the shard that they go to in an exchange, and join them where they arrive."""

from collections.abc import Sequence

import numpy as np

from distlm.core.points import Array, Ints


def owners(keys: Array, n_shards: int) -> Ints:
    """A shard for each integer key. Keys in any arithmetic pattern are spread evenly."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return ((mixed >> np.uint64(32)) * np.uint64(n_shards) >> np.uint64(32)).view(np.int64)


def split(shards: Array, n_shards: int, *columns: Array) -> list[tuple[Array, ...]]:
    """For each shard, the rows of `columns` that `shards` sends to it, in their order."""
    # NumPy sorts integers of up to 16 bits in linear time.
    order = np.argsort(shards.astype(np.min_scalar_type(n_shards)), kind="stable")
    edges = [0, *np.cumsum(np.bincount(shards, minlength=n_shards)).tolist()]
    parts = list(map(slice, edges, edges[1:]))
    in_order = [column[order] for column in columns]
    return list(zip(*([column[part] for part in parts] for column in in_order), strict=True))


def joined(items: Sequence[Sequence[Array]]) -> tuple[Array, ...]:
    """The columns of the items that a shard received."""
    return tuple(map(np.concatenate, zip(*items, strict=True)))
