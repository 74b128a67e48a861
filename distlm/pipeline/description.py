"""Gather from the shards what a run keeps to show its clusters."""

import numpy as np

from distlm.core.points import Array
from distlm.shard.calls import Shards
from distlm.store.description.members import Picked, Picker
from distlm.store.descriptions import Descriptions
from distlm.store.model import Model

_TEXTS, _FEWEST_TEXTS = 30_000, 12
"""In which words are counted: about so many in all, and at least so many of each leaf."""


def gather(shards: Shards, model: Model) -> Descriptions:
    leaves = _leaves(model.levels.clusters)
    sizes = model.tally.sizes(leaves, int(leaves.max(initial=-1)) + 1)
    rates = np.minimum(_quota(sizes) / np.maximum(sizes, 1), 1)
    shards.build(Picker)
    picked = Picked.merged(shards.ask(Picker.pick, leaves, rates))
    groups = picked.sample.groups(leaves)
    weights = sizes[groups] / np.bincount(groups)[groups]
    return Descriptions.of(model, picked.extremes, picked.sample, weights)


def _leaves(levels: Array) -> Array:
    """Each home's leaf, or -1. A *leaf* is the homes that share a cluster at every level."""
    leaves, first = np.full(levels.shape[1], -1), 0
    for clusters in levels:
        leaves = np.where(clusters >= 0, first + clusters, leaves)
        first += int(clusters.max(initial=-1)) + 1
    return (np.unique(np.append(leaves, -1), return_inverse=True)[1][:-1] - 1).astype(np.int32)


def _quota(sizes: Array) -> int:
    """The most texts of a leaf. What the small ones cannot fill goes to the large ones."""
    quota = _FEWEST_TEXTS
    while quota < _TEXTS and np.minimum(sizes, 2 * quota).sum() <= _TEXTS:
        quota *= 2
    return quota
