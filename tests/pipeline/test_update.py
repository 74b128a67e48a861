"""Adding records to a finished run."""

import pickle
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rapidfuzz.distance import Levenshtein
from scipy import sparse
from scipy.spatial.distance import cdist

import distlm
from distlm.cli.main import main
from distlm.pipeline.checkpoints import Checkpoints
from tests.data import blobs, error, families, write_fasta

STORED = Path(__file__).parents[1] / "store"
LOCAL = {"backend": "local"}


def held_back(data, truth, classes):
    """The old records, the new ones, and the classes of both: some whole, and a fifth of others."""
    is_new = np.isin(truth, classes) | (np.arange(len(truth)) % 5 == 0)
    data = data if isinstance(data, np.ndarray) else np.array(data, object)
    old, new = (it if it.ndim == 2 else list(it) for it in (data[~is_new], data[is_new]))
    return old, new, np.append(truth[~is_new], truth[is_new])


VECTORS = held_back(*blobs(900, k=6), [1, 4])
PROTEINS = held_back(*families(150, k=6, change=0.2), [1, 4])
CASES = {
    "communities": (*VECTORS, {}),
    "families": (*PROTEINS, {}),
    "radius": (*VECTORS, {"radius": 4.0}),
    "identity": (*PROTEINS, {"identity": 0.65, "coverage": 0.5}),
    "few proteins with k": (*PROTEINS, {"k": 4}),
}


def by_level(run):
    return np.array([run.level(k).labels for k in run.levels])


def assert_extends(updated, run):
    before, now = by_level(run), by_level(updated)
    assert np.array_equal(np.where(before >= 0, now[:, : run.n], -1), before)
    assert updated.to_arrow()["row"].to_pylist() == list(range(updated.n))
    for k, labels in zip(updated.levels, now, strict=True):
        assert updated.level(k).cluster_sizes == np.bincount(labels + 1)[1:].tolist()
    for coarse, fine in pairwise(now):
        assert len(set(zip(coarse[fine >= 0], fine[fine >= 0], strict=True))) == fine.max() + 1


@pytest.mark.parametrize("name", CASES)
def test_old_records_keep_their_numbers_and_new_classes_get_the_next(name, tmp_path):
    old, new, truth, options = CASES[name]
    run = distlm.cluster(old, out=tmp_path / "old", shards=2, **LOCAL, **options)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    run.update(new, tmp_path / "new", shards=3, **LOCAL)
    assert before == {file: file.read_bytes() for file in (tmp_path / "old").rglob("*.*")}
    updated = distlm.load(tmp_path / "new")
    assert_extends(updated, run)
    in_memory = distlm.cluster(old, shards=3, **LOCAL, **options).update(new, shards=1, **LOCAL)
    shutil.rmtree(tmp_path / "old")

    assert updated.to_arrow() == in_memory.to_arrow()
    assert updated.describe() == in_memory.describe()
    assert updated.to_arrow()["id"][-1].as_py() == str(len(truth) - 1)
    assert updated.labels[np.isin(truth, [1, 4])].min() >= run.k
    assert updated.cluster_sizes[run.k :] == sorted(updated.cluster_sizes[run.k :], reverse=True)
    assert updated.labels[list(map(int, updated.representatives))].tolist() == [*range(updated.k)]
    assert np.array_equal(updated.assign(new, **LOCAL).labels, updated.labels[run.n :])
    if name not in ("radius", "identity"):
        assert error(truth, updated.labels) == 0
    again = updated.update(new, **LOCAL)
    assert_extends(again, updated)
    assert np.array_equal(again.labels[updated.n :], updated.labels[run.n :])


def edits(a, b):
    return np.array([[Levenshtein.distance(x, y) for y in b] for x in a])


@pytest.mark.parametrize(
    ("data", "measure", "options"),
    [
        (blobs(500, width=3)[0], cdist, {"radius": 1.5}),
        (families(150, change=0.1)[0], edits, {"radius": 20, "metric": "levenshtein"}),
    ],
)
def test_a_radius_holds_for_the_whole(data, measure, options):
    run = distlm.cluster(data[::3], **LOCAL, **options)
    run = run.update(data[1::3], shards=2, **LOCAL).update(data[2::3], **LOCAL)
    whole = [*data[::3], *data[1::3], *data[2::3]]
    chosen = [whole[int(id)] for id in run.representatives]
    assert len(run.info["update"]["growth"]) < run.k < run.n
    assert measure(whole, chosen)[np.arange(run.n), run.labels].max() <= options["radius"]
    assert measure(chosen, chosen)[np.triu_indices(run.k, 1)].min() > options["radius"]


@pytest.mark.parametrize("options", [{}, {"identity": 0.6, "coverage": 0.5, "min_cluster_size": 2}])
def test_a_lone_record_joins_its_new_relatives(options):
    sequences, truth = families(60, change=0.1)
    first = int(np.argmax(truth == 2))
    run = distlm.cluster(sequences[: first + 1], **LOCAL, **options)
    assert (run.k, run.labels[-1]) == (2, -1)
    assert error(truth, run.update(sequences[first + 1 :], **LOCAL).labels) == 0


def test_much_more_of_one_old_class_makes_no_cluster():
    points, truth = blobs(6000, k=4)
    run = distlm.cluster(points[::20], **LOCAL)
    updated = run.update(points[truth == 1] + 1e-3, **LOCAL)
    assert (updated.k, len(updated._result.model.rows)) == (4, len(run._result.model.rows))
    assert sorted(updated.info["update"]["growth"]) == [0, 0, 0, np.sum(truth == 1)]
    assert "anew would be better" in updated.warnings[-1]


def test_clusters_that_new_records_bridge_are_named_and_stay_apart():
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0], [6, 0], [60, 0], [0, 60], [60, 60]])
    run = distlm.cluster(np.repeat(centres, 80, 0) + rng.normal(0, 0.5, (400, 2)), 5, **LOCAL)
    updated = run.update(rng.normal([3, 0], [2, 0.5], (300, 2)), **LOCAL)
    assert updated.info["update"]["linked"] == [sorted(run.labels[[0, 80]])]
    assert_extends(updated, run)


def test_the_command_says_what_changed(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old, new, _ = PROTEINS
    write_fasta(tmp_path / "a.fa", old)
    write_fasta(
        tmp_path / "b.fa", [*new, ""], [f"s{len(old) - 2 + i} novel" for i in range(len(new) + 1)]
    )
    assert main(["cluster", "a.fa", "-o", "old", "--quiet"]) == 0
    assert main(["update", "old", "b.fa", "-o", "new"]) == 0
    log, run = capsys.readouterr().err, distlm.load("new")
    said = f"added {len(new) + 1} records and 2 clusters (4 to 5)"
    assert all(it in log for it in (said, "4 old clusters grew", "2 new records have ids"))
    assert said in Path(run.report()).read_text()
    assert [(it["start"], it["stop"]) for it in run.info["input"]["files"]] == [
        (0, len(old)),
        (len(old), run.n),
    ]
    assert (run.info["invalid"], run.labels[-1]) == (1, -1)
    run.export("mmseqs", "pairs")
    assert len(Path("pairs").read_text().splitlines()) == run.n


def test_the_exports_of_a_threshold_cover_both_inputs(tmp_path):
    sequences = families(40, change=0.05)[0]
    for name, part in (("a", sequences[:20]), ("b", sequences[20:])):
        write_fasta(tmp_path / f"{name}.fa", part, [f"{name}{i} x;size=3" for i in range(20)])
    how = {"identity": 0.8, "coverage": 0.5, "order": "abundance"}
    distlm.cluster(tmp_path / "a.fa", out=tmp_path / "old", **how, **LOCAL)
    run = distlm.load(tmp_path / "old").update(tmp_path / "b.fa", tmp_path / "new", **LOCAL)
    for format in ("counts", "uc", "unique"):
        run.export(format, tmp_path / format)
    counts = pd.read_csv(tmp_path / "counts", sep="\t", index_col=0)
    assert counts.sum().to_dict() == {"a": 60, "b": 60}
    assert (tmp_path / "uc").read_text().count("\n") == 40 + run.k
    assert set(pd.read_parquet(tmp_path / "unique")["id"]) == set(run.representatives)


@pytest.mark.parametrize("name", ["families", "radius"])
def test_a_stopped_update_continues_to_the_same_labels(name, moto, monkeypatch, capsys):
    old, new, _, options = CASES[name]
    bucket, how = moto.new_bucket(), {"storage_options": moto.options, **LOCAL}
    run = distlm.cluster(old, **LOCAL, **options)
    save = Checkpoints.save_if_due

    def stop(checkpoints):
        save(checkpoints)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "save_if_due", stop)
        run.update(new, f"{bucket}/new", shards=2, checkpoint_seconds=1e-9, **how)
    resumed = run.update(new, f"{bucket}/new", shards=1, quiet=False, **how)
    assert "Continuing from a checkpoint" in capsys.readouterr().err
    assert resumed.to_arrow() == run.update(new, **LOCAL).to_arrow()


def test_on_ray(ray_cluster, tmp_path):
    old, new, _ = PROTEINS
    run = distlm.cluster(old, out=tmp_path / "old", **LOCAL)
    updated = run.update(new, tmp_path / "new", backend="ray", shards=3)
    assert updated.to_arrow() == run.update(new, **LOCAL).to_arrow()


@pytest.mark.parametrize(
    "name",
    [
        *(f"format_1/{name}" for name in ("vectors", "proteins")),
        *(f"format_2/{name}" for name in ("vectors", "text", "families", "identity", "radius")),
    ],
)
def test_runs_of_earlier_releases(name, tmp_path):
    run = distlm.load(STORED / name)
    is_vectors = name.endswith(("vectors", "radius"))
    new = blobs(40, k=1, width=3)[0] + 99 if is_vectors else families(40, 1, seed=5, change=0.1)[0]
    run.update(new, tmp_path, **LOCAL)
    updated = distlm.load(tmp_path)
    assert_extends(updated, run)
    assert updated.labels[run.n :].min() >= run.k
    assert updated.describe()["size"].to_pylist() == updated.cluster_sizes


def test_sparse_vectors_may_follow_dense_ones():
    old, new, truth = VECTORS
    updated = distlm.cluster(old, **LOCAL).update(sparse.csr_array(new), **LOCAL)
    assert error(truth, updated.labels) == 0


def test_refusals(tmp_path):
    points = VECTORS[0][::5]
    run = distlm.cluster(points, 4, tmp_path, **LOCAL)
    matrix = cdist(points, points)
    for action, words in [
        (lambda: run.update(points, tmp_path), "holds the run itself"),
        (lambda: run.update(points[:, :3]), "of width 3"),
        (lambda: distlm.cluster(PROTEINS[0]).update(["ACGT" * 50] * 3), "holds nucleotide"),
        (lambda: run.assign(points).update(points), "has labels only"),
        (lambda: distlm.load(STORED / "format_2/expand").update(points), "paper's method"),
        (lambda: distlm.cluster(matrix, 4, metric="precomputed").update(matrix), "precomputed"),
    ]:
        with pytest.raises(distlm.InputError, match=words):
            action()


def test_partial_fit():
    old, new, truth = VECTORS
    model = distlm.LandmarkClustering(4, **LOCAL).partial_fit(old)
    first = model.labels_
    model = pickle.loads(pickle.dumps(model)).partial_fit(new[::2]).partial_fit(new[1::2])
    assert np.array_equal(model.labels_[: len(old)], first)
    assert (len(model.labels_), model.n_clusters_) == (len(truth), 6)
    assert error(truth, pickle.loads(pickle.dumps(model)).predict(np.vstack([old, new]))) == 0
