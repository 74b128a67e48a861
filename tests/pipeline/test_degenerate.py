import numpy as np
import pytest

import distlm
from tests.data import AMINO_ACIDS, blobs, error, families, write_fasta

METHODS = ["auto", "expand", "graph", "paper"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("data", [blobs(12)[0], families(12)[0]], ids=["vectors", "proteins"])
def test_k_of_one_k_of_n_and_n_of_one(method, data):
    assert distlm.cluster(data, 1, method=method).labels.max() == 0
    assert sorted(distlm.cluster(data, 12, method=method, shards=3).labels) == list(range(12))
    assert distlm.cluster(data[:1], 1, method=method, shards=3).labels.tolist() == [0]


@pytest.mark.parametrize("n", range(1, 10))
def test_every_k_on_tiny_inputs(n):
    for data in (blobs(n)[0], families(n)[0]):
        for k in range(1, n + 1):
            assert len(set(distlm.cluster(data, k).labels) - {-1}) == k
    assert 1 <= distlm.cluster(blobs(n)[0], "auto").k <= n
    sequences, truth = families(n)
    assert distlm.cluster(sequences, "auto").k == np.sum(np.bincount(truth) > 1)


@pytest.mark.parametrize("k", [0, -2, 13])
def test_k_out_of_range_names_both_numbers(k):
    with pytest.raises(distlm.InputError, match=rf"k = {k} .*12"):
        distlm.cluster(blobs(12)[0], k)


@pytest.mark.parametrize("method", METHODS)
def test_fewer_distinct_points_than_k(method):
    truth = np.arange(90) % 3
    run = distlm.cluster(truth[:, None] * [1.0, 2.0], 5, method=method, shards=2)
    assert run.k == 3
    assert error(truth, run.labels) == 0
    assert "only 3 distinct points" in run.warnings[0]


def test_a_sorted_file_is_as_accurate_as_a_shuffled_one():
    points, truth = blobs(3000, k=12)
    order = np.random.default_rng(0).permutation(3000)
    assert error(truth, distlm.cluster(points, 12, landmarks=60).labels) == 0
    assert error(truth[order], distlm.cluster(points[order], 12, landmarks=60).labels) == 0


def test_odd_proteins_twins_and_repeated_ids(tmp_path):
    sequences, truth = families(90)
    long = "".join(np.random.default_rng(0).choice(AMINO_ACIDS, 35_000))
    odd = ["ACGTTGCAAC", "MKVLA", "Q" * 300, long, "", "Q" * 300, *sequences[::10]]
    ids = ["twice", *map(str, range(len(odd) + 88)), "twice"]
    file = write_fasta(tmp_path / "a.fa", odd + sequences, ids)
    run = distlm.cluster(file, 3, shards=4, landmarks=20)
    labels = run.labels
    assert run.to_arrow()["id"].to_pylist() == ids
    assert labels[4] == -1
    assert labels[2] == labels[5]
    assert np.array_equal(labels[6 : len(odd)], labels[len(odd) :: 10])
    assert error(truth, labels[len(odd) :]) == 0
    assert any("'twice'" in warning for warning in run.warnings)


def test_five_hundred_clusters():
    points, truth = blobs(10_000, k=500, width=16)
    assert error(truth, distlm.cluster(points, 500).labels) < 0.01
