import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import distlm
from distlm.core.errors import InputError
from distlm.pipeline.job import open_input
from distlm.sources import ReadOptions
from tests.data import blobs, error
from tests.metrics.cases import all_pairs, solved
from tests.s3 import FaultyProxy

OPTIONS = {"metric": "precomputed", "backend": "local", "shards": 2}


def matrix(n=120):
    points, truth = blobs(n)
    return cdist(points, points), truth


def test_every_form_gives_the_rows_of_the_matrix(tmp_path):
    values = np.random.default_rng(0).random((30, 30))
    values[3, 4], values[5, 6], values[0, 0] = np.inf, -0.0, 0
    names = [f"id_{i}" for i in range(30)]
    np.save(tmp_path / "c.npy", values.astype(">f8"))
    np.save(tmp_path / "f.npy", np.asfortranarray(values))
    (tmp_path / "c.npy.gz").write_bytes(gzip.compress((tmp_path / "c.npy").read_bytes()))
    np.savetxt(tmp_path / "bare.txt", values)
    pd.DataFrame(values).to_csv(tmp_path / "numbered.csv")
    pd.DataFrame(values).add_prefix("p").to_parquet(tmp_path / "a.parquet")
    forms = [values, values.tolist(), pd.DataFrame(values, names, names), *tmp_path.iterdir()]
    for form in forms:
        assert np.array_equal(all_pairs(form, "precomputed", 3), values.astype(np.float32))


def test_planted_with_infinities_and_ids(tmp_path):
    values, truth = matrix()
    values[truth[:, None] != truth] = np.inf
    names = [f"p{i}" for i in range(len(values))]
    pd.DataFrame(values, names, names).to_csv(tmp_path / "d.csv")
    for form in (tmp_path / "d.csv", pd.DataFrame(values, names, names)):
        assert solved(form, truth, "precomputed").to_arrow()["id"].to_pylist() == names


def test_only_landmark_rows_of_an_npy_file_are_read(tmp_path):
    values, _ = matrix()
    run = distlm.cluster(values, 4, tmp_path / "run", landmarks=20, **OPTIONS)
    used = pd.read_parquet(tmp_path / "run/model/landmarks.parquet")["row"]
    values[np.setdiff1d(np.arange(1, len(values)), used)] = np.nan
    np.save(tmp_path / "d.npy", values)
    again = distlm.cluster(tmp_path / "d.npy", 4, landmarks=20, **OPTIONS)
    assert np.array_equal(again.labels, run.labels)
    with pytest.raises(InputError, match=r"d.npy, row \d+, column 0: nan is no distance"):
        distlm.cluster(tmp_path / "d.npy", 4, landmarks=20, seed=1, **OPTIONS)


def test_from_an_unreliable_object_store(s3):
    values, truth = matrix(1500)
    url = f"{s3.new_bucket()}/d.npy"
    with s3.fs.open(url, "wb") as file:
        np.save(file, values.astype(np.float32))
    with FaultyProxy(s3, rate=0.1) as proxy:
        run = distlm.cluster(url, 4, landmarks=20, storage_options=proxy.options, **OPTIONS)
    assert error(truth, run.labels) == 0
    assert proxy.injected
    assert proxy.bytes_served < 0.05 * 4 * values.size


def test_neither_a_shard_nor_the_run_holds_the_whole_matrix(tmp_path):
    values, _ = matrix(600)
    with open_input(values, "precomputed", ReadOptions()) as (source, metric):
        for split in source.splits(4):
            assert len(pickle.dumps((split, metric))) < 0.26 * values.nbytes
    run = distlm.cluster(values, 4, tmp_path, landmarks=20, **OPTIONS)
    assert len(pickle.dumps(run)) < 0.02 * values.nbytes
    assert sum(file.stat().st_size for file in tmp_path.rglob("*.*")) < 0.02 * values.nbytes


def test_new_points_are_rows_of_distances_to_the_old(tmp_path):
    points, truth = blobs(2700)
    old, new = points[::27], points
    run = distlm.cluster(cdist(old, old), 4, tmp_path / "run", **OPTIONS)
    np.save(tmp_path / "new.npy", cdist(new, old))
    for holder, data in (
        (run, cdist(new, old)),
        (distlm.load(tmp_path / "run"), tmp_path / "new.npy"),
    ):
        labels = holder.assign(data, backend="local", shards=2).labels
        assert error(truth, labels) == 0
        assert np.array_equal(labels[::27], run.labels)
    with pytest.raises(InputError, match="a column for each of the run's 100 points"):
        run.assign(np.ones((5, 5)), backend="local")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d[:, 1:], "120 rows and 119 columns.*square"),
        (lambda d: np.where(d == d[7, 9], np.nan, d), "row 7, column 9: nan is no distance"),
        (lambda d: np.where(d == d[7, 9], -1, d), "row 7, column 9: -1.0 is no distance"),
        (lambda d: np.exp(-d), "similarities"),
        (sparse.csr_array, "absent entry"),
    ],
)
def test_refusals(spoil, message):
    with pytest.raises(InputError, match=message):
        distlm.cluster(spoil(matrix()[0]), 4, **OPTIONS)


def test_more_shards_than_points():
    run = distlm.cluster([[0, 1, 9], [1, 0, 9], [9, 9, 0]], 2, **OPTIONS | {"shards": 5})
    assert run.labels.tolist() == [0, 0, 1]
