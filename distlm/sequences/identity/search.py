"""Find the indexed sequences, or *members*, that are within an identity threshold of queries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlm.core.points import Array, Ints
from distlm.core.workspace import Workspace, aligned
from distlm.sequences.identity.alignment import NARROW_ROWS
from distlm.sequences.identity.alphabets import ALPHABETS, Alphabet
from distlm.sequences.identity.coded import Coded
from distlm.sequences.identity.pairs import (
    NEED,
    STRIDE,
    Criteria,
)
from distlm.sequences.identity.sampling import (
    USUAL_COVERAGE,
    Sampling,
    length_classes,
    sampling,
    shortest_overlap,
)
from distlm.sequences.identity.scan import ALWAYS, IF_EQUAL, NEVER, scan
from distlm.sequences.identity.sieve import SPAN, Queries, Sieve
from distlm.sequences.identity.words import (
    index_words,
)
from distlm.sequences.lanes import LANES

PAIR = np.dtype([("query", "<i8"), ("member", "<i4"), ("is_reversed", "?"), ("distance", "<f8")])
"""A pair within the threshold. Its distance is 1 - identity."""


@dataclass(frozen=True)
class Limits:
    """What a pair must meet."""

    kind: str
    identity: float
    coverage: float
    is_format_2: bool = False
    """Runs of that format matched unknown letters, took any overlap, and had one corridor."""

    @property
    def alphabet(self) -> Alphabet:
        return ALPHABETS[self.kind]

    @cached_property
    def strands(self) -> Array:
        return self.alphabet.strands(self.is_format_2)

    @cached_property
    def criteria(self) -> Criteria:
        alphabet, is_old = self.alphabet, self.is_format_2
        overlap = 0 if is_old else shortest_overlap(alphabet.worth, self.identity)
        scoring = alphabet.scores_at(self.identity).ravel(), alphabet.gap_open, alphabet.gap_extend
        return Criteria(self.identity, self.coverage, overlap, is_old, scoring)

    def sampling(self, length: int) -> Sampling:
        floor = min(USUAL_COVERAGE, self.criteria.shortest_overlap / max(length, 1))
        return sampling(self.alphabet.patterns, self.identity, max(self.coverage, floor), length)

    def queries(self, sequences: Coded, sieve: Sieve) -> Queries:
        return sieve.sift(sequences, self.strands, self.alphabet.bits)


class Members:
    """Sequences with an index of their words. A search skips those that are marked as closed."""

    def __init__(self, limits: Limits, sequences: Coded, workspace: Workspace) -> None:
        self.limits, self.sequences, alphabet = limits, sequences, limits.alphabet
        classes, inverse = np.unique(length_classes(sequences.lengths), return_inverse=True)
        table = [
            (alphabet.patterns.index(it.pattern), it.stride, it.need, it.usual_need)
            for it in map(limits.sampling, classes.tolist())
        ]
        patterns, strides, *needs = np.array(table, np.int64).reshape(-1, 4).T.take(inverse, 1)
        self.words, counts, kept = index_words(sequences, alphabet, patterns, strides, workspace)
        worths = alphabet.worth * np.array([it.count("1") for it in alphabet.patterns])
        needs = [np.maximum(it * kept // np.maximum(counts, 1), 1) for it in needs]
        self._sampled = np.stack([*needs, worths[patterns], strides], 1).astype(np.int32)
        self._needs, self._dropped = self._sampled[:, NEED].copy(), (counts - kept).astype(np.int32)
        self._counts, self._patterns = np.zeros(len(counts), np.uint32), patterns.astype(np.uint8)

    def raise_needs(self, members: Array, distances: Array) -> None:
        """Spare these members the pairs that share too few words to be nearer than `distances`.

        The bound is exact, as an error spoils only the words that overlap it.
        """
        lengths = self.sequences.starts[members + 1] - self.sequences.starts[members]
        spans = self.words.layout[self._patterns[members], SPAN]
        strides, aligned = self._sampled[members, STRIDE], self.limits.coverage * lengths
        spoiled = np.ceil(spans / strides) * aligned * distances / (1 - distances)
        intact = (aligned - spans + 1) / strides - 1 - spoiled - self._dropped[members]
        self._needs[members] = np.maximum(self._needs[members], intact)

    def open_patterns(self, is_closed: Array) -> Array:
        """Flag the patterns of the members that are not closed."""
        return np.bincount(self._patterns[~is_closed], minlength=len(self.words.layout)) > 0

    def queries(self, sequences: Coded) -> Queries:
        return self.limits.queries(sequences, Sieve(self.words.layout, self.words.bits))

    def search(self, queries: Queries, selves: Ints, is_closed: Array) -> Array:
        """Return each `PAIR`. Query i is not compared with the member ``selves[i]``."""
        return self._search(queries, selves, is_closed, NEVER)

    def search_in_order(self, queries: Queries, is_closed: Array) -> Array:
        """The same, but a member is closed once a query equals it, as none can be nearer."""
        return self._search(queries, np.full(len(queries.firsts) - 1, -1), is_closed, IF_EQUAL)

    def cover(self) -> Ints:
        """Return the greedy cover of the members, in their order."""
        size = len(self._counts)
        queries = self.queries(self.sequences)
        pairs = self._search(queries, np.arange(size), np.zeros(size, bool), ALWAYS)
        return np.delete(np.arange(size), pairs["member"])

    def _search(self, queries: Queries, selves: Ints, is_closed: Array, closes: int) -> Array:
        limits, members = self.limits, (*self.sequences, self.words, self._sampled, self._needs)
        rows = scan(
            *(*queries.sequences, queries.words, queries.firsts, selves, limits.strands),
            *(*members, limits.criteria, closes, is_closed, self._counts),
            aligned((NARROW_ROWS + 1) * LANES, np.int16),
        )
        pairs = np.empty(len(rows), PAIR)
        pairs["query"], pairs["member"], pairs["is_reversed"] = rows[:, :3].T
        pairs["distance"] = 1 - rows[:, 3] / rows[:, 4]
        return pairs
