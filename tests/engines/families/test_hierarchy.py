import numpy as np
import pytest
from scipy import sparse

from distlm.engines.common.graph import Graph
from distlm.engines.families import markov, parameters
from distlm.engines.families.hierarchy import hierarchy
from tests.data import error


def graph_of(matrix):
    upper = sparse.triu(sparse.csr_array(matrix)).tocoo()
    return Graph(upper.shape[0], upper.row.astype(int), upper.col.astype(int), upper.data)


def planted(sizes, seed=0, noise=0.01):
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    inside = truth[:, None] == truth
    matrix = rng.random(inside.shape) * np.where(
        inside, 1, noise * (rng.random(inside.shape) < 0.1)
    )
    return matrix + matrix.T + np.eye(len(truth)), truth


@pytest.mark.parametrize("seed", range(3))
def test_markov_clustering_equals_the_dense_one_in_blocks_of_any_size(seed, monkeypatch):
    matrix, truth = planted([30, 12, 7, 3, 2, 1], seed)
    flow = matrix / matrix.sum(axis=1, keepdims=True)
    for _ in range(100):
        flow = (flow @ flow) ** 1.4
        flow /= flow.sum(axis=1, keepdims=True)
    found = markov.markov_clusters(sparse.csr_array(matrix))
    assert error(flow.argmax(axis=1), found) == error(truth, found) == 0
    monkeypatch.setattr(markov, "_PRODUCTS", 500)
    assert np.array_equal(markov.markov_clusters(sparse.csr_array(matrix)), found)


def test_components_are_clustered_alike_in_any_bundles(monkeypatch):
    blocks = [planted([9, 4, 2], seed)[0] for seed in range(6)]
    order = np.random.default_rng(0).permutation(90)
    links = sparse.block_diag([sparse.csr_array(it) for it in blocks], format="csr")[order][
        :, order
    ]
    together = markov.markov_clusters(links)
    monkeypatch.setattr(parameters, "BUNDLE", 20)
    assert np.array_equal(markov.markov_clusters(links), together)
    assert together.max() + 1 == 18


def test_every_k_is_reached_in_nested_levels():
    graph = graph_of(planted([12, 7, 3, 2, 1, 1])[0])
    for k in range(1, graph.size + 1):
        found = hierarchy(graph, k)[0]
        assert len(set(found.numbers) - {-1}) == k
        for coarse, fine in zip(found.clusters, found.clusters[1:], strict=False):
            assert len(set(zip(fine, coarse, strict=True))) == len(set(fine))


def test_a_tight_branch_joins_its_family_before_two_large_families_merge():
    matrix = np.diag([4000.0, 2500, 1800, 240])
    matrix[0, 1], matrix[2, 3] = 27, 0.6
    found = hierarchy(graph_of(matrix), 3)[0]
    assert error([0, 1, 2, 2], found.numbers) == 0


def test_two_hundred_thousand_landmarks():
    pairs = sparse.kron(sparse.eye_array(100_000), [[1.0, 0.9], [0.9, 1.0]])
    found = hierarchy(graph_of(pairs), 150_000)[0]
    assert {100_000, 150_000, 200_000} == set(found.clusters.max(axis=1) + 1)
