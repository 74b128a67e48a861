"""The members and keywords that a run keeps to show its clusters, at every level."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core import documents
from distlm.core.columns import to_arrow, to_lists, to_numpy, to_strings
from distlm.core.filesystem import Location
from distlm.core.points import Array
from distlm.shard.calls import Shards
from distlm.store.description.members import Members, Picked, Picker, leaves_of, quota_of
from distlm.store.model import Model
from distlm.store.parts import read_members


@dataclass(frozen=True)
class Descriptions:
    members: Members
    """They include the typical and the borderline members of every cluster."""
    keywords: pa.Array
    """A list for each cluster, level after level."""

    @classmethod
    def of(cls, model: Model, members: Members, sample: Members, weights: Array) -> "Descriptions":
        """Each record of the `sample` stands for as many as its weight says."""
        if not any(sample.texts):
            return cls(members, to_lists(to_strings([]), np.zeros(sum(model.levels.ks), np.int64)))
        from distlm.store.description.keywords import keywords
        from distlm.store.description.terms import Terms

        levels = np.array([sample.groups(numbers) for numbers in model.levels.clusters])
        terms = Terms.of(sample.texts, are_proteins=model.kind == "protein")
        return cls(members, keywords(terms, weights, levels, model.levels.ks))

    @classmethod
    def gathered(cls, shards: Shards, model: Model) -> "Descriptions":
        leaves, sizes = leaves_of(model.levels.clusters, model.tally)
        shards.build(Picker)
        picked = Picked.merged(shards.ask(Picker.pick, leaves, sizes, quota_of(sizes)))
        weights = _weights(picked.sample, leaves, sizes)
        return cls.of(model, picked.extremes, picked.sample, weights)

    @classmethod
    def of_parts(cls, folder: Location, parts: list[str], model: Model) -> "Descriptions":
        """The same, from what the shards wrote."""
        leaves, sizes = leaves_of(model.levels.clusters, model.tally)
        offered, sampled = read_members(folder, parts)
        extremes, sample = offered.take(offered.extremes(leaves)), offered.take(sampled)
        return cls.of(model, extremes, sample, _weights(sample, leaves, sizes))

    @classmethod
    def of_landmarks(cls, model: Model) -> "Descriptions":
        """For a run of format 1, whose only named records are its landmarks."""
        unknown = np.full(len(model.ids), np.nan, np.float32)
        members = Members(model.rows, model.homes, unknown, model.ids, model.texts)
        return cls.of(model, members, members, np.ones(len(model.ids)))

    def write(self, folder: Location) -> None:
        members = self.members
        columns = {
            "row": to_arrow(members.rows),
            "home": to_arrow(members.homes),
            "confidence": to_arrow(members.confidence),
            "id": to_strings(members.ids),
            "text": to_strings(members.texts),
        }
        for name, content in (("members", columns), ("keywords", {"keywords": self.keywords})):
            table = pa.Table.from_arrays(list(content.values()), names=list(content))
            documents.write_table(folder / f"{name}.parquet", table)

    @classmethod
    def read(cls, folder: Location) -> "Descriptions":
        table = documents.read_table(folder / "members.parquet")
        rows, homes, confidence = (to_numpy(table[name]) for name in ("row", "home", "confidence"))
        members = Members(rows, homes, confidence, *(table[c].to_pylist() for c in ("id", "text")))
        found = documents.read_table(folder / "keywords.parquet")["keywords"]
        return cls(members, found.combine_chunks())


def _weights(sample: Members, leaves: Array, sizes: Array) -> Array:
    groups = sample.groups(leaves)
    return sizes[groups] / np.bincount(groups)[groups]
