"""What the search for domains takes over from the clustering of the whole proteins."""

from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np

from distlm.core.columns import to_strings
from distlm.core.points import Array
from distlm.engines.base import Clustering
from distlm.engines.common.dataset import Dataset
from distlm.engines.families.cover import Cover
from distlm.engines.families.domains.hits import Order
from distlm.engines.families.domains.parameters import LONGEST_TAG
from distlm.engines.families.evidence import Evidence
from distlm.engines.families.rule import HitVote
from distlm.engines.families.tags import stretches_of
from distlm.sequences.blosum import AMINO_ACIDS, BLOSUM62, CODES
from distlm.sequences.hits import Search
from distlm.sequences.homology.stretches import Stretches
from distlm.shard.records import Records, fetch


@dataclass(frozen=True)
class Known:
    search: Search
    evidence: Evidence
    order: Order
    """The landmarks of the whole proteins lead, those of large families first."""
    profiles: Mapping[int, Array]
    """Of those landmarks, by point."""
    alone: Set[int]
    """The points of those that have no clear hit."""

    @classmethod
    def of(cls, data: Dataset, clustering: Clustering, seed: int) -> "Known":
        """Only the families engine leaves landmarks that are of use."""
        shards, rule, points = data.pool, clustering.rule, clustering.landmarks
        search = data.metric.search(int(shards.total(Records.count_letters)))
        assert search
        if not isinstance(rule, HitVote):
            evidence = Evidence(data.n, _tags(tuple(stretches_of(shards, seed))))
            return cls(search, evidence, Order(seed, np.zeros(0, np.uint64)), {}, set())
        shared = Evidence.restored(data.n, rule.evidence or {}).stretches or ()
        sequences, related = fetch(shards, points), shards.total(Cover.count_related, len(points))
        profiles = {
            point: _uncut(profile, sequence, shared)
            for point, profile, sequence in zip(
                points.tolist(), rule.profiles, sequences.to_pylist(), strict=True
            )
            if profile is not None
        }
        # The clustering did not see a shared stretch that is a domain here.
        alone = set(points[related < 2].tolist()) if _tags(shared) == shared else set()
        search, order = search.with_constants(rule.search), Order.led_by(sequences, related, seed)
        return cls(search, Evidence(data.n, _tags(shared)), order, profiles, alone)


def _tags(shared: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(text for text in shared if len(text) <= LONGEST_TAG)


def _uncut(profile: Array, sequence: str, shared: tuple[str, ...]) -> Array:
    """The profile of a sequence, from that of its rest without the `shared` stretches."""
    if len(profile) == len(sequence):
        return profile
    is_cut, is_tag = (Stretches(it).marks(to_strings([sequence])) for it in (shared, _tags(shared)))
    letters = np.where(is_tag, ord("X"), np.frombuffer(sequence.encode(), np.uint8))
    whole = BLOSUM62[CODES[letters], :AMINO_ACIDS]
    whole[~is_cut] = profile
    return whole
