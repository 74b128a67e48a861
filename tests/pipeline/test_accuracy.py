"""A few of the labelled sets. benchmarks/study.py runs them all."""

import gzip

import numpy as np
import pytest

import distlm
from tests.data import blobs, error, labelled_proteins, shared


def vectors(name):
    lines = gzip.decompress(shared(f"data/vectors/{name}.truth.tsv.gz").read_bytes()).splitlines()
    return shared(f"data/vectors/{name}.csv.gz"), [line.split(b"\t")[1] for line in lines]


def test_pfam_from_a_fifth_of_the_sequences():
    _, sequences, truth = labelled_proteins("pfam/pfam-09")
    fitted = np.random.default_rng(0).random(len(truth)) < 0.2
    run = distlm.cluster(np.array(sequences)[fitted], 8)
    assert error(truth[fitted], run.labels) < 0.005
    assert run.warnings == []
    assert run.queries <= 40 * 8
    assert error(truth[~fitted], run.assign(np.array(sequences)[~fitted]).labels) < 0.005


def test_shuffled_sequences_do_no_harm_and_stand_out():
    _, sequences, truth = labelled_proteins("pfam/pfam-03", 8000)
    rng = np.random.default_rng(0)
    junk = ["".join(rng.permutation(list(sequence))) for sequence in sequences[::20]]
    run = distlm.cluster(sequences + junk, 8)
    assert error(truth, run.labels[:8000]) < 0.005
    assert np.mean(run.confidence[8000:] < np.quantile(run.confidence[:8000], 0.05)) > 0.9


def test_remote_homologs():
    sets = [labelled_proteins(f"scop/scop-{number:02d}") for number in range(1, 11)]
    assert np.median([error(truth, distlm.cluster(s, 8).labels) for _, s, truth in sets]) <= 0.15


@pytest.mark.parametrize("name", ["spiral", "atom", "chainlink", "ring"])
def test_shapes_that_kmeans_cannot_find(name):
    file, truth = vectors(name)
    run = distlm.cluster(file, len(set(truth)))
    assert error(truth, run.labels) < 0.02
    assert run.warnings == []


@pytest.mark.parametrize("name", ["s1", "r15", "hepta", "tetra", "unbalance"])
def test_choosing_k(name):
    file, truth = vectors(name)
    run = distlm.cluster(file, "auto")
    scores = run.info["k_scores"]
    assert run.k == len(set(truth)) == int(max(scores, key=scores.get))
    assert run.warnings == []


def test_outliers_finds_the_requests_with_no_intent():
    lines = gzip.decompress(shared("data/embeddings/clinc150.truth.tsv.gz").read_bytes()).decode()
    truth = dict(line.split("\t") for line in lines.splitlines())
    rows = distlm.cluster(shared("data/embeddings/clinc150.parquet"), outliers=True).to_arrow()
    is_stray = np.array([not truth[id] for id in rows["id"].to_pylist()])
    is_out = rows["cluster"].to_numpy() < 0
    assert is_out[is_stray].mean() >= 0.6
    assert is_out[~is_stray].mean() <= 0.05


def warnings_of(points, k):
    return " ".join(distlm.cluster(points, k).warnings)


@pytest.mark.parametrize(("width", "k"), [(2, 5), (2, "auto"), (20, 3), (20, "auto"), (99, "auto")])
def test_uniform_noise_is_called_so(width, k):
    assert "No clear structure" in warnings_of(np.random.default_rng(0).random((800, width)), k)


def test_the_other_warnings():
    points, truth = blobs(600, k=6)
    assert warnings_of(points, 6) == warnings_of(blobs(2000, k=2, width=3)[0], 2) == ""
    assert "more groups than k = 3: the clearest cut is into 6" in warnings_of(points, 3)
    lopsided = np.concatenate([points[truth == 0], points[truth == 1][:4] * 3])
    assert "One cluster holds 9" in warnings_of(lopsided, 2)
    rng = np.random.default_rng(0)
    junk = ["".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 90)) for _ in range(500)]
    assert "near no landmark" in warnings_of(labelled_proteins("pfam/pfam-09", 1000)[1] + junk, 8)
