"""The rule of an updated run: the first run's rule, and then one layer for each update."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Ints, Points, take
from distlm.engines.common.rules import Rule, rule_named
from distlm.shard.labels import Labels
from distlm.shard.shard import Shard


@dataclass(frozen=True)
class Layer:
    """A rule that labels the points which the layers before it leave, and those that it claims."""

    rule: Rule
    landmarks: Ints
    """The rule's own, as places among all landmarks of the model."""
    first_home: int
    """What the rule's home 0 is in the model."""
    claims: Array
    """For each of the rule's homes, whether it takes points that have a home already."""

    def over(self, earlier: Labels, own: Labels) -> Labels:
        """Combine the labels of the earlier layers with those that `rule` gave."""
        is_claimed = np.append(self.claims, False)[own.clusters]
        taken = (own.clusters >= 0) & (is_claimed | (earlier.clusters < 0))
        alignments = earlier.alignments
        if alignments is not None and own.alignments is not None:
            alignments = np.where(taken, own.alignments, alignments)
        return Labels(
            np.where(taken, own.clusters + np.int32(self.first_home), earlier.clusters),
            np.where(taken, own.confidence, earlier.confidence),
            alignments,
        )


@dataclass(frozen=True)
class Layers(Rule):
    name = "layers"

    layers: tuple[Layer, ...]

    @classmethod
    def of(cls, rule: Rule, n_landmarks: int, added: Layer) -> Self:
        """The rule of a model with `n_landmarks`, and one layer more."""
        first = Layer(rule, np.arange(n_landmarks), 0, np.zeros(0, bool))
        return cls((*(rule.layers if isinstance(rule, Layers) else [first]), added))

    def label(self, shard: Shard, landmarks: Points) -> Labels:
        found = (it.rule.label(shard, take(landmarks, it.landmarks)) for it in self.layers)
        labels = next(found)
        for layer, own in zip(self.layers[1:], found, strict=True):
            labels = layer.over(labels, own)
        return labels

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        entries, arrays = [], dict[str, Array]()
        for i, layer in enumerate(self.layers):
            values, own = layer.rule.stored()
            entries.append({"rule": layer.rule.name, "first_home": layer.first_home, "of": values})
            arrays |= {f"{i}_of_{name}": array for name, array in own.items()}
            arrays |= {f"{i}_landmarks": layer.landmarks, f"{i}_claims": layer.claims}
        return {"layers": entries}, arrays

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        def layer(i: int, entry: Mapping[str, Any]) -> Layer:
            start = f"{i}_of_"
            own = {key[len(start) :]: it for key, it in arrays.items() if key.startswith(start)}
            rule = rule_named(entry["rule"]).restored(entry["of"], own)
            return Layer(rule, arrays[f"{i}_landmarks"], entry["first_home"], arrays[f"{i}_claims"])

        return cls(tuple(layer(i, entry) for i, entry in enumerate(values["layers"])))
