"""Find the stretches that unrelated proteins share, in a sample of them.

Each pair that has a word in common is extended while it stays nearly identical. A pair is *suspect*
if the likeness then stops dead. Where suspects gather, their common stretch is cut out and they are
searched against one another. A family's motif passes that test, since its members are related
without it, and a tag does not.
"""

import numpy as np
from numba import int8, int32, int64

from distlm.core.jit import inline, kernel, reads, writes
from distlm.core.points import Array, Ints, Points, string_buffers, take
from distlm.core.workspace import Workspace
from distlm.sequences.blosum import ALPHABET, AMINO_ACIDS, BLOSUM62, PADDING
from distlm.sequences.hits import Queries
from distlm.sequences.homology.indexed import IndexedSearch
from distlm.sequences.homology.seeds import FLANK
from distlm.sequences.homology.stretches import LEAST_MATCH, Stretches
from distlm.sequences.homology.text import Text
from distlm.sequences.lanes import LANES

SAMPLE = 4096
"""Sequences to look at. A stretch that one in 500 carries is then seldom missed."""
_PLACE_BITS = 22
"""The sample ends at so many residues, so that a word and its place fit in one integer."""
_FEWEST_PAIRS, _MOST_PAIRS = 3, 64
"""Of the suspects that are tested for one stretch."""
_MOST_TESTS, _MOST_PASSES, _RARER = 200, 5, 8
"""Tags are put together from parts, and a pass may find only the part that all of them have."""
_DROP = 5
"""Unequal residues less equal ones, at which two sequences are no longer nearly identical."""
_NEARBY, _ALIKE = 30, 20
"""Relatives have a segment of that score within so many residues of what they share."""
_AGREEING = 0.35
"""The least share of suspects that agree in a column of the stretch. By chance, 6% do."""
_TELLING, _PLAIN, _COMMON = 12, 0.7, 0.04
"""Motifs and repeats recur in nature. So a stretch with fewer net matches, or with that share in
two letters, needs so many suspects for each sequence."""
_RELATED = 10
"""Bits of significance, which one unrelated pair in a thousand reaches."""
_FEWEST_LEFT, _FEWEST_LEFT_IF_VARIED = 20, 60
"""Residues beside the stretch, to tell that two are unrelated. The toxins of one family can have
little in common but a signal peptide, which then varies as a tag does not."""
_VARIED, _RARE = 0.25, 0.004
"""A stretch varies if suspects differ in that share of its columns. Natural ones do, so it then
needs so many suspects for each sequence, and most must be unrelated."""
_BORDER, _UNRELATED_BORDER = 15, -0.4
"""Columns on each side, and their greatest mean score. Chance gives -0.95, and a motif fades."""
_LONGEST, _LONGEST_VARIED = 500, 45
"""The largest fusion partners fit the first. A longer one that varies is a conserved domain."""


def shared_stretches(sample: Points) -> dict[str, float]:
    """Each stretch with the share of distinct `sample` that carries it, the commonest first."""
    ends = np.cumsum(_lengths(sample) + FLANK)
    sample = sample[: int(np.searchsorted(ends, (1 << _PLACE_BITS) - 3 * LANES))]
    found: list[str] = []
    for _ in range(_MOST_PASSES):
        if not (new := _one_pass(Stretches(tuple(found)).cut(sample))):
            break
        found += new
    lengths = _lengths(Stretches().cut(sample) if found else sample)
    shares = {it: np.mean(_lengths(Stretches((it,)).cut(sample)) < lengths) for it in found}
    return {it: float(shares[it]) for it in sorted(found, key=lambda it: -shares[it])}


def _lengths(sequences: Points) -> Ints:
    return np.diff(string_buffers(sequences)[0])


def _one_pass(sample: Points) -> list[str]:
    text = Text.of(sample)
    keys = np.empty(len(text.codes), np.int64)
    keys = np.sort(keys[: _words(text.codes, keys)])
    owners = np.repeat(np.arange(len(text.starts), dtype=np.int32), np.diff(text.starts, prepend=0))
    partners = np.zeros(len(keys), np.int32)
    _suspects(keys, text.codes, owners, partners)
    keys, partners = keys[partners > 0], partners[partners > 0]
    _, firsts, counts = np.unique(keys >> _PLACE_BITS, True, return_counts=True)
    plausible: dict[str, tuple[int, _Suspects]] = {}
    order = np.argsort(-counts, kind="stable")[:_MOST_TESTS]
    for i in order[counts[order] >= _FEWEST_PAIRS].tolist():
        rows = slice(firsts[i], firsts[i] + min(counts[i], _MOST_PAIRS))
        suspects = _Suspects(text, np.array([partners[rows], keys[rows] & (1 << _PLACE_BITS) - 1]))
        if suspects.is_plausible(counts[i], len(sample)):
            plausible.setdefault(suspects.stretch, (counts[i], suspects))
    found: list[str] = []
    for count, suspects in plausible.values():
        # What is far rarer may look suspect only beside a tag, and waits until that is cut.
        if found and _RARER * count < plausible[found[0]][0]:
            break
        # A second tag on the same sequences would make them look related.
        rivals = [it.stretch for n, it in plausible.values() if 3 * n >= count and not it.is_varied]
        if suspects.are_unrelated(sample, found, rivals):
            found.append(suspects.stretch)
    return found


class _Suspects:
    """Pairs of sequences, aligned at the places of shape (2, pairs) where they share a word."""

    def __init__(self, text: Text, pairs: Ints) -> None:
        self._owners = owners = np.searchsorted(text.starts, pairs, "right") - 1
        starts, stops = text.starts[owners, None], text.starts[owners + 1, None]
        reach = min(int((stops - starts).max()), _LONGEST)
        places = pairs[..., None] + np.arange(-reach, reach + 1)
        rows = text.codes.take(places, mode="clip")
        rows[(places < starts) | (places >= stops)] = PADDING
        is_known = rows.max(axis=0) < AMINO_ACIDS
        agreement = np.mean((rows[0] == rows[1]) & is_known, axis=0)
        start = reach - int(np.argmax(np.cumsum(agreement[reach::-1] - _AGREEING)))
        stop = reach + 1 + int(np.argmax(np.cumsum(agreement[reach:] - _AGREEING)))
        counts = (rows[..., start:stop, None] == np.arange(AMINO_ACIDS)).sum(axis=(0, 1))
        self._codes, self._agreement = counts.argmax(axis=1), agreement[start:stop]
        self.is_varied = np.mean(self._agreement < 1) > _VARIED
        self.stretch = "".join(ALPHABET[code] for code in self._codes.tolist())
        border = np.r_[max(start - _BORDER, 0) : start, stop : min(stop + _BORDER, len(agreement))]
        scores = BLOSUM62[tuple(np.minimum(rows[..., border], AMINO_ACIDS))] - _UNRELATED_BORDER
        self._borders = (scores * is_known[:, border]).sum(axis=1)

    def is_plausible(self, count: int, size: int) -> bool:
        """Whether it looks like no domain, motif or repeat, with `count` suspects among `size`."""
        is_plain = np.sort(np.bincount(self._codes))[-2:].sum() >= _PLAIN * len(self._codes)
        is_telling = np.sum(2 * self._agreement - 1) >= _TELLING and not is_plain
        is_domain = self.is_varied and len(self._codes) > _LONGEST_VARIED
        fewest = max(2 * _FEWEST_PAIRS, _RARE * size) if self.is_varied else _FEWEST_PAIRS
        is_sharp = np.sum(self._borders < 0) >= max(fewest, len(self._borders) / 3)
        return bool(is_sharp and (count >= _COMMON * size or (is_telling and not is_domain)))

    def are_unrelated(self, sample: Points, known: list[str], rivals: list[str]) -> bool:
        """Whether enough pairs have no relation once this stretch and those others are cut."""
        carriers, ends = np.unique(self._owners.ravel(), return_inverse=True)
        wholes, ends = Stretches(tuple(known)).cut(take(sample, carriers)), ends.reshape(2, -1)
        rests = Stretches((self.stretch,)).cut(wholes)
        left, fewest = _lengths(rests), _FEWEST_LEFT_IF_VARIED if self.is_varied else _FEWEST_LEFT
        is_judged = (left >= fewest) & (left < _lengths(wholes) - len(self.stretch) / 2)
        needed = max(_FEWEST_PAIRS, self.is_varied * len(ends.T) / 2)
        if (is_apart := is_judged[ends].all(axis=0)).sum() >= needed:
            is_apart &= ~_are_related(Stretches(tuple(rivals)).cut(rests))[ends[0], ends[1]]
        return bool(is_apart.sum() >= needed and self._borders[is_apart].sum() < 0)


def _are_related(sequences: Points) -> Array:
    """For each pair, whether it is a hit or has a relative in common."""
    index = IndexedSearch.for_input(0).prepare(sequences, Workspace())
    hits = index.hits(Queries(sequences, [None] * len(sequences)))
    hits, is_hit = hits[hits.significance > _RELATED], np.eye(len(sequences), dtype=bool)
    is_hit[hits.queries, hits.points] = is_hit[hits.points, hits.queries] = True
    return is_hit @ is_hit


@kernel((reads(int8), writes(int64)))
def _words(codes: Array, out: Ints) -> int:
    """Write each word of amino acids with its place, and return their number."""
    word = plain = found = 0
    for place in range(len(codes)):
        plain = plain + 1 if codes[place] < AMINO_ACIDS else 0
        word = (word << 5 | codes[place]) & (1 << 5 * LEAST_MATCH) - 1
        out[found] = word << _PLACE_BITS | place + 1 - LEAST_MATCH
        found += plain >= LEAST_MATCH
    return found


@inline
def _beyond(codes: Array, a: int, b: int, way: int) -> int:
    """Follow two places while they stay nearly identical, and score the best segment after that."""
    score = best = taken = step = 0
    while score > best - _DROP and max(codes[a + way * step], codes[b + way * step]) != PADDING:
        score += 1 if codes[a + way * step] == codes[b + way * step] else -1
        step += 1
        if score > best:
            best, taken = score, step
    score = best = 0
    for step in range(taken, taken + _NEARBY):
        one, other = codes[a + way * step], codes[b + way * step]
        if max(one, other) == PADDING:
            break
        score = max(score + BLOSUM62[one, other], 0)
        best = max(best, score)
    return best if step > taken else -1


@kernel((reads(int64), reads(int8), reads(int32), writes(int32)))
def _suspects(keys: Ints, codes: Array, owners: Array, out: Array) -> None:
    """Pair each sorted word's first place in a sequence with that in the one before, if suspect."""
    before = 0
    for i in range(1, len(keys)):
        a, b = keys[before] & (1 << _PLACE_BITS) - 1, keys[i] & (1 << _PLACE_BITS) - 1
        if keys[i] >> _PLACE_BITS == keys[before] >> _PLACE_BITS:
            if owners[a] == owners[b]:
                continue
            # A pair is looked at once, where its likeness begins.
            if codes[a - 1] != codes[b - 1] or codes[a - 1] == PADDING:
                left = _beyond(codes, a - 1, b - 1, -1)
                right = _beyond(codes, a + LEAST_MATCH, b + LEAST_MATCH, 1)
                out[i] = a * (0 <= max(left, right) < _ALIKE)
        before = i
