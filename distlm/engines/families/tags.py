"""Before any search: find the stretches that unrelated sequences of the input share."""

import numpy as np

from distlm.engines.common.cover import Uncovered, Visits
from distlm.engines.common.keys import ranks_of
from distlm.sequences.homology.shared import SAMPLE, shared_stretches
from distlm.shard.calls import Shards
from distlm.shard.records import Records, fetch
from distlm.shard.shard import Part, Shard, merged

_SHOWN = 60
"""Residues of a stretch in a warning."""


class Sampler(Part):
    def __init__(self, shard: Shard) -> None:
        self._records = shard[Records]

    @merged(Uncovered.joined)
    def first(self, seed: int, count: int) -> Uncovered:
        """The distinct sequences of the least ranks, which are a fair sample."""
        records = self._records
        ranks = ranks_of(records.points, seed) if records.n_points else np.zeros(0, np.uint64)
        visits = Visits(ranks, first_point=records.first_point)
        return visits.first_of(np.arange(len(visits.ranks)), count)


def stretches_of(shards: Shards, seed: int) -> dict[str, float]:
    """Each shared stretch with the share of the sequences that carry it, the commonest first."""
    shards.build(Sampler)
    sample = Uncovered.joined(shards.ask(Sampler.first, seed, SAMPLE))
    return shared_stretches(fetch(shards, sample.points))


def warning_of(stretches: dict[str, float]) -> str:
    (text, share), *others = stretches.items()
    shown = text if len(text) <= _SHOWN else f"{text[:_SHOWN]}... ({len(text)} residues)"
    more = f" So were {len(others)} more, which run.json lists." if len(others) > 1 else ""
    more = " So was another, which run.json lists." if len(others) == 1 else more
    return (
        f"About {share:.{int(share < 0.01)}%} of the sequences carry {shown}, and some have "
        f"nothing else in common. It was taken for a tag and ignored.{more}"
    )
