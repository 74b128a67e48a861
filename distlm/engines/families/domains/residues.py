"""A shard's side of the search for domains: which residues are covered, and by which hits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import boolean, int64

from distlm.core.filesystem import Location
from distlm.core.jit import kernel, reads, writes
from distlm.core.points import Array, Ints
from distlm.engines.common.checkpoints import ShardFile, read_files, write_file
from distlm.engines.families.domains import parameters as p
from distlm.engines.families.domains.hits import (
    HIT,
    Order,
    Probes,
    Proteins,
    aligned_shares,
    extents,
)
from distlm.engines.families.domains.layout import KEPT
from distlm.engines.families.evidence import Evidence
from distlm.engines.families.parameters import CLEAR_BITS, COVERING_SPAN, RELATIVE_SPAN
from distlm.sequences.hits import Search
from distlm.sequences.homology.repeats import Repeat, repeats_in
from distlm.shard.records import Records
from distlm.shard.shard import Part, Shard, merged

GAP = np.dtype([("rank", "<u8"), ("start", "<i8"), ("stop", "<i8"), ("point", "<i8")])
"""A run of residues that no landmark covers, in the first copy of a protein."""
_UNASKED = -1, np.zeros(0, np.uint8)
_SAVED = np.dtype([("rank", "<u8"), *KEPT.descr[1:]])


def distinct(rows: Array, *fields: str) -> Array:
    """Sort by some fields, and keep the first of equals. Several shards may hold one protein."""
    rows = rows[np.lexsort([rows[name] for name in reversed(fields)])]
    is_new = np.arange(len(rows)) == 0
    for name in fields:
        is_new[1:] |= rows[name][1:] != rows[name][:-1]
    return rows[is_new]


def first_of_each(hits: Array, most: int) -> Array:
    """The first hits of each probe, among hits that are sorted by probe."""
    probes = np.ascontiguousarray(hits["probe"])
    return hits[np.arange(len(hits)) - np.searchsorted(probes, probes) < most]


def are_relatives(hits: Array) -> Array:
    """Whether clear hits align most of their query, and so may enter its profile."""
    return hits["span"] > hits["head"] + hits["tail"]


@dataclass(frozen=True)
class Gaps:
    """The first `count` gaps, by rank and place."""

    count: int
    gaps: Array
    left: int
    """The points from the first gap on."""

    @staticmethod
    def joined(parts: Sequence["Gaps"]) -> "Gaps":
        gaps = distinct(np.concatenate([part.gaps for part in parts]), "rank", "start")
        return Gaps(parts[0].count, gaps[: parts[0].count], sum(part.left for part in parts))


@dataclass(frozen=True)
class Findings:
    """What probes found on some shards."""

    sample: Array
    """Each probe's first clear hits, by rank."""
    covering: Array
    """The hits that cover a part of a protein of the batch."""
    counts: Ints
    """Shape (4, probes): the hits, the relatives, those of them that are alike from end to end, and
    the copies of the probe's own protein."""
    repeats: dict[int, Repeat]
    """By probe."""

    @staticmethod
    def joined(parts: Sequence["Findings"]) -> "Findings":
        if len(parts) == 1:
            return parts[0]
        sample, covering = (
            distinct(np.concatenate(arrays), "probe", "rank", "start", "head")
            for arrays in zip(*((it.sample, it.covering) for it in parts), strict=True)
        )
        counts = np.sum([part.counts for part in parts], axis=0)
        repeats = {probe: it for part in parts for probe, it in part.repeats.items()}
        return Findings(first_of_each(sample, p.SAMPLE), covering, counts, repeats)


class Residues(Part):
    def __init__(self, shard: Shard, search: Search, evidence: Evidence, order: Order) -> None:
        self._records, self.evidence = shard[Records], evidence
        self.proteins = Proteins(self._records, search, evidence, order)
        self._visits, offsets = self.proteins.visits, self.proteins.offsets
        self._is_covered = self._records.workspace.empty(int(offsets[-1]), bool)
        self._is_covered[:], self._is_covered[offsets[1:] - 1] = False, True
        self.kept: list[Array] = []
        """The landmarks' hits, in parts that are each sorted by entry."""
        self._answers: dict[tuple[int, int, int], tuple[int, Array]] = {}
        """Each stretch's latest round and hits. Only a cache, so a rebuilt shard can lack it."""

    @merged(Gaps.joined)
    def gaps(self, count: int, least_rank: int) -> Gaps:
        """No protein before `least_rank` has one."""
        found, first = np.zeros((count, 3), np.int64), self._entries_before(least_rank)
        size = _find_gaps(self._is_covered, self.proteins.offsets, first, found)
        gaps, (entries, starts, stops) = np.zeros(size, GAP), found[:size].T
        gaps["rank"], gaps["start"], gaps["stop"] = self._visits.ranks[entries], starts, stops
        gaps["point"] = self._records.first_point + self._visits.firsts[entries]
        return Gaps(count, gaps, int(self._visits.copies[entries[0] :].sum()) if size else 0)

    @merged(Findings.joined)
    def trial(self, probes: Probes, rounds: Ints, points: Ints, batch: Array) -> Findings:
        """Query. `points` are the probes' proteins, and `batch` the ranks of all candidates."""
        hits, size = self._hits(probes, rounds), len(rounds)
        is_clear = hits["significance"] > self.evidence.chance + CLEAR_BITS
        copies, counts = self._visits.copies[hits["entry"]], np.zeros((4, size), np.int64)
        longer = np.maximum(hits["length"], probes.lengths[hits["probe"]])
        kinds = (
            True,
            is_clear & are_relatives(hits),
            is_clear & (hits["span"] > RELATIVE_SPAN * longer),
        )
        counts[:3] = [np.bincount(hits["probe"], copies * kind, size) for kind in kinds]
        own, entries = self._visits.find(probes.ranks)
        counts[3, own] = self._visits.copies[entries]
        return Findings(
            first_of_each(hits[is_clear], p.SAMPLE),
            hits[self._are_covering(hits) & np.isin(hits["rank"], batch)],
            counts,
            repeats_in(probes.queries, np.flatnonzero(self._records.holds(points))),
        )

    def aligned(self, probes: Probes, rounds: Ints, last_ranks: Array) -> tuple[Array, list[Array]]:
        """Align each probe with its relatives, up to its entry of `last_ranks`."""
        hits = self._hits(probes, rounds)
        is_clear = hits["significance"] > self.evidence.chance + CLEAR_BITS
        hits = hits[is_clear & are_relatives(hits) & (hits["rank"] <= last_ranks[hits["probe"]])]
        return hits, self.proteins.aligned(probes.queries, hits)

    def accept(self, probes: Probes, rounds: Ints, numbers: Ints) -> None:
        """Make `probes` the landmarks of these numbers. One numbered -1 only covers itself."""
        hits = self._hits(probes, rounds)
        self._answers.clear()
        own, entries = self._visits.find(probes.ranks)
        hits = hits[numbers[hits["probe"]] >= 0]
        kept = np.zeros(len(hits) + len(own), KEPT)
        others, selves = kept[: len(hits)], kept[len(hits) :]
        for name in ("entry", "start", "stop", "head", "span", "tail", "significance"):
            others[name] = hits[name]
        others["landmark"], selves["landmark"] = numbers[hits["probe"]], numbers[own]
        selves["entry"], selves["significance"] = entries, np.inf
        selves["start"], selves["span"] = probes.starts[own], probes.lengths[own]
        selves["stop"] = selves["start"] + selves["span"]
        self._keep(kept)

    def save(self, folder: Location, stem: str, first_part: int) -> list[ShardFile]:
        """Write what has been kept since there were so many parts."""
        kept, records = np.concatenate([np.zeros(0, KEPT), *self.kept[first_part:]]), self._records
        if not len(kept):
            return []
        saved = kept.astype(_SAVED)
        saved["rank"] = self._visits.ranks[kept["entry"]]
        return [write_file(folder, stem, saved, records.first_point, records.n_points)]

    def restore(self, folder: Location, files: Sequence[ShardFile], n_parts: int) -> None:
        """Take in `files`, which hold what was kept in so many parts."""
        parts = [np.zeros(0, KEPT)]
        for _, saved, here, _ in read_files(folder, files, self._records):
            rows, entries = self._visits.find(saved["rank"])
            kept, firsts = saved[rows].astype(KEPT), self._visits.firsts[entries]
            kept["entry"] = entries
            # A protein with copies in several files takes the hits of only one.
            parts.append(kept[(firsts >= here.start) & (firsts < here.stop)])
        self.kept = [parts[0]] * (n_parts - 1)
        self._keep(np.concatenate(parts))

    def close(self) -> None:
        self.proteins.close()

    def _entries_before(self, rank: int) -> int:
        return int(np.searchsorted(self._visits.ranks, np.uint64(rank)))

    def _are_covering(self, hits: Array) -> Array:
        is_long = aligned_shares(hits, self.proteins.lengths[hits["entry"]]) > COVERING_SPAN
        return is_long & (hits["significance"] > self.evidence.chance + CLEAR_BITS)

    def _keep(self, kept: Array) -> None:
        covering = kept[self._are_covering(kept)]
        entries = covering["entry"]
        starts, stops = extents(covering, self.proteins.lengths[entries])
        offsets = self.proteins.offsets[entries]
        cover(offsets + starts, offsets + stops, self._is_covered)
        self.kept.append(self._records.workspace.empty(len(kept), KEPT))
        self.kept[-1][:] = kept[np.argsort(kept["entry"], kind="stable")]

    def _hits(self, probes: Probes, rounds: Ints) -> Array:
        """A probe whose round is -1 is not searched for, and has none."""
        columns = probes.ranks.tolist(), probes.starts.tolist(), probes.lengths.tolist()
        names, wanted = list(zip(*columns, strict=True)), rounds.tolist()
        known = [self._answers.get(name, _UNASKED)[0] for name in names]
        new = np.flatnonzero(rounds != known)
        # The shards of one process share the work on queries that are the same object.
        found = self.proteins.hits(probes if len(new) == len(names) else probes[new])
        bounds = np.searchsorted(found["probe"], np.arange(len(new) + 1)).tolist()
        for j, probe in enumerate(new.tolist()):
            self._answers[names[probe]] = wanted[probe], found[bounds[j] : bounds[j + 1]].view("u1")
        # As bytes, thousands of small parts are joined far faster.
        parts = [self._answers.get(name, _UNASKED)[1] for name in names]
        hits = np.concatenate(parts).view(HIT)
        hits["probe"] = np.repeat(np.arange(len(parts)), [len(it) // HIT.itemsize for it in parts])
        return hits


@kernel((reads(int64), reads(int64), writes(boolean)))
def cover(starts: Ints, stops: Ints, is_covered: Array) -> None:
    for k in range(len(starts)):
        for place in range(starts[k], stops[k]):
            is_covered[np.uint64(place)] = True


@kernel((reads(boolean), reads(int64), int64, writes(int64, 2)))
def _find_gaps(is_covered: Array, offsets: Ints, first: int, out: Ints) -> int:
    """Write the entry, start and stop of the gaps from entry `first` on, and return how many."""
    found = 0
    for entry in range(first, len(offsets) - 1):
        run, length = 0, offsets[entry + 1] - offsets[entry] - 1
        for place in range(length + 1):
            if not is_covered[np.uint64(offsets[entry] + place)]:
                run += 1
                continue
            if run >= min(p.LEAST_GAP, length) > 0:
                out[found, 0], out[found, 1], out[found, 2] = entry, place - run, place
                found += 1
                if found == len(out):
                    return found
            run = 0
    return found
