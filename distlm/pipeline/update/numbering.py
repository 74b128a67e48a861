"""The levels after an update: old clusters keep their numbers, and new ones take the next."""

import numpy as np

from distlm.core.points import Array, Ints
from distlm.engines.common.levels import Levels
from distlm.pipeline.update.novelty import Verdict
from distlm.shard.labels import Tally


def extended(old: Levels, verdict: Verdict, homes: Ints, partners: Ints) -> Array:
    """Return the table of all homes, the trial's last. New clusters have provisional numbers.

    `partners` are the trial's homes that hold the landmarks of the old `homes`. One that had no
    cluster gets that of its partner, unless its number at a coarser level stands against that.
    """
    levels, is_new = np.arange(len(old.clusters))[:, None], verdict.is_new
    table = np.column_stack([old.clusters, np.full(len(levels), -1)]).astype(np.int64)
    is_loose = (partners >= 0) & (table[old.own :, homes] < 0).all(axis=0) & (homes >= 0)
    homes, partners = homes[is_loose], partners[is_loose]
    # A new cluster lies within the coarser ones of its old members, or else within the nearest.
    anchors = np.full(verdict.groups.max() + 1, -1)
    anchors[verdict.groups[is_new]] = verdict.anchors[is_new]
    is_placed = (table[:, homes] >= 0).any(axis=0) & is_new[partners]
    anchors[verdict.groups[partners[is_placed]]] = homes[is_placed]
    added = table[:, np.where(is_new, anchors[verdict.groups], verdict.anchors)]
    finest_kept = np.max(np.where((added >= 0) & (levels < old.own), levels, -1), axis=0)
    added = np.where(is_new & (levels > finest_kept), _ks(old) + verdict.groups, added)
    agrees = ((table[:, homes] < 0) | (table[:, homes] == added[:, partners])).all(axis=0)
    table[:, homes[agrees]] = added[:, partners[agrees]]
    return np.column_stack([table[:, :-1], added])


def with_lone_homes(table: Array) -> Array:
    """For a threshold, where each home is a cluster as soon as it is large enough."""
    return np.where(table < 0, table.max(initial=0) + 1 + np.arange(table.shape[1]), table)


def numbered(old: Levels, table: Array, tally: Tally, min_size: int) -> Levels:
    """Number the new clusters by falling size, and drop those that are too small."""
    rows = []
    for k, row in zip(old.ks, table, strict=True):
        new = Levels(np.where(row >= k, row - k, -1)[None]).numbered(tally, min_size).numbers
        rows.append(np.where(row < k, row, np.where(new >= 0, k + new, -1)))
    return Levels(np.array(rows, np.int32), old.own)


def _ks(levels: Levels) -> Ints:
    return np.array(levels.ks)[:, None]
