"""Keywords by class-based TF-IDF: frequent in a cluster's texts, and rare in the others."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from distlm.algorithm.description.terms import Terms
from distlm.core.columns import to_arrow, to_lists, to_strings
from distlm.core.points import Array, Ints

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
    overall = np.bincount(terms.terms, weights[terms.texts], len(terms.first))
    chosen = np.full((sum(ks), N_KEYWORDS), -1)
    for clusters, rows in zip(levels, np.split(chosen, np.cumsum(ks)[:-1]), strict=True):
        found = _best(terms, *_scored(terms, weights, clusters, overall))
        for rank, (owners, best) in enumerate(found):
            rows[owners, rank] = best
    used, places = np.unique(chosen[chosen >= 0], return_inverse=True)
    spelled = to_strings([terms.spelled(term) for term in used.tolist()])
    return to_lists(spelled.take(to_arrow(places)), (chosen >= 0).sum(axis=1))


def _scored(
    terms: Terms, weights: Array, clusters: Array, overall: Array
) -> tuple[Ints, Ints, Array]:
    """The candidates, by cluster and then by term, with their scores.

    A score is the share of the cluster's texts with the term, times -log of that share among all
    other texts. Unlike a count of words, it treats a large cluster and a small one alike.
    """
    size, held = len(overall), clusters[terms.texts] >= 0
    texts = terms.texts[held]
    cells, order, counts = np.unique(
        clusters[texts].astype(np.int64) * size + terms.terms[held],
        return_inverse=True,
        return_counts=True,
    )
    owners, found = np.divmod(cells, max(size, 1))
    inside, sizes = np.bincount(order, weights[texts]), np.bincount(clusters + 1, weights)[owners + 1]
    shares, elsewhere = inside / sizes, (overall[found] - inside) / (weights.sum() - sizes).clip(1)
    # A term of one text alone says nothing of a cluster, unless that is half of it.
    kept = (shares >= _LEAST_SHARE) & ((counts > 1) | (shares >= 0.5)) & (shares + _RARE > elsewhere)
    cells, owners, found, shares = cells[kept], owners[kept], found[kept], shares[kept]
    scores = shares * np.log((1 + 2 * _RARE) / (elsewhere[kept] + _RARE))

    alone = np.full(len(terms.words), -1)
    alone[terms.first[terms.second < 0]] = np.flatnonzero(terms.second < 0)
    pairs = np.flatnonzero(terms.second[found] >= 0)
    as_phrase = np.zeros(len(pairs))
    for words in (terms.first, terms.second):
        single = alone[words[found[pairs]]]
        wanted = owners[pairs] * size + single
        at = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
        replaces = (single >= 0) & (cells[at] == wanted) & (shares[pairs] >= _PHRASE * shares[at])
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
