"""Keywords by class-based TF-IDF: frequent in a cluster's texts, and rare in the others."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from scipy import sparse

from distlm.core.columns import to_arrow, to_lists, to_strings
from distlm.core.points import Array, Ints
from distlm.store.description.terms import Terms

N_KEYWORDS = 8
_LEAST_SHARE = 0.03
"""Of a cluster's texts, which must have a term."""
_RARE = 0.01
"""A share of the other texts, below which a term gains little by being rarer."""
_PHRASE = 0.5
"""A pair replaces a word if it makes up this share of the word's uses in the cluster."""


def keywords(terms: Terms, weights: Array, levels: Array, ks: list[int]) -> pa.Array:
    """A list of keywords for each cluster, the best first, level after level.

    Text i stands for ``weights[i]`` records, and is in the cluster ``levels[level, i]`` or -1.
    """
    overall, chosen = weights @ terms.held, np.full((sum(ks), N_KEYWORDS), -1)
    coarser, named = np.full(len(weights), -1), chosen[:0]
    for clusters, rows in zip(levels, np.split(chosen, np.cumsum(ks)[:-1]), strict=True):
        # Most clusters are the same as at the level before, and so are their keywords.
        is_same = (coarser >= 0) & (clusters >= 0) & (_sizes(clusters) == _sizes(coarser))
        rows[clusters[is_same]] = named[coarser[is_same]]
        scored = _scored(terms, weights, np.where(is_same, -1, clusters), overall)
        for rank, (owners, best) in enumerate(_best(terms, *scored)):
            rows[owners, rank] = best
        coarser, named = clusters, rows
    used, places = np.unique(chosen[chosen >= 0], return_inverse=True)
    spelled = to_strings([terms.spelled(term) for term in used.tolist()])
    return to_lists(spelled.take(to_arrow(places)), (chosen >= 0).sum(axis=1))


def _sizes(clusters: Array) -> Ints:
    """Of each text's cluster."""
    return np.bincount(clusters + 1)[clusters + 1]


def _scored(
    terms: Terms, weights: Array, clusters: Array, overall: Array
) -> tuple[Ints, Ints, Array]:
    """The candidates, by cluster and then by term, with their scores.

    A score is the share of the cluster's texts with the term, times -log of that share among all
    other texts. Unlike a count of words, it treats a large cluster and a small one alike.
    """
    texts, size = np.flatnonzero(clusters >= 0), len(overall)
    shape = int(clusters.max(initial=-1)) + 1, len(clusters)
    # The real parts add up the records, and the imaginary parts count the texts.
    sums = sparse.csr_array((weights[texts] + 1j, (clusters[texts], texts)), shape) @ terms.held
    owners, inside = np.repeat(np.arange(shape[0]), np.diff(sums.indptr)), sums.data.real
    sizes = np.bincount(clusters + 1, weights)[owners + 1]
    # A term of one text alone says nothing of a cluster, unless that is half of it.
    kept = np.flatnonzero(inside >= sizes * np.where(sums.data.imag > 1, _LEAST_SHARE, 0.5))
    kept = kept[np.argsort(owners[kept] * size + sums.indices[kept])]
    owners, found, inside, sizes = owners[kept], sums.indices[kept], inside[kept], sizes[kept]
    shares, elsewhere = inside / sizes, (overall[found] - inside) / (weights.sum() - sizes).clip(1)
    scores = shares * np.log((1 + 2 * _RARE) / (elsewhere + _RARE)) * (shares + _RARE > elsewhere)

    cells, pairs = owners * size + found, np.flatnonzero(terms.second[found] >= 0)
    as_phrase = np.zeros(len(pairs))
    for words in (terms.first, terms.second):
        alone = owners[pairs] * size + words[found[pairs]]
        at = np.searchsorted(cells, alone)
        replaces = (cells[at] == alone) & (shares[pairs] >= _PHRASE * shares[at])
        as_phrase = np.maximum(as_phrase, replaces * scores[at] * (1 + 0.01 * shares[pairs]))
    scores[pairs] = as_phrase
    return owners[scores > 0], found[scores > 0], scores[scores > 0].astype(np.float32)


def _best(terms: Terms, owners: Ints, found: Ints, scores: Array) -> Iterator[tuple[Ints, Ints]]:
    """Rank after rank, the clusters that have a term left, and their best. No word comes twice."""
    first, second = terms.stems[terms.first[found]], terms.second[found]
    second = np.where(second < 0, first, terms.stems[second])
    for _ in range(N_KEYWORDS):
        if not len(owners):
            return
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        lengths = np.diff(starts, append=len(owners))
        tied = np.flatnonzero(scores == np.repeat(np.maximum.reduceat(scores, starts), lengths))
        best = tied[np.searchsorted(tied, starts)]
        yield owners[best], found[best]
        a, b = np.repeat(first[best], lengths), np.repeat(second[best], lengths)
        left = np.flatnonzero((first != a) & (first != b) & (second != a) & (second != b))
        owners, found, scores = owners[left], found[left], scores[left]
        first, second = first[left], second[left]
