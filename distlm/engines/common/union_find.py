"""Union-find on an array of parents, which starts as 0, 1, 2, ... A set's root is its least item.

Kernels and plain Python can both call these.
"""

from numba.extending import register_jitable

from distlm.core.points import Ints


@register_jitable
def find(parents: Ints, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@register_jitable
def union(parents: Ints, a: int, b: int) -> bool:
    """Join the sets of `a` and `b`, and return whether they were apart."""
    a, b = find(parents, a), find(parents, b)
    parents[max(a, b)] = min(a, b)
    return a != b
