"""The model and the descriptions of an updated run, from the old ones and the trial's."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_arrow
from distlm.core.points import Array, Ints, concat
from distlm.engines.base import Clustering
from distlm.engines.common.graph import Graph
from distlm.engines.common.layers import Layer, Layers
from distlm.engines.common.levels import Levels
from distlm.pipeline.update.additions import in_form_of
from distlm.shard.calls import Shards
from distlm.shard.labels import Labels
from distlm.shard.records import fetch, names_of
from distlm.store.description.members import Members
from distlm.store.descriptions import Descriptions
from distlm.store.model import Model


@dataclass(frozen=True)
class Addition:
    """What an update adds to a model."""

    layer: Layer
    points: Ints
    """The new records that are landmarks, by their numbers among the new points."""
    homes: Ints
    """Of those."""
    graph: Graph
    """The trial's."""

    @classmethod
    def of(
        cls, old: Model, found: Clustering, origins: Ints, old_homes: Ints, claims: Array
    ) -> "Addition":
        """`origins` and `old_homes` are `Additions.origins` of the trial's landmarks."""
        is_new, unknown = origins >= 0, np.zeros(len(origins), np.float32)
        places = np.where(is_new, len(old.rows) + np.cumsum(is_new) - 1, -1 - origins)
        layer = Layer(found.rule, places, old.levels.clusters.shape[1], claims)
        homes = layer.over(Labels(old_homes, unknown), Labels(found.landmark_homes, unknown))
        return cls(layer, origins[is_new], homes.clusters[is_new], found.graph)

    def to(self, old: Model, shards: Shards) -> Model:
        """Return the model with the new landmarks and rule. Its levels and tally are still old."""
        places, size = self.layer.landmarks, len(old.rows) + len(self.points)
        a, b, weights = places[self.graph.a], places[self.graph.b], self.graph.weights
        # Old landmarks keep the links among them that they had.
        a, b, is_new = np.minimum(a, b), np.maximum(a, b), np.maximum(a, b) >= len(old.rows)
        edges = zip((old.graph.a, old.graph.b, old.graph.weights), (a, b, weights), strict=True)
        model = replace(
            old,
            rule=Layers.of(old.rule, len(old.rows), self.layer),
            graph=Graph(size, *(np.append(before, now[is_new]) for before, now in edges)),
        )
        if not len(self.points):
            return model
        names = names_of(shards, self.points)
        return replace(
            model,
            points=concat([old.points, in_form_of(old.points, fetch(shards, self.points))]),
            rows=np.append(old.rows, names.rows),
            ids=old.ids + names.ids,
            headers=old.headers + names.headers,
            texts=old.texts + names.texts,
            homes=np.append(old.homes, self.homes).astype(np.int32),
            between=None,
        )


def descriptions(old: Descriptions, before: Levels, new: Descriptions, now: Levels) -> Descriptions:
    """Old clusters keep their keywords, since the texts that those came from are gone."""
    places, first_old, first_new = [], 0, len(old.keywords)
    for k_old, k in zip(before.ks, now.ks, strict=True):
        places += [first_old + np.arange(k_old), first_new + np.arange(k_old, k)]
        first_old, first_new = first_old + k_old, first_new + k
    keywords = pa.concat_arrays([old.keywords.cast(new.keywords.type), new.keywords])
    # A run of format 1 names only its landmarks, with no confidence to rank them by.
    known = old.members.take(np.flatnonzero(~np.isnan(old.members.confidence)))
    members = Members.joined([known, new.members])
    return Descriptions(members, keywords.take(to_arrow(np.concatenate(places))))
