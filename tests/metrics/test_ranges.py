"""A range search gives exactly the pairs, and the distances, that computing all of them does."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

from distlm import metrics
from distlm.core import simd
from distlm.core.points import count, take
from distlm.core.workspace import Workspace
from distlm.metrics.ranges import projection, range_index, signatures, vectors


def check(name, points, shares=(0, 0.002, 0.01, 0.3), n_queries=150):
    """Each limit is the distance of some pair, so that pair lies on the very border."""
    metric, rng = metrics.resolve(name), np.random.default_rng(1)
    metric = metric.calibrated([metric.statistics(points)])
    places = rng.permutation(count(points))
    among = np.flatnonzero(rng.random(len(places)) < 0.9)
    queries = take(points, places[:n_queries])
    distances = metric.prepare(take(points, places[among]), Workspace()).distances(queries)
    for limit in np.quantile(distances, shares, method="lower"):
        index = range_index(metric)(metric, points, places, limit, Workspace())
        found = np.full((n_queries, len(places)), np.inf, np.float32)
        for pairs in index.pairs(queries, among):
            assert np.isin(pairs.points, among).all()
            found[pairs.queries, pairs.points] = pairs.distances
        assert np.array_equal(found[:, among], np.where(distances <= limit, distances, np.inf))


def embeddings(n, width, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, width)) / np.arange(1, width + 1) ** 0.7
    points[::7] = points[1::7][0] + rng.normal(size=points[::7].shape) * 1e-4
    return (points @ np.linalg.qr(rng.normal(size=(width, width)))[0]).astype(np.float32)


@pytest.mark.parametrize("name", ["euclidean", "cosine"])
@pytest.mark.parametrize("width", [1, 3, 17, 75])
def test_vectors(name, width):
    check(name, embeddings(2300, width))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * np.float32(1e-30),
        lambda x: x * np.float32(1e30),
        lambda x: x.astype(np.float64) + 1e9,
        lambda x: np.round(x * 3),
        lambda x: np.vstack([x, x[:1] * 1e12]),
        lambda x: x + np.float32(1e4) * (np.arange(len(x)) % 2)[:, None].astype(np.float32),
    ],
)
def test_vectors_at_awkward_scales(change):
    check("euclidean", change(embeddings(2300, 40)), (0, 0.01))


def test_a_processor_that_cannot_multiply_bytes(monkeypatch):
    check("cosine", embeddings(200, 40), (0,))
    monkeypatch.setattr(simd, "BYTE_LIMIT", 0)
    check("cosine", embeddings(2300, 40), (0, 0.01))


def test_axes_shorten_sketches_and_leave_few_distances_to_compute(monkeypatch):
    points, computed = embeddings(14_000, 128)[1::7].repeat(2, axis=0), []
    exact = vectors.Vectors.distances
    monkeypatch.setattr(
        vectors.Vectors, "distances", lambda *it: computed.append(len(it[2])) or exact(*it)
    )
    assert projection.Projection.fitted(points[::-1][:2048], 0.3).axes.shape[1] <= 32
    places, metric = np.arange(len(points)), metrics.resolve("euclidean")
    index = vectors.VectorRanges.of(metric, points, places, np.float32(0.3), Workspace())
    assert sum(len(it.points) for it in index.pairs(points[:500], places)) == 1000
    assert sum(computed) < 0.002 * 500 * len(points)
    assert not vectors.VectorRanges.of(metric, points, places, np.float32(3), Workspace())


def fingerprints(width, density):
    rng = np.random.default_rng(0)
    bits = rng.random((300, width)) < density * rng.uniform(0, 2, (300, 1))
    return bits[rng.integers(300, size=2500)] ^ (rng.random((2500, width)) < density / 20)


@pytest.mark.parametrize("name", ["hamming", "jaccard"])
@pytest.mark.parametrize(("width", "density"), [(64, 0.5), (64, 0.02), (1088, 0.03)])
def test_bits(name, width, density):
    bits = fingerprints(width, density)
    check(name, np.packbits(bits, axis=1).view(np.uint64), (0, 0.003, 0.02, 1))
    check(name, sparse.csr_array(bits, dtype=np.float32), (0, 0.003))


def spellings(letters, longest):
    rng, found = np.random.default_rng(0), []
    words = ["".join(rng.choice(list(letters), rng.integers(longest))) for _ in range(300)]
    for word in words * 8:
        for _ in range(rng.integers(4)):
            at = rng.integers(len(word) + 1)
            word = word[:at] + rng.choice(["", *letters[:2]]) + word[at + rng.integers(2) :]
        found.append(word)
    return pa.array(found, pa.large_string())


@pytest.mark.parametrize(("letters", "longest"), [("ACGT", 90), ("é😀abcdefß中文 \0", 25)])
def test_edits(letters, longest):
    check("levenshtein", spellings(letters, longest), (0, 0.001, 0.003, 0.01, 0.3))


@pytest.mark.parametrize("name", ["jaccard", "levenshtein"])
def test_signatures_leave_few_distances_to_compute(monkeypatch, name):
    points, limit = np.packbits(fingerprints(1024, 0.05), axis=1).view(np.uint64), 0.3
    if name == "levenshtein":
        points, limit = spellings("ACGT", 300), 3
    metric, places, computed = metrics.resolve(name), np.arange(count(points)), []
    exact = (kind := range_index(metric))._distances
    monkeypatch.setattr(kind, "_distances", lambda *it: computed.append(len(it[2])) or exact(*it))
    monkeypatch.delattr(signatures.SignatureIndex, "_all_pairs")
    list(kind(metric, points, places, np.float32(limit), Workspace()).pairs(points[:200], places))
    assert 200 <= sum(computed) < 0.01 * 200 * len(places)
