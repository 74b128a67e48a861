"""Files of several arrays, of one array for each record, and of unusual types."""

import gzip
import io
import os
import pickle

import h5py
import ml_dtypes
import numpy as np
import pytest
import safetensors.numpy
import scipy.io
from scipy import sparse

from distlm import InputError
from distlm.sources import open_source
from tests.sources.reading import read, read_splits, refusal, write
from tests.sources.writers import GROUPS, IDS, PROTEINS, VECTORS, X, h5ad, hdf5, saved

ROWS = X.tolist()
SAVERS = {
    "a.npz": lambda arrays: saved(np.savez, **arrays),
    "a.h5": hdf5,
    "a.safetensors": safetensors.numpy.save,
}


@pytest.mark.parametrize("name", SAVERS)
def test_columns_picks_one_of_several_arrays(tmp_path, name):
    arrays = {"train": X, "test": X[:5] + 1, "a": X[:, 0].copy(), "b": np.arange(24) + 100}
    path = write(tmp_path / name, SAVERS[name](arrays))
    message = refusal(path)
    assert all(part in message for part in ("'train' (24, 6)", "'test' (5, 6)", "--columns"))
    records = read(path, columns=("train",), id_column="b")
    assert (records.points, records.ids[3]) == (ROWS, "103")
    assert read(path, columns=("b", "a")).points == np.c_[arrays["b"], X[:, 0]].tolist()
    assert "has no array 'valid'; it has" in refusal(path, columns=("valid",))


def test_anndata_offers_its_other_matrices_and_columns(tmp_path):
    more = {"obsm/X_pca": X[:, :2], "obs/kind/codes": GROUPS, "obs/kind/categories": list("abc")}
    path = write(tmp_path / "a.h5ad", h5ad(X, **more))
    assert "'obsm/X_pca'" in read(path).description.remarks[0]
    records = read(path, columns=("X_pca",), id_column="kind")
    assert (records.points, records.ids) == (X[:, :2].tolist(), ["abc"[g] for g in GROUPS])


def test_a_record_of_another_length_is_invalid(tmp_path):
    arrays = dict(zip(IDS, X, strict=True)) | {"r05": X[5, :4]}
    for id, array in arrays.items():
        write(tmp_path / f"items/{id}/vector.npy", saved(np.save, array))
    for path in (write(tmp_path / "a.h5", hdf5(arrays)), tmp_path / "items"):
        assert "r05" in refusal(path)
        records = read(path, on_invalid="skip")
        assert (records.ids, records.points) == (IDS, [*ROWS[:5], None, *ROWS[6:]])


def test_a_batch_of_one_in_each_file(tmp_path):
    for id, row in zip(IDS, X, strict=True):
        np.save(tmp_path / f"{id}.npy", row[None])
    records = read(tmp_path, [2])
    assert (records.ids, records.points) == (IDS, ROWS)
    np.save(tmp_path / "r01.npy", X[:2])
    assert len(read(tmp_path, [2]).points) == 25


def test_parts_of_one_column_are_not_records(tmp_path):
    for i, part in enumerate(np.split(X[:, 0], 4)):
        np.save(tmp_path / f"part-{i}.npy", part)
    records = read(tmp_path)
    assert records.points == X[:, :1].tolist()
    assert "each number is read as one record" in records.description.warnings[0]


def test_matrices_for_each_record_are_listed_and_refused(tmp_path):
    path = write(tmp_path / "a.h5", hdf5({id: X[: 2 + i] for i, id in enumerate(IDS[:20])}))
    assert "'r01' (3, 6)" in refusal(path)


def test_files_that_may_each_be_one_record_draw_a_warning(tmp_path):
    for i, id in enumerate(IDS[:9]):
        np.save(tmp_path / f"{id}.npy", X[: 2 + i])
    assert "such as its mean" in read(tmp_path, [1]).description.warnings[0]


def test_an_array_that_cannot_be_read_is_not_passed_over_for_lengths(tmp_path):
    ragged = np.array([*ROWS[:-1], [1.0]], object)
    for arrays in ({"out": ragged}, {"out": PROTEINS}, {"embedding": ragged, "boxes": X}):
        path = write(tmp_path / "a.npz", saved(np.savez, **arrays, n_tokens=GROUPS))
        assert f"{next(iter(arrays))!r} holds" in refusal(path)
        assert read(path, [1], columns=("n_tokens",)).points == GROUPS[:, None].tolist()


def test_a_second_array_in_a_compressed_npy_is_not_dropped(tmp_path):
    path = write(tmp_path / "a.npy.gz", gzip.compress(VECTORS["a.npy"] * 2))
    assert "appended" in refusal(path)


def test_bfloat16(tmp_path):
    half = X.astype(ml_dtypes.bfloat16)
    tensors = write(tmp_path / "a.safetensors", safetensors.numpy.save({"x": half}))
    opaque = write(tmp_path / "a.npy", saved(np.save, half))
    in_hdf5 = write(tmp_path / "a.h5", hdf5({"x": half.view("V2")}))
    by_id = dict(zip(range(24), half, strict=True))
    for data in (half, list(half), by_id, tensors, in_hdf5, opaque):
        records = read(data)
        assert (records.points, records.dtypes) == (ROWS, {"float32"})
    assert "bfloat16" in records.description.warnings[0]


def test_wide_sparse_matrices_stay_sparse(tmp_path):
    matrix = sparse.random_array((9, 3000), density=0.01, rng=0)
    files = {"a.npz": sparse.save_npz, "a.mtx": scipy.io.mmwrite}
    for path in (write(tmp_path / name, saved(save, matrix)) for name, save in files.items()):
        assert read(path, [2]).points == matrix.toarray().tolist()
        assert next(open_source(path).splits(1)[0].batches()).points.format == "csr"


@pytest.mark.parametrize("wrap", [np.asarray, sparse.coo_array])
def test_a_symmetric_matrix_market_file_holds_one_triangle(tmp_path, wrap):
    content = saved(scipy.io.mmwrite, wrap(X.T @ X), symmetry="symmetric")
    assert read(write(tmp_path / "a.mtx", content)).points == (X.T @ X).tolist()


def test_a_bad_matrix_market_entry_is_named(tmp_path):
    lines = VECTORS["sparse.mtx"].split(b"\n")
    lines[40] = b"3 4 five"
    assert "line 41: '3 4 five'" in refusal(write(tmp_path / "a.mtx", b"\n".join(lines)))
    lines[40] = b"25 4 5"
    assert "do not fit" in refusal(write(tmp_path / "a.mtx", b"\n".join(lines)))


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").mkdir, ()

    traps = np.array([Trap()] * 24)
    assert "pickled" in refusal(write(tmp_path / "a.npz", saved(np.savez, x=traps)))
    assert "pickle" in refusal(write(tmp_path / "a.pkl", pickle.dumps(traps)))
    records = read(write(tmp_path / "b.npz", saved(np.savez, x=X, ids=traps)))
    assert (records.points, records.ids[0]) == (ROWS, None)
    assert "pickled" in records.description.warnings[0]
    assert not (tmp_path / "unpickled").exists()


def test_a_changed_byte_fails_the_archive_s_checksum(tmp_path):
    content = bytearray(saved(np.savez, x=np.tile(X, (20, 1))))
    content[9000] ^= 1
    assert "is damaged" in refusal(write(tmp_path / "a.npz", bytes(content)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (10**11, 6)}, "not all was written"),
        ({"shape": (24, 6), "chunks": (5, 6)}, "not all was written"),
        ({"shape": (24, 6), "external": [("elsewhere", 0, 576)]}, "in other files"),
    ],
)
def test_hdf5_values_must_be_in_the_file(tmp_path, options, cause):
    sink = io.BytesIO()
    with h5py.File(sink, "w") as file:
        file.create_dataset("x", dtype="f4", **options)
    assert cause in refusal(write(tmp_path / "a.h5", sink.getvalue()))


def test_a_broken_heap_of_strings_is_refused_and_no_endless_loop(tmp_path):
    content = bytearray(VECTORS["chunked.h5"])
    first = content.index(b"GCOL") + 16
    content[first : first + 16] = bytes(16)
    assert "heap of strings" in refusal(write(tmp_path / "a.h5", bytes(content)))


def test_damage_that_leaves_the_size_right(tmp_path):
    csr = sparse.csr_array(X)
    csr.indptr[[3, 4]] = csr.indptr[[4, 3]]
    assert "do not fit" in refusal(write(tmp_path / "a.h5ad", h5ad(csr)))
    content = bytearray(VECTORS["a.fvecs"])
    content[2 * 28] = 5
    assert "row 2: is damaged" in refusal(write(tmp_path / "a.fvecs", bytes(content)))
    assert "its header says" in refusal(
        write(tmp_path / "a.mtx", VECTORS["sparse.mtx"] + b"1 1 1\n")
    )


def test_damage_by_a_later_writer(tmp_path):
    source = open_source(path := write(tmp_path / "a.npy", VECTORS["a.npy"]))
    os.utime(path, ns=(0, 1))
    assert open_source(path).fingerprint() != source.fingerprint()
    write(path, VECTORS["a.npy"][:-8])
    with pytest.raises(InputError, match="changed while it was being read"):
        read_splits(source.splits(1))
