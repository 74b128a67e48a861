"""The domains of a shard's proteins, once all landmarks are known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from distlm.core.columns import to_arrow
from distlm.core.filesystem import Location
from distlm.core.points import Array, Ints, take
from distlm.engines.common.graph import Links
from distlm.engines.common.keys import MAX_POINTS, shuffled
from distlm.engines.families.best_hits import LandmarkGroups
from distlm.engines.families.domains.layout import KEPT, Layout, lay_out
from distlm.engines.families.domains.residues import Residues
from distlm.shard.files import DOMAINS, write_tables
from distlm.shard.records import Records, id_column
from distlm.shard.shard import Part, Shard, merged

_DOMAIN = np.dtype(
    [*[(name, "<i4") for name in ("entry", "start", "stop", "family")], ("confidence", "<f4")]
)
_BLOCK = 1 << 14
"""Proteins at a time."""


@dataclass(frozen=True)
class Census:
    """What some shards hold of each family."""

    proteins: Ints
    lengths: Links
    """The domains of each family and length, as the cell ``family << 32 | length``."""

    @staticmethod
    def summed(parts: Sequence["Census"]) -> "Census":
        proteins = np.sum([part.proteins for part in parts], axis=0)
        return Census(proteins, Links.summed([part.lengths for part in parts]))


class Placed(Part):
    def __init__(self, shard: Shard) -> None:
        self._records, residues = shard[Records], shard[Residues]
        self._visits, self._lengths = residues.proteins.visits, residues.proteins.lengths
        self._name = f"part-{shard.number:05d}.parquet"
        self._layouts: list[Layout] = []
        self._domains = np.zeros(0, _DOMAIN)
        """Those in a family, by entry and place."""
        for first in range(0, len(self._lengths), _BLOCK):
            ends = (np.searchsorted(it["entry"], [first, first + _BLOCK]) for it in residues.kept)
            parts = (it[a:b] for it, (a, b) in zip(residues.kept, ends, strict=True))
            hits = np.concatenate([np.zeros(0, KEPT), *parts])
            if len(hits := hits[hits["landmark"] >= 0]):
                room = residues.proteins.offsets, residues.evidence, self._records.workspace
                self._layouts.append(lay_out(hits, *room))

    @merged(Links.summed)
    def links(self, n_landmarks: int) -> Links:
        found = [Links(*np.zeros((2, 0), np.int64))]
        for layout in self._layouts:
            found += layout.best.links(self._visits.copies[layout.entries], n_landmarks)
        return Links.summed(found)

    def sizes(self, choices: LandmarkGroups) -> Array:
        """The domains that each landmark is the home of."""
        domains, size = self._voted(choices), len(choices.groups)
        copies = self._visits.copies[domains["entry"]]
        return np.bincount(domains["family"], copies, size).astype(np.int64)

    @merged(Census.summed)
    def label(self, choices: LandmarkGroups, families: Ints) -> Census:
        """Give each domain its home's entry of `families`."""
        domains, k = self._voted(choices), int(families.max(initial=-1)) + 1
        domains["family"] = families[domains["family"]]
        self._domains = domains = domains[domains["family"] >= 0]
        own, copies = domains["family"].astype(np.int64) << 32, self._visits.copies
        lengths = Links(own | domains["stop"] - domains["start"], copies[domains["entry"]])
        own, entries = np.divmod(np.unique(own | domains["entry"]), 1 << 32)
        proteins = np.bincount(own, copies[entries], k).astype(np.int64)
        return Census(proteins, Links.summed([lengths]))

    def texts(self, rates: Array) -> tuple[Ints, list[str]]:
        """The family and text of a share ``rates[f]`` of the proteins that have a domain of f."""
        families, texts = [np.zeros(0, np.int64)], []
        for local, domains in self._blocks() if self._records.has_text else ():
            local, own = np.divmod(np.unique(local << 32 | domains["family"]), 1 << 32)
            draws = shuffled(0, self._records.first_row + self._records.records_of(local))
            drawn = draws < rates[own] * MAX_POINTS
            families.append(own[drawn])
            texts += self._records.names(self._records.first_point + local[drawn]).texts
        return np.concatenate(families), texts

    def of_rows(self, rows: Ints) -> tuple[Ints, Array]:
        """Of those of the sorted `rows` that are here: their lengths, and their domains.

        The domains have the shape (domains, 4): the row, start, end and family, as in `DOMAINS`.
        """
        own = self._records.point_rows()
        local = np.flatnonzero(np.isin(own, rows))
        owners, found = self._of(local)
        columns = own[owners], found["start"] + 1, found["stop"], found["family"]
        return self._lengths[self._visits.entries[local]], np.column_stack(columns)

    def tables(self) -> list[pa.Table]:
        return list(self._tables())

    def write(self, folder: Location) -> str | None:
        """Write `tables`, if there is any domain, and return the file's name."""
        if not len(self._domains):
            return None
        write_tables(folder / self._name, self._tables())
        return self._name

    def _tables(self) -> Iterator[pa.Table]:
        records = self._records
        for local, found in self._blocks():
            places = records.records_of(local)
            rows = records.first_row + places
            ids = id_column(None if records.ids is None else take(records.ids, places), rows)
            columns = found["start"] + 1, found["stop"], found["family"], found["confidence"]
            yield pa.Table.from_arrays(
                [to_arrow(rows), ids, *map(to_arrow, columns)], schema=DOMAINS
            )

    def _voted(self, choices: LandmarkGroups) -> Array:
        """All domains that have a home, with that in place of their family."""
        parts = [np.zeros(0, _DOMAIN)]
        for layout in self._layouts:
            votes, part = layout.best.labels(choices), np.zeros(len(layout.entries), _DOMAIN)
            part["entry"], part["start"], part["stop"] = layout.entries, layout.starts, layout.stops
            part["family"], part["confidence"] = votes.clusters, votes.confidence
            parts.append(part[votes.clusters >= 0])
        return np.concatenate(parts)

    def _blocks(self) -> Iterator[tuple[Ints, Array]]:
        size = self._records.n_points
        for first in range(0, size, _BLOCK):
            if len((found := self._of(np.arange(first, min(first + _BLOCK, size))))[0]):
                yield found

    def _of(self, local: Ints) -> tuple[Ints, Array]:
        """The domains of some points here, each with its point."""
        entries, all_entries = self._visits.entries[local], self._domains["entry"]
        firsts = np.searchsorted(all_entries, entries)
        counts = np.searchsorted(all_entries, entries, "right") - firsts
        places = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
        return np.repeat(local, counts), self._domains[places]
