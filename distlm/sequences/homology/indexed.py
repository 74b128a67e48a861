"""The built-in protein search: indexed seeds, extension without gaps, and banded alignment."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Floats, Ints, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.sequences import blosum
from distlm.sequences.blosum import AMINO_ACIDS, BLOSUM62, CODES, LAMBDA, PADDING, PADDING_SCORE
from distlm.sequences.hits import Hits, Queries, Search, SearchIndex, Segments
from distlm.sequences.homology import banded, pairs, profiles, seeds
from distlm.sequences.homology.seeds import FLANK, Postings, Seeding
from distlm.sequences.homology.text import Text

_SEEDINGS = (
    (12e6, Seeding((-1, 0, 2), 14, 12, 39, 26)),
    (48e6, Seeding((-2, -1, 1, 3), 17, 15, 39, 28)),
    (math.inf, Seeding((-2, -1, 1, 3), 19, 17, 43, 36)),
)
"""By the most residues in the input. In a larger one a hit must score more to be significant, and
more relatives lie between two remote ones, so the faintest seeds are worth less."""
_BLOCK_RESIDUES = 1 << 27
"""Of one index, whose places must fit in a seed."""
_BATCH_RESIDUES, _TARGETS_PER_QUERY = 1 << 19, 48
"""Of the queries that are searched at once, which bounds their lists of words. Each batch reads the
whole index, so for a large index it grows to one residue for so many of the targets'."""
_MOST_SEEDS = 1 << 24
_USUAL_LENGTH = 256
_STRONG_SEED, _THINNING = 70, 8
"""Close relatives give a seed at nearly every position, so only every eighth keeps strong ones."""
_TABLE = np.full((PADDING + 1, seeds.ROW), PADDING_SCORE, np.int8)
_TABLE[:PADDING, :PADDING] = BLOSUM62


@dataclass(frozen=True)
class IndexedSearch(Search):
    seeding: Seeding
    has_profiles = True

    def prepare(self, points: Points, workspace: Workspace) -> SearchIndex:
        return _WordIndex(points, self.seeding, workspace)

    @classmethod
    def for_input(cls, residues: int) -> Self:
        return cls(next(seeding for most, seeding in _SEEDINGS if residues <= most))

    def refined(
        self, queries: Queries, owners: Array, rows: Sequence[Array], margins: Floats
    ) -> Iterator[tuple[int, Array]]:
        sequences = queries.sequences.to_pylist()
        for i, first, size in zip(*np.unique(owners, True, return_counts=True), strict=True):
            codes = CODES[np.frombuffer(sequences[i].encode(), np.uint8)].view(np.int8)
            scores, found = _TABLE[codes], np.array(rows[first : first + size])
            if queries.profiles[i] is not None:
                scores[:, :AMINO_ACIDS] = queries.profiles[i]
            trusted = found[profiles.rare_bits(scores, found) < margins[first : first + size]]
            if len(trusted):
                yield int(i), profiles.from_alignment(np.vstack([codes, trusted]))

    def constants(self) -> dict[str, Any]:
        return asdict(self.seeding) | {"shape": list(self.seeding.shape)}

    def with_constants(self, constants: Mapping[str, Any]) -> Self:
        return type(self)(Seeding(**{**constants, "shape": tuple(constants["shape"])}))


class _QueryRows:
    """Queries as padded rows of scores."""

    def __init__(self, queries: Queries) -> None:
        self.text = text = Text.of(queries.sequences, Workspace())
        self.scores, self.lengths = _TABLE[text.codes], text.lengths
        for start, profile in zip(text.starts.tolist(), queries.profiles, strict=False):
            if profile is not None:
                self.scores[start : start + len(profile), :AMINO_ACIDS] = profile

    def for_seeding(self, seeding: Seeding) -> tuple[Array, Postings, Ints]:
        """Return the scores that seeds see, their words, and each row's fields of a seed."""
        starts, scores = self.text.starts, self.scores.copy()
        profiles.discount_bias(self.scores, self.text.codes, scores)
        owners = np.repeat(np.arange(len(self.lengths)), self.lengths + FLANK)
        rows = slice(FLANK, int(starts[-1]))
        positions = np.arange(rows.start, rows.stop) - starts[owners]
        # A longer query meets more chance seeds, and needs a higher score to be significant.
        extra = np.round(1.4 * np.log2(np.maximum(self.lengths, 32) / _USUAL_LENGTH))
        scores[rows, seeds.LEAST] = (seeding.seed_score + extra)[owners]
        scores[rows, seeds.MOST] = np.where(positions % _THINNING == 2, 127, _STRONG_SEED)
        tags = np.zeros(len(scores), np.int64)
        tags[rows] = owners << seeds.QUERY_SHIFT | positions << seeds.SCORE_BITS
        return scores, Postings.of_queries(scores, seeding), tags


class _WordIndex(SearchIndex):
    def __init__(self, points: Points, seeding: Seeding, workspace: Workspace) -> None:
        self._seeding, self._lengths = seeding, np.diff(string_buffers(points)[0])
        self._firsts = _cuts(self._lengths, _BLOCK_RESIDUES, len(points))
        self._texts = [Text.of(points[a:b], workspace) for a, b in pairwise(self._firsts)]
        self._words = [Postings.of_targets(t.codes, seeding, workspace) for t in self._texts]
        self._longest = int(self._lengths.max())
        block = min(int(self._lengths.sum()), _BLOCK_RESIDUES)
        self._batch = max(_BATCH_RESIDUES, block // _TARGETS_PER_QUERY)

    def hits(self, queries: Queries) -> Hits:
        return self._search(queries, apart=False)

    def segments(self, queries: Queries) -> Segments:
        found = self._search(queries, apart=True)
        assert isinstance(found, Segments)
        return found

    def _search(self, queries: Queries, apart: bool) -> Hits:
        lengths = np.diff(string_buffers(queries.sequences)[0])
        cuts = _cuts(lengths, self._batch, 1 << seeds.QUERY_BITS)
        parts = [part for a, b in pairwise(cuts) for part in self._hits(queries, a, b, apart)]
        found = type(parts[0]).joined(parts)
        return found if len(self._texts) == 1 else found[np.argsort(found.queries, kind="stable")]

    def _hits(
        self, queries: Queries, start: int, stop: int, apart: bool, room: int = 0
    ) -> Iterator[Hits]:
        batch, room, parts = _QueryRows(queries[np.arange(start, stop)]), room or _MOST_SEEDS, []
        seeding, out = batch.for_seeding(self._seeding), np.empty(room, np.int64)
        for first, text, words in zip(self._firsts, self._texts, self._words, strict=False):
            n_seeds = seeds.find_seeds(text.codes, words, *seeding, out)
            if n_seeds < 0:
                break
            out[:n_seeds].sort()
            found = self._scored(batch, text, out[:n_seeds], apart)
            parts.append(replace(found, queries=found.queries + start, points=found.points + first))
        else:
            yield from parts
            return
        del batch, seeding, out, parts
        if stop - start == 1:
            yield from self._hits(queries, start, stop, apart, 4 * room)
        else:
            yield from self._hits(queries, start, (start + stop) // 2, apart)
            yield from self._hits(queries, (start + stop) // 2, stop, apart)

    def _scored(self, batch: _QueryRows, text: Text, found: Ints, apart: bool) -> Hits:
        longest = int(batch.lengths.max())
        # Pages cost nothing until they are written, so a row for every seed is free.
        rows = np.empty((len(found), 8), np.int64)
        n_hits = pairs.score_pairs(
            *(found, batch.scores, batch.text.starts, text.codes, text.starts),
            *banded.workspace(longest, self._longest),
            *(self._seeding.promise, apart, np.zeros((longest + 1, AMINO_ACIDS), np.float32), rows),
        )
        seed, targets, score, bias, query_span, target_span, first, start = rows[:n_hits].T
        queries = seed >> seeds.QUERY_SHIFT
        own, other = batch.lengths[queries], text.starts[targets + 1] - text.starts[targets] - FLANK
        beyond = blosum.significance(blosum.bits(score), bias * (LAMBDA / math.log(2)), own, other)
        lengths, aligned = np.array([own, other]), np.array([query_span, target_span])
        handles = seed & (1 << seeds.QUERY_SHIFT) - 1
        hits = Hits.of((queries, targets.copy()), beyond, lengths, aligned, handles)
        if not apart:
            return hits
        start = start - text.starts[targets]
        places = np.column_stack([first, first + query_span, start, start + target_span])
        return Segments(**vars(hits), places=places)

    def aligned(self, queries: Queries, hits: Hits) -> list[Array]:
        rows: dict[int, Array] = {}
        lengths = np.diff(string_buffers(queries.sequences)[0])
        blocks = np.searchsorted(self._firsts, hits.points, "right") - 1
        for start, stop in pairwise(_cuts(lengths, self._batch, 1 << seeds.QUERY_BITS)):
            batch = _QueryRows(queries[np.arange(start, stop)])
            band = banded.workspace(int(batch.lengths.max()), self._longest)
            inside = (hits.queries >= start) & (hits.queries < stop)
            for block, text in enumerate(self._texts):
                mine = np.flatnonzero(inside & (blocks == block))
                found = hits.handles[mine] | hits.queries[mine] - start << seeds.QUERY_SHIFT
                ends = np.cumsum(lengths[hits.queries[mine]])
                out = np.full(ends[-1] if len(ends) else 0, PADDING, np.int8)
                sides = batch.scores, batch.text.starts, text.codes, text.starts
                pairs.align_pairs(found, *sides, *band, out)
                rows.update(zip(mine.tolist(), np.split(out, ends), strict=False))
        return [rows[hit] for hit in range(len(hits))]


def _cuts(lengths: Ints, residues: int, most: int) -> list[int]:
    """Cut sequences into runs of about equal size, of about `residues` or `most` at the most."""
    ends = np.cumsum(lengths + FLANK)
    share = -(-int(ends[-1]) // -(-int(ends[-1]) // residues))
    cuts = [0]
    while cuts[-1] < len(lengths):
        limit = ends[cuts[-1]] + share
        cuts.append(min(int(np.searchsorted(ends, limit, "right")), cuts[-1] + most))
    return cuts
