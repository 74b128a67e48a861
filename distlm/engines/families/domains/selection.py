"""Select landmarks until every residue is covered. A landmark is a stretch of a protein.

A batch starts from the first gaps in the cover. A piece that shows a border is replaced by its
parts, and any other is refined into a profile. A piece *stands* unless earlier ones that stand
cover most of it. The size of a batch follows from the data alone, and so the result does too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from distlm.core.columns import to_strings
from distlm.core.points import Array, Ints
from distlm.engines.families import parameters as whole
from distlm.engines.families.domains import borders
from distlm.engines.families.domains.hits import Probes, extents, masked
from distlm.engines.families.domains.known import Known
from distlm.engines.families.domains.parameters import BATCH_GROWTH, BLUR, FIRST_BATCH, GROWTH
from distlm.engines.families.domains.residues import (
    Findings,
    Gaps,
    Residues,
    are_relatives,
    cover,
    distinct,
    first_of_each,
)
from distlm.sequences.hits import MOST_RELATIVES, Queries
from distlm.sequences.homology.repeats import Repeat
from distlm.shard.calls import Shards
from distlm.shard.records import fetch


@dataclass(eq=False)
class Piece:
    """A stretch of a protein, with what its latest query found."""

    rank: int
    point: int
    start: int
    sequence: str
    profile: Array | None
    queries: int = 0
    hits: int = 0
    relatives: int = 0
    is_final: bool = False
    is_alone: bool = False
    """Whether a query of a longer stretch has shown that a search for it would find nothing."""
    recurs: bool = False
    """Whether it has a clear hit or a copy."""
    covers: tuple[Ints, Ints] | None = None
    """Where its hits start and stop, with the proteins of the batch laid end to end."""

    def part(self, start: int, stop: int) -> "Piece":
        """Only the whole keeps the profile, since alignments may run on into another domain."""
        profile = self.profile if stop - start == len(self.sequence) else None
        return Piece(self.rank, self.point, self.start + start, self.sequence[start:stop], profile)


@dataclass
class Selected:
    """What selection has done so far."""

    landmarks: list[Piece] = field(default_factory=list)
    queries: int = 0
    batches: int = 0
    size: int = FIRST_BATCH
    """Of the next batch."""
    least_rank: int = 0
    """No protein before it has a gap."""


def probes_of(pieces: list[Piece]) -> Probes:
    queries = Queries(to_strings([it.sequence for it in pieces]), [it.profile for it in pieces])
    ranks = np.array([it.rank for it in pieces], np.uint64)
    return Probes(ranks, np.array([it.start for it in pieces], np.int64), queries)


def _last_rounds(pieces: list[Piece]) -> Ints:
    return np.array([it.queries - 1 for it in pieces], np.int64)


class PieceSelection:
    def __init__(self, shards: Shards, known: Known) -> None:
        self._shards, self._search, self._evidence = shards, known.search, known.evidence
        self._known, self.done = known, Selected()

    def run(self, after_batch: Callable[[int], None]) -> None:
        """`after_batch` hears how many points were left before it."""
        done = self.done
        while len(gaps := (found := self._gaps()).gaps):
            sequences = masked(fetch(self._shards, gaps["point"]), self._evidence)
            batch = _Batch(gaps, sequences.to_pylist(), self._known)
            while waiting := [it for it in batch.standing() if not it.is_final]:
                alone = [it for it in waiting if it.is_alone]
                self._query(batch, alone or waiting)
            standing = batch.standing()
            recurs = np.array([it.recurs for it in standing])
            numbers = np.where(recurs, len(done.landmarks) + np.cumsum(recurs) - 1, -1)
            self._shards.post(Residues.accept, probes_of(standing), _last_rounds(standing), numbers)
            done.landmarks += [it for it in standing if it.recurs]
            done.least_rank, done.batches = int(gaps["rank"][0]), done.batches + 1
            done.size = self._next_size(batch, len(standing))
            after_batch(found.left)

    def _gaps(self) -> Gaps:
        done = self.done
        return Gaps.joined(self._shards.ask(Residues.gaps, done.size, done.least_rank))

    def _query(self, batch: "_Batch", pieces: list[Piece]) -> None:
        """One more query for each piece, which is then cut, refined, or final."""
        for piece in pieces:
            piece.queries += not piece.is_alone
            self.done.queries += not piece.is_alone
        points = np.array([it.point for it in pieces])
        asked = probes_of(pieces), _last_rounds(pieces), points, batch.ranks
        found = Findings.joined(self._shards.ask(Residues.trial, *asked))
        batch.set_covers(pieces, found.covering)
        sample, numbers = found.sample, np.arange(len(pieces) + 1)
        bounds = np.searchsorted(sample["probe"], numbers).tolist()
        doubtful = borders.worth_trying(asked[0].lengths, sample, self._evidence).tolist()
        relatives = first_of_each(sample[are_relatives(sample)], MOST_RELATIVES)
        density = relatives["significance"] / (relatives["stop"] - relatives["start"])
        diverged = set(relatives["probe"][density < whole.NEARLY_EQUAL].tolist())
        parts, growing = {}, []
        for i, (hits, n_relatives, n_alike, copies) in enumerate(found.counts.T.tolist()):
            piece, own = pieces[i], sample[bounds[i] : bounds[i + 1]]
            if piece.queries == 1 and piece.profile is not None:
                # The clustering of the whole proteins built it, from these relatives.
                piece.relatives = n_alike
            piece.is_final = True
            piece.recurs = len(own) > 0 or (copies > 1 and piece.sequence.strip("X") != "")
            signs = own if doubtful[i] else None, found.repeats.get(i)
            if (doubtful[i] or signs[1]) and (cut := self._parts(piece, *signs)):
                parts[piece] = cut
            elif piece.is_alone and piece.recurs:
                # It becomes a landmark, so its hits must be those that `assign` would find.
                piece.is_alone = piece.is_final = False
            elif i in diverged and n_relatives > GROWTH * piece.relatives:
                growing += [i] * (piece.queries < whole.MOST_ROUNDS)
            piece.hits, piece.relatives = hits, n_relatives
        batch.pieces = [part for it in batch.pieces for part in parts.get(it, [it])]
        if growing:
            last = np.searchsorted(relatives["probe"], growing, "right") - 1
            self._refine([pieces[i] for i in growing], relatives["rank"][last])

    def _parts(self, piece: Piece, hits: Array | None, repeat: Repeat | None) -> list[Piece]:
        """Those into which its clear hits or its repeat cut a piece, if any."""
        length, evidence = len(piece.sequence), self._evidence
        between = borders.between_repeats(length, repeat, evidence) if repeat else []
        # Hits place a border better, but in a run they end wherever a relative has fewer copies.
        is_run = between and repeat and repeat.is_run
        if hits is None or is_run or not (cuts := borders.at_ends(length, hits, evidence)):
            return [piece.part(*ends) for ends in pairwise([0, *between, length]) if between]
        parts, firsts, lasts = [], hits["head"] + BLUR, length - hits["tail"] - BLUR
        for start, stop in pairwise([0, *cuts, length]):
            parts.append(piece.part(start, stop))
            parts[-1].is_alone = not ((firsts < stop) & (lasts > start)).any()
        return parts

    def _refine(self, pieces: list[Piece], last_ranks: Array) -> None:
        probes = probes_of(pieces)
        parts = self._shards.ask(Residues.aligned, probes, _last_rounds(pieces), last_ranks)
        hits = np.concatenate([part[0] for part in parts])
        rows = [row for part in parts for row in part[1]]
        hits["entry"] = np.arange(len(hits))
        hits = first_of_each(distinct(hits, "probe", "rank", "start", "head"), MOST_RELATIVES)
        rows = [rows[i] for i in hits["entry"].tolist()]
        margins = hits["significance"] - self._evidence.chance
        for i, profile in self._search.refined(probes.queries, hits["probe"], rows, margins):
            pieces[i].profile, pieces[i].is_final = profile, False

    def _next_size(self, batch: "_Batch", n_standing: int) -> int:
        """Large batches are cheaper for each query, but waste more while families are large."""
        size, share = self.done.size, n_standing / len(batch.pieces)
        wanted = max(FIRST_BATCH, int(BATCH_GROWTH * share * size))
        most_hits = max(whole.HITS_PER_POINT * self._evidence.n, whole.FEWEST_HITS)
        fitting = most_hits * size // max(sum(it.hits for it in batch.pieces), 1)
        return max(1, min(wanted, fitting, whole.MOST_IN_BATCH))


class _Batch:
    """Pieces in the order of their proteins' ranks, and then of their places."""

    def __init__(self, gaps: Array, sequences: list[str], known: Known) -> None:
        self.ranks, firsts = np.unique(gaps["rank"], return_index=True)
        self._offsets = np.cumsum([0, *(len(sequences[i]) for i in firsts.tolist())])
        self._offset_of = dict(zip(self.ranks.tolist(), self._offsets.tolist(), strict=False))
        self.pieces = []
        for (rank, start, stop, point), sequence in zip(gaps.tolist(), sequences, strict=True):
            piece = Piece(rank, point, 0, sequence, known.profiles.get(point)).part(start, stop)
            piece.is_alone = point in known.alone
            self.pieces.append(piece)

    def set_covers(self, pieces: list[Piece], hits: Array) -> None:
        offsets = self._offsets[np.searchsorted(self.ranks, hits["rank"])]
        starts, stops = (offsets + ends for ends in extents(hits, hits["length"]))
        bounds = np.searchsorted(hits["probe"], np.arange(len(pieces) + 1)).tolist()
        for piece, (a, b) in zip(pieces, pairwise(bounds), strict=True):
            piece.covers = (starts[a:b], stops[a:b]) if a < b else None

    def standing(self) -> list[Piece]:
        marks, found = bytearray(int(self._offsets[-1])), []
        is_covered = np.frombuffer(marks, bool)
        for piece in self.pieces:
            start, length = self._offset_of[piece.rank] + piece.start, len(piece.sequence)
            if 2 * marks.count(1, start, start + length) <= length:
                found.append(piece)
                if piece.covers:
                    cover(*piece.covers, is_covered)
        return found
