"""Hits with places: the search of one shard's distinct proteins for stretches of any protein."""

from dataclasses import dataclass, replace

import numpy as np

from distlm.core.points import (
    Array,
    Ints,
    Points,
    concat,
    string_buffers,
    strings_from_buffers,
    take,
)
from distlm.engines.common.cover import Visits
from distlm.engines.common.keys import ranks_of
from distlm.engines.families.domains.parameters import MOST_OVERLAP, MOST_SHIFT
from distlm.engines.families.evidence import Evidence
from distlm.engines.families.parameters import FAINT_BITS
from distlm.sequences.hits import Hits, Queries, Search
from distlm.sequences.homology.stretches import Stretches
from distlm.shard.records import Records

HIT = np.dtype(
    [
        *[(name, "<i4") for name in ("probe", "entry", "start", "stop")],
        *[(name, "<i4") for name in ("head", "span", "tail", "length")],
        *[("rank", "<u8"), ("handle", "<i8"), ("significance", "<f4")],
    ]
)
"""A hit on the residues from `start` to `stop` of a protein, which has this `length` and `rank`.
It aligns `span` residues of the query, and leaves out `head` before them and `tail` after."""
_HASH_BITS, _LAST_TURN = np.uint64(60), 15
_HASH = np.uint64((1 << 60) - 1)
_COPIED = 1 << 13
"""Sequences at a time, since `take` needs 16 bytes for each residue."""


@dataclass(frozen=True)
class Probes:
    """Queries by stretches of proteins."""

    ranks: Array
    """Of each one's protein."""
    starts: Ints
    queries: Queries

    def __getitem__(self, rows: Ints) -> "Probes":
        return Probes(self.ranks[rows], self.starts[rows], self.queries[rows])

    @property
    def lengths(self) -> Ints:
        return np.diff(string_buffers(self.queries.sequences)[0])


@dataclass(frozen=True)
class Order:
    """The order of the proteins. A *rank* is a seeded hash of the residues below a *turn*."""

    seed: int
    leaders: Array
    """The ranks of the proteins that do not have the last turn."""

    @classmethod
    def led_by(cls, sequences: Points, sizes: Ints, seed: int) -> "Order":
        """These proteins come first, roughly by falling size."""
        turns = _LAST_TURN - np.frexp(sizes)[1].clip(1, _LAST_TURN).astype(np.uint64)
        return cls(seed, ranks_of(sequences, seed) & _HASH | turns << _HASH_BITS)

    def ranks(self, sequences: Points) -> Array:
        ranks = ranks_of(sequences, self.seed) | ~_HASH
        led = Visits(self.leaders | ~_HASH)
        rows, entries = led.find(ranks)
        ranks[rows] = self.leaders[led.firsts[entries]]
        return ranks


class Proteins:
    """A shard's distinct proteins, which are its *entries*, in the order of their ranks."""

    def __init__(self, records: Records, search: Search, evidence: Evidence, order: Order) -> None:
        ranks = order.ranks(records.points) if records.n_points else np.zeros(0, np.uint64)
        self.visits = Visits(ranks, first_point=records.first_point)
        self._least = evidence.chance + FAINT_BITS
        self._index, self.lengths = None, np.zeros(0, np.int64)
        if records.n_points:
            parts = np.split(self.visits.firsts, range(_COPIED, len(self.visits.firsts), _COPIED))
            distinct = concat([masked(take(records.points, part), evidence) for part in parts])
            self.lengths = np.diff(string_buffers(distinct)[0])
            self._index = search.prepare(distinct, records.workspace)
        self.offsets = np.append(0, np.cumsum(self.lengths + 1))
        """Where each entry starts if all are laid end to end, with one place between them."""

    def hits(self, probes: Probes) -> Array:
        """Return those that weigh anything, by probe, entry and start. None is a probe's own."""
        if not self._index or not len(probes.ranks):
            return np.zeros(0, HIT)
        found = self._index.segments(probes.queries)
        found = found[found.significance > self._least]
        hits, (first, last, start, stop) = np.zeros(len(found), HIT), found.places.T
        lengths = probes.lengths[found.queries]
        hits["probe"], hits["entry"], hits["handle"] = found.queries, found.points, found.handles
        hits["rank"], hits["length"] = self.visits.ranks[found.points], self.lengths[found.points]
        hits["start"], hits["stop"], hits["significance"] = start, stop, found.significance
        hits["head"], hits["span"], hits["tail"] = first, last - first, lengths - last
        own = probes.starts[found.queries]
        shared = np.minimum(stop, own + lengths) - np.maximum(start, own)
        is_own = (hits["rank"] == probes.ranks[found.queries]) & (2 * shared > stop - start)
        order = np.lexsort((start, found.points, found.queries))
        return _chained(hits[order[~is_own[order]]])

    def aligned(self, queries: Queries, hits: Array) -> list[Array]:
        """Return each hit's residues along its query."""
        if not self._index or not len(hits):
            return []
        probes, entries = hits["probe"].astype(np.int64), hits["entry"].astype(np.int64)
        pairs = replace(Hits.none(), queries=probes, points=entries, handles=hits["handle"])
        return self._index.aligned(queries, pairs)

    def close(self) -> None:
        if self._index:
            self._index.close()


def masked(sequences: Points, evidence: Evidence) -> Points:
    """With X in place of the tags, so that all residues keep their places."""
    if not evidence.stretches:
        return sequences
    offsets, data = string_buffers(sequences)
    marks = Stretches(evidence.stretches).marks(sequences)
    letters = np.where(marks, np.uint8(ord("X")), data[offsets[0] : offsets[-1]])
    return strings_from_buffers(offsets - offsets[0], letters)


def extents(hits: Array, lengths: Array) -> tuple[Ints, Ints]:
    """Where each hit would start and stop if all of its query were aligned, within `lengths`."""
    stops = np.minimum(hits["stop"] + hits["tail"], lengths)
    return np.maximum(hits["start"] - hits["head"], 0), stops


def aligned_shares(hits: Array, lengths: Array) -> Array:
    """The share of its `extents` that each hit aligns. A fragment has room for no more."""
    starts, stops = extents(hits, lengths)
    return (hits["stop"] - hits["start"]) / (stops - starts)


def _chained(hits: Array) -> Array:
    """Join the consecutive alignments of a pair between which only a weak part lies."""
    if not len(hits):
        return hits
    before, after = hits[:-1], hits[1:]
    in_query = after["head"] - before["head"] - before["span"]
    in_target = after["start"] - before["stop"]
    goes_on = (after["probe"] == before["probe"]) & (after["entry"] == before["entry"])
    goes_on &= np.minimum(in_query, in_target) > -MOST_OVERLAP
    goes_on &= (abs(in_query - in_target) < MOST_SHIFT) & (after["tail"] < before["tail"])
    goes_on &= after["stop"] > before["stop"]
    is_first = np.append(True, ~goes_on)
    firsts, lasts = np.flatnonzero(is_first), np.flatnonzero(np.append(~goes_on, True))
    chains = hits[firsts]
    chains["span"] += chains["tail"] - hits["tail"][lasts]
    chains["stop"], chains["tail"] = hits["stop"][lasts], hits["tail"][lasts]
    chains["significance"] = np.add.reduceat(hits["significance"], firsts)
    best = np.lexsort((-hits["significance"], np.cumsum(is_first)))[firsts]
    chains["handle"] = hits["handle"][best]
    return chains
