"""A threshold on the identity of an alignment, and on the share of the member that it covers.

A pair passes three filters before it is aligned: enough shared words, enough of them in one chain,
and a quick count of the matches along that chain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float64, from_dtype, int8, int32, int64, types, uint8, uint32

from distlm.core.jit import inline, kernel, reads, step, writes
from distlm.core.points import Array, Floats, Ints, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.engines.representatives.parameters import BYTES_PER_WORD, USUAL_LENGTH
from distlm.engines.representatives.threshold import MATCH, Targets, Threshold, no_matches
from distlm.sequences.identity.alignment import align, may_reach, room_needed
from distlm.sequences.identity.alphabets import ALPHABETS, OUTSIDE
from distlm.sequences.identity.chains import DIAGONAL_SLOTS, HIGH, LOW, chain, lay_corridor
from distlm.sequences.identity.sampling import length_classes, sampling
from distlm.sequences.identity.words import Words, collect_hits, count_hits, index_words, look_up
from distlm.sequences.lanes import LANES

_UNSEEN_GAPS = 16
"""Letters by which the gaps beyond a chain's ends may change the overlap."""
_DOUBT, _MOST_DOUBT, _SPARE_ERRORS = 0.4, 0.07, 3
"""The quick count overrates short gaps, so it may find more errors: a share of those allowed, but
no more than a share of the letters, and a few besides."""
_JUMP, _CLOSE = 2, 0.8
"""What a gap costs in the quick count, below that identity. Above it gaps are free, since chance
matches cannot then make up for many errors, and reads may have no errors but gaps."""


@dataclass(frozen=True)
class Identity(Threshold):
    """The distance of a match is 1 - identity."""

    aligns = True
    most_in_batch = 8192
    advice = "A higher identity is faster, since fewer pairs share enough words to be aligned."

    alphabet: str
    identity: float
    coverage: float

    def prepare(self, points: Points, places: Ints, workspace: Workspace) -> "_Sequences":
        return _Sequences(self, points, places, workspace)

    def cover(self, candidates: Points, distances: Callable[[], Floats]) -> Ints:
        matches = no_matches(len(candidates))
        targets = self.prepare(candidates, np.arange(len(candidates)), Workspace())
        targets.offer(candidates, 0, matches, are_own=True)
        return np.flatnonzero(matches["owner"] < 0)

    def confidence(self, distances: Array) -> Array:
        return 1 - distances

    def bytes_per_point(self) -> int:
        patterns = ALPHABETS[self.alphabet].patterns
        stride = sampling(patterns, self.identity, self.coverage, USUAL_LENGTH).stride
        return USUAL_LENGTH + USUAL_LENGTH // stride * BYTES_PER_WORD


class _Criteria(NamedTuple):
    identity: float
    coverage: float
    worth: int
    """Of a shared word, in bits."""
    complements: Array
    scoring: tuple[Array, int, int]


class _Sequences(Targets):
    """Each run of sequences that share a pattern has an index of its own."""

    def __init__(self, limit: Identity, points: Points, places: Ints, workspace: Workspace) -> None:
        self._alphabet = alphabet = ALPHABETS[limit.alphabet]
        self._starts, self._text = self._coded(points, places, workspace)
        classes, inverse = np.unique(length_classes(np.diff(self._starts)), return_inverse=True)
        chosen = [
            sampling(alphabet.patterns, limit.identity, limit.coverage, length)
            for length in classes.tolist()
        ]
        table = [(alphabet.patterns.index(it.pattern), it.stride, it.need) for it in chosen]
        table_of_each = np.array(table).T[:, inverse]
        patterns, sampled = table_of_each[0], np.ascontiguousarray(table_of_each[1:])
        scores = alphabet.scores_at(limit.identity).ravel()
        scoring = scores, alphabet.gap_open, alphabet.gap_extend
        self._runs: list[tuple[int, int, Words, _Criteria]] = []
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(patterns)) + 1, len(patterns)]):
            pattern, starts = alphabet.patterns[patterns[start]], self._starts[start : stop + 1]
            words = index_words(
                self._text, starts, pattern, alphabet.bits, sampled[:, start:stop], workspace
            )
            worth = pattern.count("1") * min(alphabet.bits, 4)
            criteria = _Criteria(
                limit.identity, limit.coverage, worth, alphabet.complements, scoring
            )
            self._runs.append((int(start), int(stop), words, criteria))

    def offer(
        self, representatives: Points, first: int, matches: Array, are_own: bool = False
    ) -> None:
        """With `are_own`, the queries are these points, and one with a match does not query."""
        starts, text = self._starts, self._text
        if not are_own:
            starts, text = self._coded(
                representatives, np.arange(len(representatives)), Workspace()
            )
        for start, stop, words, criteria in self._runs:
            members = self._text, self._starts[start : stop + 1]
            queries = text, starts[: stop + 1] if are_own else starts
            _offer(*queries, first, are_own, *members, start, words, criteria, matches)

    def _coded(self, points: Points, places: Ints, workspace: Workspace) -> tuple[Ints, Array]:
        offsets, data = string_buffers(points)
        starts = np.append(0, np.cumsum(offsets[places + 1] - offsets[places]))
        text = workspace.empty(int(starts[-1]), np.uint8)
        _code(data, offsets[places], starts, self._alphabet.codes, text)
        return starts, text


@kernel((reads(uint8), reads(int64), reads(int64), reads(uint8), writes(uint8)))
def _code(data: Array, sources: Ints, starts: Ints, codes: Array, text: Array) -> None:
    for i in range(len(sources)):
        source, target = data[sources[i] :], text[starts[i] : starts[i + 1]]
        for j in range(len(target)):
            target[j] = codes[source[j]]


@step
def _screen(
    member: Array,
    padded: Array,
    hits: Array,
    need: int,
    criteria: _Criteria,
    nearest: float,
    links: Ints,
    latest: Ints,
    corridor: Ints,
) -> int:
    """Return where the pair's corridor starts, or -1 if it is not worth aligning.

    Only an alignment that may be nearer than `nearest` is.
    """
    rows, length = len(member), len(padded) - 2 * LANES
    least = criteria.coverage * rows
    reach = int(rows - least * criteria.identity) + _UNSEEN_GAPS
    last, size = chain(hits, criteria.worth, -reach, length - rows + reach, links, latest)
    if size < need:
        return -1
    at = lay_corridor(hits, links, last, rows, corridor)
    first, stop = max(-corridor[at, LOW], 0), min(length - corridor[-1, HIGH], rows)
    wander = corridor[at, HIGH] - corridor[at, LOW] + corridor[-1, HIGH] - corridor[-1, LOW]
    if stop - first + wander + _UNSEEN_GAPS < least:
        return -1
    allowed = min(1 - criteria.identity, nearest)
    errors = int((allowed + min(_DOUBT * allowed, _MOST_DOUBT)) * (stop - first)) + _SPARE_ERRORS
    jump = _JUMP if criteria.identity < _CLOSE else 0
    return at if may_reach(member, padded, corridor[at:], first, stop, jump, errors) else -1


@inline
def _at_least(array: Any, size: int) -> Any:
    return array if len(array) >= size else np.empty((2 * size, *array.shape[1:]), array.dtype)


_WORDS = types.NamedTuple([int64] * 4 + [writes(uint32)] * 4 + [writes(int32)], Words)
_CRITERIA = types.NamedTuple(
    [float64, float64, int64, writes(uint8), types.Tuple([writes(int8), int64, int64])], _Criteria
)


@kernel(
    (
        *(reads(uint8), reads(int64), int64, boolean, reads(uint8), reads(int64), int64),
        *(_WORDS, _CRITERIA, writes(from_dtype(MATCH))),
    )
)
def _offer(
    queries: Array,
    query_starts: Ints,
    first: int,
    are_own: bool,
    text: Array,
    starts: Ints,
    base: int,
    words: Words,
    criteria: _Criteria,
    matches: Array,
) -> None:
    """Member i starts at ``text[starts[i]]``, and its match is ``matches[base + i]``."""
    size, longest = len(starts) - 1, 0
    for q in range(len(query_starts) - 1):
        longest = max(longest, query_starts[q + 1] - query_starts[q])
    buffer, runs = np.empty(longest + 2 * LANES, np.uint8), np.empty((longest + 1, 3), np.int64)
    counts, touched = np.zeros(size, np.uint32), np.empty(size + 1, np.uint32)
    hits, cells = np.empty((1, 2), np.int32), np.empty(1, np.int32)
    latest = np.zeros(DIAGONAL_SLOTS, np.int64)
    links = corridor = rows = np.empty((0, 3), np.int64)
    for q in range(len(query_starts) - 1):
        if are_own and matches[q].owner >= 0:
            continue
        query = queries[query_starts[q] : query_starts[q + 1]]
        padded = buffer[: len(query) + 2 * LANES]
        for strand in range(2 if len(criteria.complements) else 1):
            _lay_out(query, criteria.complements, strand == 1, padded)
            found = runs[: look_up(words, padded[LANES:-LANES], runs)]
            n_touched = count_hits(words, found, counts, touched)
            earliest = q + 1 - base if are_own else 0
            n_wanted, n_hits, most = _choose(
                touched[:n_touched], counts, words.needs, matches[base:], earliest
            )
            if not n_wanted:
                continue
            hits, links = _at_least(hits, n_hits), _at_least(links, most)
            corridor = _at_least(corridor, most + 1)
            collect_hits(words, found, counts, hits)
            stop = 1
            for i in touched[:n_wanted]:
                start, stop, counts[i] = stop, int64(counts[i]), 0
                member, match = text[starts[i] : starts[i + 1]], matches[base + i]
                own, need = hits[start:stop], words.needs[i]
                at = _screen(
                    member, padded, own, need, criteria, match.distance, links, latest, corridor
                )
                if at < 0:
                    continue
                cells = _at_least(cells, room_needed(corridor[at:]))
                rows = _at_least(rows, len(member) + 1)
                same, columns, letters = align(
                    member, padded, corridor[at:], criteria.scoring, cells, rows
                )
                if (
                    same / max(columns, 1) >= criteria.identity
                    and letters / len(member) >= criteria.coverage
                    and 1 - same / columns < match.distance
                ):
                    match.owner, match.is_reversed = first + q, strand == 1
                    match.distance = 0.0 if are_own else 1 - same / columns


@step
def _lay_out(query: Array, complements: Array, is_reversed: bool, padded: Array) -> None:
    for i in range(LANES):
        padded[i] = padded[LANES + len(query) + i] = OUTSIDE
    for i in range(len(query)):
        padded[np.uint64(LANES + i)] = complements[query[-1 - i]] if is_reversed else query[i]


@step
def _choose(
    touched: Array, counts: Array, needs: Array, matches: Array, earliest: int
) -> tuple[int, int, int]:
    """Move the members with enough hits to the front, and turn `counts` into their cursors.

    Returns their number, the rows that their hits need, and the most hits of one.
    """
    size, cursor, most = 0, 1, 0
    for i in touched:
        count, counts[i] = int64(counts[i]), 0
        if count >= needs[i] and i >= earliest and matches[i].distance > 0:
            touched[size], counts[i] = i, cursor
            size, cursor, most = size + 1, cursor + count, max(most, count)
    return size, cursor, most
