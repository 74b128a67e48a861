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
from distlm.sequences.blosum import AMINO_ACIDS, CODES, LAMBDA, PADDING
from distlm.sequences.hits import Hits, Queries, Search, SearchIndex, Segments
from distlm.sequences.homology import banded, pairs, profiles, seeds
from distlm.sequences.homology.query_rows import TABLE, QueryRows
from distlm.sequences.homology.seeds import FLANK, Seeding
from distlm.sequences.homology.text import Text
from distlm.sequences.homology.words import Postings, prefixes_of

_QUICK: dict[str, Any] = {"seed_slope": 1.5, "word_slope": 1, "close_gaps": False}
_SEEDINGS = (
    (12e6, Seeding((-1, 0, 2), 14, 12, 39, 27, **_QUICK)),
    (48e6, Seeding((-1, 0, 2), 16, 14, 40, 30, word_lead=0.5, **_QUICK)),
    (math.inf, Seeding((-2, -1, 1, 3), 19, 17, 43, 36, word_lead=0.5, **_QUICK)),
)
"""By the most residues in the input. In a larger one a hit must score more to be significant, and
more relatives lie between two remote ones, so the faintest seeds are worth less."""
_TEXT_RESIDUES = 3 << 26
"""Of one text, whose places must fit in a seed."""
_BATCH_RESIDUES = 1 << 20
"""Of the queries whose rows are held at once."""
_RUN_ROWS, _TARGETS_PER_ROW = 1 << 17, 128
"""Rows whose words are looked up at once. Few stay in the cache, but each run reads the whole
index, so for a large one it grows to a row for so many of its residues."""
_MOST_SEEDS = 1 << 22
"""Room to begin with, for one run."""


@dataclass(frozen=True)
class IndexedSearch(Search):
    seeding: Seeding
    has_profiles = True
    largest_team = 64

    def prepare(self, points: Points, workspace: Workspace) -> SearchIndex:
        return self.share(self.encode(points, workspace), workspace, 0, 1)

    def encode(self, points: Points, workspace: Workspace) -> list[Text]:
        cuts = _cuts(np.diff(string_buffers(points)[0]), _TEXT_RESIDUES, len(points))
        return [Text.of(points[a:b], workspace) for a, b in pairwise(cuts)]

    def share(self, encoded: Any, workspace: Workspace, member: int, size: int) -> SearchIndex:
        return _WordIndex(encoded, self.seeding, prefixes_of(member, size), workspace)

    @classmethod
    def for_input(cls, residues: int) -> Self:
        return cls(next(seeding for most, seeding in _SEEDINGS if residues <= most))

    def refined(
        self, queries: Queries, owners: Array, rows: Sequence[Array], margins: Floats
    ) -> Iterator[tuple[int, Array]]:
        offsets, data = string_buffers(queries.sequences)
        for i, first, size in zip(*np.unique(owners, True, return_counts=True), strict=True):
            codes = CODES[data[offsets[i] : offsets[i + 1]]].view(np.int8)
            scores, found = TABLE[codes], np.array(rows[first : first + size])
            if queries.profiles[i] is not None:
                scores[:, :AMINO_ACIDS] = queries.profiles[i]
            trusted = found[profiles.rare_bits(scores, found) < margins[first : first + size]]
            if len(trusted):
                yield int(i), profiles.from_alignment(np.vstack([codes, trusted]))

    def constants(self) -> dict[str, Any]:
        return asdict(self.seeding) | {"shape": list(self.seeding.shape)}

    def with_constants(self, constants: Mapping[str, Any]) -> Self:
        return type(self)(Seeding(**{**constants, "shape": tuple(constants["shape"])}))


class _WordIndex(SearchIndex):
    def __init__(
        self, texts: list[Text], seeding: Seeding, prefixes: range, workspace: Workspace
    ) -> None:
        self._texts, self._seeding, self._prefixes = texts, seeding, prefixes
        self._firsts = np.cumsum([0, *(len(text.starts) - 1 for text in texts)])
        self._words = [Postings.of_targets(it.codes, seeding, prefixes, workspace) for it in texts]
        self._longest = max(int(text.lengths.max()) for text in texts)
        self._run = max(_RUN_ROWS, len(texts[0].codes) // _TARGETS_PER_ROW)

    def hits(self, queries: Queries) -> Hits:
        return self._search(queries, apart=False)

    def segments(self, queries: Queries) -> Segments:
        found = self._search(queries, apart=True)
        assert isinstance(found, Segments)
        return found

    def seeds(self, queries: Queries, size: int) -> list[Any]:
        rows = QueryRows.of(queries).for_seeds(self._seeding)
        found: list[list[Ints]] = [[] for _ in self._texts]
        n_rows, room = len(rows.leads), _MOST_SEEDS // size + 1
        n_runs = n_rows // self._run + 1
        for start, stop in pairwise(n_rows * i // n_runs for i in range(n_runs + 1)):
            run = range(start, stop), self._seeding, self._prefixes
            listed = Postings.of_queries(rows.scores, rows.leads, *run)
            for own, text, words in zip(found, self._texts, self._words, strict=True):
                postings = words.starts, words.places, listed.starts, listed.places
                own.append(seeds.find(text.codes, rows.scores, postings, rows.fields, room))
        dealt = [
            seeds.dealt(np.concatenate(own), len(queries), text.starts, size)
            for own, text in zip(found, self._texts, strict=True)
        ]
        return list(zip(*dealt, strict=True))

    def extended(self, queries: Queries, dealt: Sequence[Any], apart: bool = False) -> Hits:
        parts, rows = [], QueryRows.of(queries)
        for first, text, own in zip(
            self._firsts, self._texts, zip(*dealt, strict=True), strict=False
        ):
            found = np.concatenate(own)
            found.sort()
            hits = self._scored(rows, text, found, apart)
            parts.append(replace(hits, points=hits.points + first))
        hits = type(parts[0]).joined(parts)
        return hits if len(parts) == 1 else hits[np.argsort(hits.queries, kind="stable")]

    def _search(self, queries: Queries, apart: bool) -> Hits:
        parts = []
        for start, batch in _batches(queries):
            hits = self.extended(batch, self.seeds(batch, 1), apart)
            parts.append(replace(hits, queries=hits.queries + start))
        return type(parts[0]).joined(parts)

    def _scored(self, batch: QueryRows, text: Text, found: Ints, apart: bool) -> Hits:
        longest, seeding = int(batch.lengths.max()), self._seeding
        # Pages cost nothing until they are written, so a row for every seed is free.
        rows = np.empty((len(found), 8), np.int64)
        n_hits = pairs.score_pairs(
            *(found, batch.scores, batch.text.starts, text.codes, text.starts),
            *banded.workspace(longest, self._longest),
            *(seeding.promise, seeding.close_gaps, apart),
            *(np.zeros((longest + 1, AMINO_ACIDS), np.float32), rows),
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
        texts = np.searchsorted(self._firsts, hits.points, "right") - 1
        for start, some in _batches(queries):
            batch = QueryRows.of(some)
            band = banded.workspace(int(batch.lengths.max()), self._longest)
            inside = (hits.queries >= start) & (hits.queries < start + len(some))
            for number, text in enumerate(self._texts):
                mine = np.flatnonzero(inside & (texts == number))
                found = hits.handles[mine] | hits.queries[mine] - start << seeds.QUERY_SHIFT
                ends = np.cumsum(batch.lengths[hits.queries[mine] - start]).tolist()
                out = np.full(ends[-1] if ends else 0, PADDING, np.int8)
                sides = batch.scores, batch.text.starts, text.codes, text.starts
                pairs.align_pairs(found, *sides, *band, out)
                rows.update(
                    zip(mine.tolist(), (out[a:b] for a, b in pairwise([0, *ends])), strict=True)
                )
        return [rows[hit] for hit in range(len(hits))]


def _batches(queries: Queries) -> Iterator[tuple[int, Queries]]:
    lengths = np.diff(string_buffers(queries.sequences)[0])
    for start, stop in pairwise(_cuts(lengths, _BATCH_RESIDUES, 1 << seeds.QUERY_BITS)):
        some = Queries(queries.sequences[start:stop], queries.profiles[start:stop])
        yield start, queries if len(some) == len(queries) else some


def _cuts(lengths: Ints, residues: int, most: int) -> list[int]:
    """Cut sequences into runs of about equal size, of about `residues` or `most` at the most."""
    ends = np.cumsum(lengths + FLANK)
    share = -(-int(ends[-1]) // -(-int(ends[-1]) // residues))
    cuts = [0]
    while cuts[-1] < len(lengths):
        limit = ends[cuts[-1]] + share
        cuts.append(min(int(np.searchsorted(ends, limit, "right")), cuts[-1] + most))
    return cuts
