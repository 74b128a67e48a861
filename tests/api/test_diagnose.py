"""The separation test, against the full matrix of distances."""

import json
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import distlm
from distlm.cli.main import main
from tests.data import blobs, families, write_fasta

POINTS, TRUTH = blobs(150, k=3, spread=1.5)


def everything(found):
    return [found.summary(), *(a.tolist() for a in (found.rows, found.within, found.between))]


@pytest.mark.parametrize("metric", ["euclidean", "precomputed"])
def test_it_matches_the_full_matrix_for_any_shards(metric):
    matrix = cdist(POINTS, POINTS)
    data = matrix if metric == "precomputed" else POINTS
    found = distlm.diagnose(data, TRUTH, samples=30, metric=metric, shards=1)
    assert found.classes.tolist() == ["0"] * 30 + ["1"] * 30 + ["2"] * 30
    for row, within, between in zip(found.rows, found.within, found.between, strict=True):
        kin = np.equal(TRUTH, TRUTH[row])
        assert between == pytest.approx(matrix[row, ~kin].min(), rel=1e-5)
        kin[row] = False
        assert within == pytest.approx(
            np.quantile(matrix[row, kin], 0.5, method="higher"), rel=1e-5
        )
    assert 0 < found.summary()["separated"] < 1
    assert found.broken == 0 < found.triples == found.finite_triples
    again = distlm.diagnose(data, TRUTH, samples=30, metric=metric, shards=7)
    assert everything(again) == everything(found)


def test_one_query_for_each_sampled_point():
    sizes = []

    def near(query, points):
        sizes.append(len(points))
        return np.abs(points - query).sum(axis=1)

    found = distlm.diagnose(POINTS, TRUTH, samples=4, metric=near, shards=3)
    assert sum(sizes) / len(POINTS) == found.summary()["queries"] == 12
    assert set(distlm.diagnose(POINTS, TRUTH, samples=4, seed=1).rows) != set(found.rows)


def test_broken_triples_are_counted_with_and_without_infinite_sides():
    matrix = cdist(POINTS[::10], POINTS[::10], "sqeuclidean")
    matrix[matrix > np.quantile(matrix, 0.8)] = np.inf
    found = distlm.diagnose(matrix, TRUTH[::10], metric="precomputed")
    a, b, c = np.array(list(combinations(range(15), 3))).T
    short, middle, long = np.sort([matrix[a, b], matrix[b, c], matrix[a, c]], axis=0)
    broken, finite = long > short + middle, np.isfinite(long)
    assert (found.triples, found.broken) == (len(a), broken.sum())
    assert (found.finite_triples, found.finite_broken) == (finite.sum(), broken[finite].sum())
    assert 0 < found.finite_broken < found.broken


def test_points_on_a_line_break_nothing():
    line = np.random.default_rng(0).random((60, 1))
    assert distlm.diagnose(line, line[:, 0] > 0.5).broken == 0


def test_records_with_no_class_or_no_point_are_left_out():
    points = np.array([[0.0], [1.0], [np.nan], [1.5], [10.0], [12.0], [30.0]])
    truth = ["a", "a", "a", None, "b", "b", "alone"]
    found = distlm.diagnose(points, truth, on_invalid="skip", shards=9)
    assert found.rows.tolist() == [0, 1, 4, 5]
    assert (found.within.tolist(), found.between.tolist()) == ([1, 1, 2, 2], [10, 9, 9, 11])


@pytest.fixture
def files(tmp_path):
    sequences, truth = families(60)
    (tmp_path / "truth.tsv").write_text("".join(f"s{i}\t{c}\n" for i, c in enumerate(truth)))
    return write_fasta(tmp_path / "in.fa", sequences), tmp_path / "truth.tsv", truth


def test_every_form_of_truth(files, tmp_path):
    fasta, file, truth = files
    run = distlm.cluster(fasta, 3, out=tmp_path / "run")
    expected = distlm.diagnose(fasta, truth, samples=5)
    assert expected.summary()["separated"] == 1
    for form in (file, {f"s{i}": c for i, c in enumerate(truth)}, run, tmp_path / "run"):
        found = distlm.diagnose(fasta, form, samples=5, shards=2)
        assert everything(found)[1:] == everything(expected)[1:]


def test_the_command(files, tmp_path, capsys):
    command = ["diagnose", str(files[0]), "--truth", str(files[1]), "--samples", "5"]
    assert main([*command, "--plot", str(tmp_path / "plots" / "a.PNG")]) == 0
    assert "100.0% of 15 sampled points" in capsys.readouterr().out
    assert (tmp_path / "plots" / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["classes"]["0"]["sampled"] == 5
    assert main([*command, "--plot", str(tmp_path / "a.txt")]) == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("k", [2, 12])
def test_infinite_distances_and_odd_names_can_be_shown(k):
    classes = np.repeat([f"_$x^{{{i}$" for i in range(k)], 2)
    matrix = np.where(classes[:, None] == classes, 1 - np.eye(2 * k), np.inf)
    found = distlm.diagnose(matrix, classes, metric="precomputed")
    assert json.loads(json.dumps(found.summary(), allow_nan=False))["separated"] == 1
    assert "inf" in str(found)
    ax = found.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert sum(len(dots.get_offsets()) for dots in ax.collections) == 2 * k


@pytest.mark.parametrize(
    ("truth", "samples", "message"),
    [
        (TRUTH, 0, "samples must be a whole number"),
        (TRUTH[1:], 5, "the truth has 149 entries"),
        (TRUTH * 0, 5, "two classes or more"),
        (np.arange(150), 5, "one with two points"),
        ([None] * 150, 5, "two classes or more"),
        ({"x": 1}, 5, "no id in common"),
        (3, 5, "the truth must be"),
    ],
)
def test_refusals(truth, samples, message):
    with pytest.raises(distlm.InputError, match=message):
        distlm.diagnose(POINTS, truth, samples=samples)


def test_ray_gives_the_same(files, ray_cluster):
    fasta, file, _ = files
    local, remote = (distlm.diagnose(fasta, file, backend=b, shards=2) for b in ("local", "ray"))
    assert everything(remote) == everything(local)
