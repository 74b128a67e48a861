"""What a run says about its input: columns that drown the others, and each file's rows."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import distlm
from distlm.core.wording import counted
from tests.data import blobs, error

POINTS, TRUTH = blobs(90, k=3)


def run(data, *out, k=3, **options):
    return distlm.cluster(data, k, *out, backend="local", quiet=True, **options)


def test_a_column_that_carries_the_distance_is_named():
    sizes = np.random.default_rng(0).random(90) * 1e5
    table = pa.table({f"x{j}": list(c) for j, c in enumerate(POINTS.T)} | {"size": sizes})
    (warning,) = (w for w in run(table, shards=1).warnings if "squared distance" in w)
    assert warning.startswith("Column 'size' carries 100.0%")
    assert warning in run(table, shards=3).warnings
    for matrix in (np.c_[sizes, POINTS], sparse.csr_array(np.c_[sizes, POINTS])):
        assert run(matrix, metric="euclidean").warnings[0].startswith("Position 0 of the vectors")
    assert not run(table.drop_columns("size")).warnings


@pytest.mark.parametrize(("order", "numbers"), [(None, [1, 10, 2]), ("numeric", [1, 2, 10])])
def test_each_file_s_rows_are_recorded(tmp_path, order, numbers):
    parts = dict(zip((1, 2, 10), np.split(np.arange(90), [20, 50]), strict=True))
    for number, rows in parts.items():
        np.save(tmp_path / f"e_{number}.npy", POINTS[rows])
    # The second run finds the first one's output among its input.
    for _ in range(2):
        found = run(tmp_path, tmp_path / "out", file_order=order, shards=2, overwrite=True)
        assert len(found.warnings) == (order is None)
        for file, number in zip(found.info["input"]["files"], numbers, strict=True):
            assert file["name"] == str(tmp_path / f"e_{number}.npy")
            assert file["stop"] - file["start"] == len(parts[number])
        assert error(TRUTH[np.concatenate([parts[n] for n in numbers])], found.labels) == 0


def test_counts_agree_with_their_words():
    assert [counted(n, "entry") for n in (1, 2000)] == ["1 entry", "2,000 entries"]
    assert counted(0, "class") == "0 classes"
    for n_bad, words in ((1, "1 invalid record was"), (2, "2 invalid records were")):
        data = np.r_[POINTS, POINTS[:n_bad] * np.nan]
        assert run(data, on_invalid="skip").warnings[0].startswith(words)
    assert "1 distinct point, so there is 1 cluster, not 3" in run(np.ones((5, 2))).warnings[0]
